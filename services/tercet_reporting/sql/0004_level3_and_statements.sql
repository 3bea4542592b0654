-- Each sale or capture as it was last counted, so that a change can take its sums off again.
CREATE TABLE level3_sales (
    payment_id      text COLLATE "C",
    operation_id    text COLLATE "C",
    revision        integer NOT NULL,
    merchant        text COLLATE "C" NOT NULL,
    currency        text NOT NULL,
    day             date NOT NULL,  -- in UTC
    network         text NOT NULL,
    invoice_version integer,
    level           smallint NOT NULL,
    sent            smallint,
    amount          numeric NOT NULL,
    saving          numeric,
    missed          numeric,
    codes           text NOT NULL,  -- with spaces between
    PRIMARY KEY (payment_id, operation_id)
);

-- Only for invoices with a finding on a line.
CREATE TABLE level3_faults (
    payment_id text COLLATE "C",
    version    integer,
    faults     json NOT NULL,
    PRIMARY KEY (payment_id, version)
);

CREATE TABLE level3_totals (
    merchant      text COLLATE "C",
    day           date,
    currency      text COLLATE "C",
    kind          text COLLATE "C",  -- level, finding or product
    name          text COLLATE "C",
    description   text COLLATE "C",
    count         bigint NOT NULL,
    volume        numeric NOT NULL,
    missed        numeric NOT NULL,
    saving        numeric NOT NULL,
    sent          numeric NOT NULL,
    unpriced      numeric NOT NULL,
    PRIMARY KEY (kind, merchant, day, currency, name, description)
) WITH (fillfactor = 80);

ALTER TABLE entries ADD business_date date, ADD is_direct boolean NOT NULL DEFAULT false;

-- Each line of each statement, with what it adds to the balance.
CREATE TABLE statement_tallies (
    account  text COLLATE "C",
    currency text COLLATE "C",
    month    date,
    line     text COLLATE "C",
    rule     text COLLATE "C",  -- '' stands for none
    count    bigint,            -- null for a line that counts nothing
    amount   numeric NOT NULL,
    PRIMARY KEY (account, currency, month, line, rule)
) WITH (fillfactor = 80);

-- Direct money makes no balance, so whatever it adds is taken off again as `paid_directly`.
CREATE FUNCTION state_entries() RETURNS trigger
LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE sign integer = TG_ARGV[0];
BEGIN
    INSERT INTO statement_tallies AS t
    SELECT account, currency,
        date_trunc('month', coalesce(business_date, booked_at AT TIME ZONE 'UTC'))::date,
        line, name, sum(sign * counts), sum(sign * change)
    FROM changed,
        LATERAL (SELECT CASE side WHEN 'paid' THEN -amount ELSE amount END) signed (gain),
        LATERAL (
            SELECT CASE
                WHEN side = 'earned' THEN 'fees_earned'
                WHEN counterparty_kind = 'reserve' THEN 'reserve_held'
                WHEN side = 'paid' THEN 'fees_paid'
                WHEN kind IN ('sale', 'capture') THEN 'sales'
                WHEN kind IN ('refund', 'credit') THEN 'refunds'
                ELSE 'chargebacks'
            END, coalesce(rule, ''), CASE side WHEN 'own' THEN (kind <> 'reversal')::int END, gain
            UNION ALL SELECT 'paid_directly', '', NULL, -gain WHERE is_direct
        ) lines (line, name, counts, change)
    WHERE amount <> 0 AND account <> 'operator:'
    GROUP BY 1, 2, 3, 4, 5 ORDER BY 1, 2, 3, 4, 5
    ON CONFLICT ON CONSTRAINT statement_tallies_pkey DO UPDATE SET
        count = t.count + excluded.count, amount = t.amount + excluded.amount;
    RETURN NULL;
END $$;

-- The other changes of what is available come from what was pending, or are among the entries.
CREATE FUNCTION state_balance_changes() RETURNS trigger
LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    INSERT INTO statement_tallies AS t
    SELECT account, currency, date_trunc('month', booked_at AT TIME ZONE 'UTC')::date,
        CASE kind WHEN 'payout' THEN 'payouts' ELSE 'reserve_released' END, '', NULL, sum(amount)
    FROM changed WHERE kind IN ('payout', 'reserve_release')
    GROUP BY 1, 2, 3, 4 ORDER BY 1, 2, 3, 4
    ON CONFLICT ON CONSTRAINT statement_tallies_pkey DO UPDATE SET
        amount = t.amount + excluded.amount;
    RETURN NULL;
END $$;

-- An entry's amounts never change in place: a new revision takes the place of its rows.
CREATE TRIGGER state_new AFTER INSERT ON entries REFERENCING NEW TABLE AS changed
    FOR EACH STATEMENT EXECUTE FUNCTION state_entries('1');
CREATE TRIGGER state_old AFTER DELETE ON entries REFERENCING OLD TABLE AS changed
    FOR EACH STATEMENT EXECUTE FUNCTION state_entries('-1');
CREATE TRIGGER state_new AFTER INSERT ON balance_changes REFERENCING NEW TABLE AS changed
    FOR EACH STATEMENT EXECUTE FUNCTION state_balance_changes();
