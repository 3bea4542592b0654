-- A verification is a payment of nothing.
ALTER TABLE payments DROP CONSTRAINT payments_amount_check;
ALTER TABLE payments ADD CONSTRAINT payments_amount_check CHECK (amount >= 0) NOT VALID;

ALTER TABLE batches ADD terminal text, ADD operator text;
ALTER TABLE sandbox_charges ADD particulars json;

CREATE TABLE blocked_cards (
    merchant    text COLLATE "C",
    fingerprint text COLLATE "C",
    terminal    text COLLATE "C",  -- empty: all of the merchant
    position    bigint GENERATED ALWAYS AS IDENTITY,
    brand       text NOT NULL,
    last4       text NOT NULL,
    created_at  timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (merchant, fingerprint, terminal)
);
CREATE INDEX blocked_cards_by_merchant ON blocked_cards (merchant, position);

-- What each risk limit has counted, in slices of time, so that a sum reads a hundred rows at most.
CREATE TABLE meters (
    merchant text COLLATE "C",
    key      text COLLATE "C",
    at       timestamptz,
    until    timestamptz NOT NULL,
    count    integer NOT NULL,
    amount   numeric NOT NULL,
    PRIMARY KEY (merchant, key, at)
);
CREATE INDEX meters_by_end ON meters (until);

CREATE TABLE quotes (
    merchant   text COLLATE "C",
    reference  text COLLATE "C",
    expires_at timestamptz NOT NULL,
    quote      json NOT NULL,
    PRIMARY KEY (merchant, reference)
);
CREATE INDEX quotes_by_end ON quotes (expires_at);

CREATE TABLE schedules (
    id       text COLLATE "C" PRIMARY KEY,
    position bigint GENERATED ALWAYS AS IDENTITY,
    merchant text COLLATE "C" NOT NULL,
    token    text COLLATE "C" NOT NULL,
    due_at   timestamptz,
    plan     json NOT NULL
);
CREATE INDEX schedules_by_merchant ON schedules (merchant, position);
CREATE INDEX schedules_by_token ON schedules (merchant, token);
CREATE INDEX schedules_due ON schedules (due_at) WHERE due_at IS NOT NULL;

-- Requests in formats that have no idempotency key, and what each was told.
CREATE TABLE requests (
    key      text COLLATE "C" PRIMARY KEY,
    merchant text COLLATE "C" NOT NULL,
    likeness text COLLATE "C" NOT NULL,
    noted_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    answer   text
);
CREATE INDEX requests_by_likeness ON requests (merchant, likeness, noted_at);
CREATE INDEX requests_by_age ON requests (noted_at);
