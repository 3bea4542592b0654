-- The inbox. Rows are never pruned, so a repeated order is recognised however late it comes.
CREATE TABLE commands (
    id          text COLLATE "C" PRIMARY KEY,  -- derived from merchant, source and order id
    digest      text NOT NULL,
    payment_id  text,
    request     text,   -- the HTTP request that first brought it
    answer      bytea,  -- what that request was told, once final; compressed
    received_at timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE payments (
    id        text COLLATE "C" PRIMARY KEY,
    position  bigint GENERATED ALWAYS AS IDENTITY,
    merchant  text COLLATE "C" NOT NULL,
    reference text COLLATE "C",
    status    text NOT NULL,
    currency  text NOT NULL,
    amount    numeric NOT NULL CHECK (amount > 0),
    captured  numeric NOT NULL CHECK (captured BETWEEN 0 AND amount),
    refunded  numeric NOT NULL CHECK (refunded BETWEEN 0 AND amount),
    attempt   text,         -- the kind of operation that is with the processor now
    owner     text,         -- the instance that is making that call
    due_at    timestamptz,  -- when to inquire about the attempt, or else to release the hold
    state     json NOT NULL
) WITH (toast_tuple_target = 8160);
CREATE INDEX payments_by_merchant ON payments (merchant, position);
CREATE INDEX payments_by_reference ON payments (merchant, reference, position)
    WHERE reference IS NOT NULL;
CREATE INDEX payments_due ON payments (due_at) WHERE due_at IS NOT NULL;

CREATE TABLE invoices (
    payment_id text COLLATE "C" NOT NULL,
    version    integer NOT NULL,
    review     bytea NOT NULL,  -- compressed
    PRIMARY KEY (payment_id, version)
);
ALTER TABLE invoices ALTER review SET STORAGE EXTERNAL;

CREATE TABLE batches (
    id        text PRIMARY KEY,
    merchant  text NOT NULL,
    currency  text NOT NULL,
    processor text NOT NULL,
    funding   text NOT NULL,
    opened_at timestamptz NOT NULL,
    closed_at timestamptz,
    count     integer NOT NULL CHECK (count >= 0),
    sales     numeric NOT NULL CHECK (sales >= 0),
    refunds   numeric NOT NULL CHECK (refunds >= 0),
    checksum  numeric NOT NULL
);
CREATE INDEX batches_open ON batches (merchant) WHERE closed_at IS NULL;

-- Follow-ups whose payment is missing or pending.
CREATE TABLE waiting (
    position    bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    id          text COLLATE "C" NOT NULL,  -- the command's
    digest      text NOT NULL,
    merchant    text NOT NULL,
    payment_id  text,
    reference   text,
    since       timestamptz NOT NULL,
    due_at      timestamptz NOT NULL,
    traceparent text NOT NULL,
    command     bytea NOT NULL  -- compressed
);
CREATE INDEX waiting_by_id ON waiting (id);
CREATE INDEX waiting_by_payment ON waiting (merchant, payment_id);
CREATE INDEX waiting_by_reference ON waiting (merchant, reference);
CREATE INDEX waiting_due ON waiting (due_at);
