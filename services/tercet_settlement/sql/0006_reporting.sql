ALTER TABLE balances
    ADD version bigint NOT NULL DEFAULT 0,
    ADD changed_at timestamptz NOT NULL DEFAULT now();

-- Rises with each sitting that changes a record.
ALTER TABLE reconciliation_books ADD version bigint NOT NULL DEFAULT 0;

-- What an earlier release booked, and reporting has yet to hear of. Each part is told in the order
-- of its keys, and its row goes when it is done.
CREATE TABLE unreported (
    part  text PRIMARY KEY,
    after text NOT NULL DEFAULT ''
);
INSERT INTO unreported
SELECT unnest(ARRAY['movements', 'settlements', 'accounts', 'payouts', 'records'])
WHERE EXISTS (SELECT FROM ledger) OR EXISTS (SELECT FROM payouts)
    OR EXISTS (SELECT FROM reconciliation_records);
