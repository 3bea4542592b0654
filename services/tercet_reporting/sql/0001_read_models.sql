CREATE TABLE payments (
    id            text COLLATE "C" PRIMARY KEY,
    position      bigint GENERATED ALWAYS AS IDENTITY,
    sequence      integer NOT NULL,
    merchant      text COLLATE "C" NOT NULL,
    reference     text COLLATE "C",
    po_number     text COLLATE "C",
    status        text NOT NULL,
    decision      text NOT NULL,  -- of the first operation: pending, approved or declined
    amount        numeric NOT NULL,
    currency      text NOT NULL,
    captured      numeric NOT NULL,
    refunded      numeric NOT NULL,
    brand         text NOT NULL,
    last4         text NOT NULL,
    level         smallint NOT NULL,
    trace_id      text NOT NULL,
    business_date date NOT NULL,
    created_at    timestamptz NOT NULL
);
CREATE INDEX payments_by_merchant ON payments (merchant, position);
CREATE INDEX payments_by_date ON payments (merchant, business_date);
CREATE INDEX payments_by_reference ON payments (merchant, reference) WHERE reference IS NOT NULL;
CREATE INDEX payments_by_po_number ON payments (merchant, po_number) WHERE po_number IS NOT NULL;

CREATE TABLE movements (
    operation_id  text COLLATE "C" PRIMARY KEY,
    revision      integer NOT NULL,
    merchant      text COLLATE "C" NOT NULL,
    currency      text NOT NULL,
    business_date date NOT NULL,
    amount        numeric NOT NULL  -- negative if it went back to a card
);
CREATE INDEX movements_by_date ON movements (merchant, business_date);

CREATE TABLE settlements (
    id            text PRIMARY KEY,
    merchant      text COLLATE "C" NOT NULL,
    currency      text NOT NULL,
    business_date date NOT NULL,
    fees          numeric NOT NULL,
    net           numeric NOT NULL
);
CREATE INDEX settlements_by_date ON settlements (merchant, business_date);
