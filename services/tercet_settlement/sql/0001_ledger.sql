-- Each entry debits one account and credits another with the same amount, so it cannot but balance.
CREATE TABLE ledger (
    id        bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    merchant  text NOT NULL,
    currency  text NOT NULL,
    kind      text NOT NULL,
    cause     text NOT NULL,  -- an operation's id, or a batch's
    debit     text NOT NULL,
    credit    text NOT NULL CHECK (credit <> debit),
    amount    numeric NOT NULL CHECK (amount > 0),
    booked_at timestamptz NOT NULL DEFAULT now()
);

CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE 'The ledger is append-only. Correct it with a new entry.';
END $$;
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON ledger
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();

-- Running sums of the ledger, written with it.
CREATE TABLE balances (
    merchant  text,
    currency  text,
    pending   numeric NOT NULL,
    available numeric NOT NULL,
    PRIMARY KEY (merchant, currency)
);

-- What is booked for each operation that moved money, as of its latest revision.
CREATE TABLE movements (
    operation_id text COLLATE "C" PRIMARY KEY,
    position     bigint GENERATED ALWAYS AS IDENTITY,
    revision     integer NOT NULL,
    batch        text COLLATE "C" NOT NULL,
    payment_id   text NOT NULL,
    kind         text NOT NULL,
    reference    text,
    po_number    text,
    amount       numeric NOT NULL,  -- negative if it went back to a card; zero once voided
    tax          numeric NOT NULL,
    fee          numeric NOT NULL,
    fee_percent  numeric NOT NULL,  -- the plan at the time of the sale, which a void also follows
    fee_fixed    numeric NOT NULL,
    checksum     bigint NOT NULL,
    traceparent  text NOT NULL
);
CREATE INDEX movements_by_batch ON movements (batch, position);

CREATE TABLE batches (
    id            text PRIMARY KEY,
    merchant      text NOT NULL,
    opened_at     timestamptz NOT NULL,
    -- open, closing (we have asked), closed, settling (items are going out) or completed
    status        text NOT NULL DEFAULT 'open',
    closed        json,  -- what authorization says it holds
    traceparent   text,
    business_date date,
    announced_to  bigint NOT NULL DEFAULT 0,  -- the position of the last item that has gone out
    completed     json
);
CREATE INDEX batches_unfinished ON batches (status) WHERE status <> 'completed';
