ALTER TABLE ledger
    ADD basis text,  -- the kind of a fee's rule
    ADD counterparty text;
CREATE INDEX ledger_by_party ON ledger (merchant, id);
CREATE INDEX ledger_by_cause ON ledger (cause COLLATE "C");

ALTER TABLE balances
    ADD reserve numeric NOT NULL DEFAULT 0,
    ADD in_payout numeric NOT NULL DEFAULT 0;

ALTER TABLE movements
    ADD reserve numeric NOT NULL DEFAULT 0,
    ADD charges json;  -- what the billing rules made of it, before anything was given back

-- A settlement's money stays pending until a date, or until it is reconciled.
ALTER TABLE batches ADD awaits_funds boolean NOT NULL DEFAULT false, ADD funds_due_on date;
CREATE INDEX batches_unsettled ON batches (merchant) WHERE status <> 'completed';
CREATE INDEX batches_awaiting_funds ON batches (merchant) WHERE awaits_funds;

-- Each operation that may leave an account worse off, until its settlement is funded.
CREATE TABLE debits (
    operation text COLLATE "C",
    party     text,
    currency  text NOT NULL,
    batch     text NOT NULL,
    amount    numeric NOT NULL CHECK (amount > 0),
    PRIMARY KEY (operation, party)
);
CREATE INDEX debits_by_party ON debits (party, currency);
CREATE INDEX debits_by_batch ON debits (batch);
INSERT INTO debits
SELECT operation_id, m.merchant, currency, batch, fee - amount
FROM movements m JOIN batches b ON b.id = batch
WHERE b.status <> 'completed' AND funding = 'operator' AND fee > amount;

-- The sales and captures of a period, for sliding scales.
CREATE TABLE counters (
    party  text,
    period text,
    count  bigint NOT NULL,
    PRIMARY KEY (party, period)
);

-- Fees that their payer has not yet covered, and that their payee therefore cannot spend.
CREATE TABLE claims (
    payer    text,
    currency text,
    payee    text,
    amount   numeric NOT NULL CHECK (amount > 0),
    PRIMARY KEY (payer, currency, payee)
);

-- Below zero if some was given back before its settlement, the cause, was funded.
CREATE TABLE reserves (
    position   bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    party      text NOT NULL,
    currency   text NOT NULL,
    cause      text NOT NULL,
    amount     numeric NOT NULL,
    release_on date,
    UNIQUE (cause, party)
);
CREATE INDEX reserves_by_party ON reserves (party, position);
CREATE INDEX reserves_by_date ON reserves (release_on);

-- Each change of an available balance, but for payouts. These are what payouts are made of.
CREATE TABLE earnings (
    id          bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    party       text NOT NULL,
    currency    text NOT NULL,
    kind        text NOT NULL,
    cause       text NOT NULL,
    rule        text,
    amount      numeric NOT NULL,
    dated       date NOT NULL,
    booked_at   timestamptz NOT NULL DEFAULT now(),
    payout      text,  -- the first payout that took it in, and still stands
    in_interval text   -- likewise, among those of a past interval
);
CREATE INDEX earnings_by_date ON earnings (party, currency, dated);
CREATE INDEX earnings_unpaid ON earnings (party, currency) WHERE payout IS NULL;
INSERT INTO earnings (party, currency, kind, cause, amount, dated, booked_at)
SELECT l.merchant, currency, kind, cause,
    CASE credit WHEN 'merchant_available' THEN amount ELSE -amount END,
    coalesce(business_date, booked_at::date), booked_at
FROM ledger l LEFT JOIN batches b ON b.id = cause WHERE kind = 'release' ORDER BY l.id;

-- The last day that a payout of a past interval has looked at. What comes late counts after it.
CREATE TABLE intervals (
    party    text,
    currency text,
    last_on  date NOT NULL,
    PRIMARY KEY (party, currency)
);

CREATE TABLE payouts (
    id        text PRIMARY KEY,
    position  bigint NOT NULL UNIQUE,
    party     text NOT NULL,
    currency  text NOT NULL,
    status    text NOT NULL,
    amount    numeric NOT NULL,
    reference text,
    state     json NOT NULL
);
CREATE SEQUENCE payout_numbers;
CREATE INDEX payouts_by_party ON payouts (party, position);
CREATE INDEX payouts_by_status ON payouts (status, position);
CREATE INDEX payouts_by_reference ON payouts (party, reference) WHERE reference IS NOT NULL;
CREATE INDEX payouts_under_way ON payouts (party, currency)
    WHERE status IN ('held', 'approved', 'processing');

-- How far each scheduled fee and payout has come.
CREATE TABLE timetables (
    key     text PRIMARY KEY,
    terms   text NOT NULL,
    last_on date,
    next_on date,
    made    integer NOT NULL,
    paused  boolean NOT NULL DEFAULT false  -- dates that pass meanwhile never fall due
);
