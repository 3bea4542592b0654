-- A book is one party's reconciliation: the operator's (`operator:`), or a merchant's own.
CREATE TABLE reconciliation_books (
    book        text PRIMARY KEY,
    last_record bigint NOT NULL DEFAULT 0
);

CREATE TABLE reconciliations (
    id              text PRIMARY KEY,
    position        bigint GENERATED ALWAYS AS IDENTITY,
    book            text NOT NULL,
    digest          bytea NOT NULL,  -- of what the file says
    name            text,
    merchant        text,
    processor       text,
    by              text NOT NULL,
    created_at      timestamptz NOT NULL DEFAULT now(),
    rows            integer NOT NULL,
    repeated        integer NOT NULL,
    skipped         integer NOT NULL,
    unreadable      integer NOT NULL,
    unreadable_rows json NOT NULL,
    notes           text[] NOT NULL,
    UNIQUE (digest, book)
);
CREATE INDEX reconciliations_by_book ON reconciliations (book, position);

CREATE TABLE reconciliation_records (
    book        text COLLATE "C",
    position    bigint,
    status      text NOT NULL,
    reason      text,
    decision    text,  -- the resolution that stands
    resolutions json,  -- all that there have been
    received    numeric,  -- set once it confirms its movement
    predicted   numeric,  -- the interchange that its grade should earn
    downgraded  boolean NOT NULL,
    likeness    text COLLATE "C",  -- what its row is known by in another file
    -- The processor's row, if it has one.
    row_line         integer,
    row_amount       numeric,
    row_currency     text,
    row_processor_id text COLLATE "C",
    row_payment_id   text COLLATE "C",
    row_reference    text COLLATE "C",
    row_day          date,
    row_interchange  numeric,
    row_merchant     text,
    row_processor    text,
    row_told_at      timestamptz,
    -- Our movement as it was last seen, if it has one.
    operation_id text COLLATE "C",
    payment_id   text,
    processor_id text,
    reference    text,
    kind         text,
    amount       numeric,
    currency     text,
    moved_at     timestamptz,
    merchant     text,
    processor    text,
    funding      text,
    batch        text,
    level        smallint,
    programme    text,
    imported     boolean,
    PRIMARY KEY (book, position),
    -- One to one. It is deferred, as a movement may pass from one record to another.
    UNIQUE (operation_id, book) DEFERRABLE INITIALLY DEFERRED
);
CREATE INDEX records_by_likeness ON reconciliation_records (likeness) WHERE likeness IS NOT NULL;
CREATE INDEX records_unmatched ON reconciliation_records (book, status, position)
    WHERE status <> 'matched';
-- The rows that a new movement may settle.
CREATE INDEX records_open_by_processor_id ON reconciliation_records (row_processor_id)
    WHERE status = 'mismatched' AND row_processor_id IS NOT NULL;
CREATE INDEX records_open_by_payment_id ON reconciliation_records (row_payment_id)
    WHERE status = 'mismatched' AND row_payment_id IS NOT NULL;
CREATE INDEX records_open_by_reference ON reconciliation_records (row_reference)
    WHERE status = 'mismatched' AND row_reference IS NOT NULL;

-- The records of each file: its rows, and the movements that it should have had.
CREATE TABLE reconciliation_lines (
    file   bigint,
    record bigint,
    line   integer,
    PRIMARY KEY (file, record)
);

-- The batches of which a book has a record for every movement.
CREATE TABLE reconciliation_batches (
    batch       text,
    book        text,
    is_reported boolean NOT NULL,  -- a row has been paired with one of its movements
    stage       text NOT NULL DEFAULT 'new',  -- or open, awaited or due, when last looked at
    PRIMARY KEY (batch, book)
);
CREATE INDEX reconciliation_batches_not_due ON reconciliation_batches (book) WHERE stage <> 'due';

CREATE TABLE reconciliation_mappings (
    book    text,
    name    text,
    options json NOT NULL,
    PRIMARY KEY (book, name)
);

-- Movements that are new or changed, until each book that they concern has seen them.
CREATE TABLE reconciliation_changes (
    id         bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    book       text NOT NULL,
    operations text[] NOT NULL
);

CREATE FUNCTION note_changed_movements() RETURNS trigger
LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    INSERT INTO reconciliation_changes (book, operations)
    SELECT book, array_agg(operation_id) FROM changed, unnest(ARRAY[merchant, 'operator:']) book
    WHERE merchant IS NOT NULL GROUP BY book;
    RETURN NULL;
END $$;
CREATE TRIGGER note_new AFTER INSERT ON movements REFERENCING NEW TABLE AS changed
    FOR EACH STATEMENT EXECUTE FUNCTION note_changed_movements();
CREATE TRIGGER note_changed AFTER UPDATE ON movements REFERENCING NEW TABLE AS changed
    FOR EACH STATEMENT EXECUTE FUNCTION note_changed_movements();

CREATE INDEX movements_to_match_by_processor_id ON movements (processor_id);
CREATE INDEX movements_to_match_by_payment ON movements (payment_id COLLATE "C");
CREATE INDEX movements_to_match_by_reference ON movements (reference COLLATE "C")
    WHERE reference IS NOT NULL;
CREATE INDEX movements_to_match_by_time ON movements (moved_at);
CREATE INDEX batches_to_expect ON batches (merchant, business_date);
