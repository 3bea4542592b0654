CREATE TABLE bank_files (
    id           text COLLATE "C" PRIMARY KEY,
    position     bigint GENERATED ALWAYS AS IDENTITY UNIQUE,
    name         text NOT NULL,
    network      text NOT NULL,
    number       integer NOT NULL,
    of_day       integer NOT NULL,  -- how many of its network came before it on the same day
    currency     text NOT NULL,
    effective_on date NOT NULL,
    count        integer NOT NULL,
    debits       numeric NOT NULL,
    credits      numeric NOT NULL,
    created_at   timestamptz NOT NULL,
    written_at   timestamptz,
    leased_by    text,  -- the instance that is writing it
    leased_until timestamptz,
    UNIQUE (network, number)
);
CREATE INDEX bank_files_unwritten ON bank_files (position) WHERE written_at IS NULL;

-- One for each transfer of a payment, and for each try at a payout. It holds no account number.
CREATE TABLE bank_entries (
    id           text COLLATE "C" PRIMARY KEY,
    position     bigint GENERATED ALWAYS AS IDENTITY UNIQUE,
    account      text NOT NULL,
    network      text NOT NULL,
    direction    text NOT NULL,
    amount       numeric NOT NULL,
    token        text NOT NULL,
    last4        text,
    description  text NOT NULL,
    customer     text,
    status       text NOT NULL,
    payment_id   text,
    operation    text,
    batch        text,
    refunds      text,  -- the debit that it gives back, or '' for all of its payment's
    requested_on date,
    -- Its status in the latest event of its payment that has been booked.
    booked       text,
    sequence     integer,
    traceparent  text,
    payout_id    text,
    file         text COLLATE "C" REFERENCES bank_files,
    serial       bigint,
    trace_number text,
    effective_on date,
    paid_on      date,
    code         text,
    reason       text
);
CREATE SEQUENCE bank_serials;
CREATE INDEX bank_entries_unfiled ON bank_entries (network, position)
    WHERE status = 'pending' AND file IS NULL;
CREATE INDEX bank_entries_unpaid ON bank_entries (paid_on) WHERE status = 'submitted';
CREATE INDEX bank_entries_uncleared ON bank_entries (batch)
    WHERE direction = 'debit' AND booked IN ('pending', 'submitted');
CREATE INDEX bank_entries_by_account ON bank_entries (account, position);
CREATE INDEX bank_entries_by_file ON bank_entries (file, position);
CREATE INDEX bank_entries_by_payment ON bank_entries (payment_id);
CREATE INDEX bank_entries_by_payout ON bank_entries (payout_id) WHERE payout_id IS NOT NULL;
CREATE INDEX bank_entries_by_trace ON bank_entries (trace_number);

CREATE FUNCTION refuse_second_file() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE 'The entry % is already in the file %.', OLD.id, OLD.file;
END $$;
CREATE TRIGGER one_file BEFORE UPDATE ON bank_entries FOR EACH ROW
    WHEN (OLD.file IS NOT NULL AND (NEW.file, NEW.amount) IS DISTINCT FROM (OLD.file, OLD.amount))
    EXECUTE FUNCTION refuse_second_file();

-- Each return and change notice that has been read. Its id derives from what it says.
CREATE TABLE bank_answers (
    id           text COLLATE "C" PRIMARY KEY,
    position     bigint GENERATED ALWAYS AS IDENTITY UNIQUE,
    status       text NOT NULL,
    fault        text,
    kind         text NOT NULL,
    network      text NOT NULL,
    code         text NOT NULL,
    reason       text NOT NULL,
    trace_number text NOT NULL,
    direction    text NOT NULL,
    amount       numeric NOT NULL,
    last4        text NOT NULL,
    line         integer NOT NULL,
    entry        text,
    resolved_by  text,
    note         text,
    created_at   timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX bank_answers_by_status ON bank_answers (status, position);

-- From a change notice on, entries for `token` go to the account `corrected`.
CREATE TABLE bank_corrections (
    account   text,
    token     text,
    corrected text NOT NULL,
    PRIMARY KEY (account, token)
);

-- The latest cut-off whose files have been drawn up.
CREATE TABLE bank_cutoffs (
    network text PRIMARY KEY,
    at      timestamptz NOT NULL
);
