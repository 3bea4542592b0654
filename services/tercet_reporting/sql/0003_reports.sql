-- A list is read in the order of one of two indexes: by time, or by account and time. A rare value
-- of a filter is found through one more, `…_by_facets`. It has so few distinct keys that it stays
-- small, and can be read whole for any of its columns.
--
-- A summary is read from tallies. Triggers add each new row to its tally and take each old row
-- from its own, so a tally is right whatever the order of events. In a key, '' stands for none.

CREATE TABLE operations (
    operation_id       text COLLATE "C" PRIMARY KEY,
    sequence           integer NOT NULL,  -- of its payment's event
    created_at         timestamptz NOT NULL,
    account            text COLLATE "C" NOT NULL,
    payment_id         text COLLATE "C" NOT NULL,
    payment_number     bigint,
    operation_number   smallint NOT NULL,
    kind               text COLLATE "C" NOT NULL,
    partial            boolean NOT NULL,
    status             text COLLATE "C" NOT NULL,
    payment_status     text COLLATE "C" NOT NULL,
    amount             numeric NOT NULL,
    voided             numeric NOT NULL,
    currency           text COLLATE "C" NOT NULL,
    reference          text COLLATE "C",  -- its own, or else its payment's
    payment_reference  text COLLATE "C",
    po_number          text COLLATE "C",
    processor          text COLLATE "C" NOT NULL,
    processor_id       text COLLATE "C",
    authorization_code text COLLATE "C",
    reason             text,
    processor_code     text,
    processor_message  text,
    settlement_id      text COLLATE "C",
    level              smallint,
    level_sent         smallint,
    saving             numeric,
    missed             numeric,
    method             text COLLATE "C" NOT NULL,
    brand              text COLLATE "C" NOT NULL,
    debit              boolean NOT NULL,
    bin                text COLLATE "C",
    last4              text COLLATE "C",
    exp_month          smallint,
    exp_year           smallint,
    token              text COLLATE "C",
    holder             text,
    payment_type       text COLLATE "C" NOT NULL,
    entry_mode         smallint,
    terminal           text,
    made_at            timestamptz,
    merchant_day       date NOT NULL,
    disputed_on        date,
    dispute_code       text,
    description        text,
    text               text,
    performed_by       text,
    street             text,
    city               text,
    region             text,
    postal_code        text,
    country            text,
    email              text,
    phone              text,
    trace_id           text NOT NULL
);
CREATE INDEX operations_by_time ON operations (created_at, operation_id);
CREATE INDEX operations_by_account ON operations (account, created_at, operation_id);
CREATE INDEX operations_by_facets ON operations (
    kind, status, payment_status, partial, level, currency, processor, method, brand, debit,
    payment_type, entry_mode, account
);
CREATE INDEX operations_by_card ON operations (last4, bin);
CREATE INDEX operations_by_amount ON operations (amount);
CREATE INDEX operations_by_names ON operations USING gin ((array_remove(ARRAY[
    payment_id, payment_number::text, reference, payment_reference, po_number, processor_id,
    authorization_code, token, lower(holder)::text COLLATE "C"
], NULL)));

CREATE TABLE operation_tallies (
    day           date,  -- in UTC
    account       text COLLATE "C",
    currency      text COLLATE "C",
    merchant_day  date,
    processor_day date,
    settlement_id text COLLATE "C",
    processor     text COLLATE "C",
    kind          text COLLATE "C",
    partial       boolean,
    status        text COLLATE "C",
    method        text COLLATE "C",
    brand         text COLLATE "C",
    debit         boolean,
    payment_type  text COLLATE "C",
    count         bigint NOT NULL,
    amount        numeric NOT NULL,
    -- These are of what is approved and not voided.
    standing      numeric NOT NULL,
    level3_count  bigint NOT NULL,
    level3_amount numeric NOT NULL,
    saving        numeric NOT NULL,
    missed        numeric NOT NULL,
    PRIMARY KEY (
        day, account, currency, merchant_day, processor_day, settlement_id, processor,
        kind, partial, status, method, brand, debit, payment_type
    )
) WITH (fillfactor = 80);
CREATE INDEX operation_tallies_by_account ON operation_tallies (account, day);

CREATE FUNCTION tally_operations() RETURNS trigger
LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE sign integer = TG_ARGV[0];
BEGIN
    INSERT INTO operation_tallies AS t
    SELECT (created_at AT TIME ZONE 'UTC')::date, account, currency, merchant_day,
        coalesce(disputed_on, merchant_day), coalesce(settlement_id, ''), processor,
        kind, partial, status, method, brand, debit, payment_type,
        sum(sign), sum(sign * amount), sum(stands * (amount - voided)),
        sum(stands * is_level3), sum(stands * is_level3 * (amount - voided)),
        sum(stands * coalesce(saving, 0 * amount)), sum(stands * coalesce(missed, 0 * amount))
    FROM changed, LATERAL (
        SELECT sign * (status = 'approved')::int, (level_sent IS NOT DISTINCT FROM 3)::int
    ) weights (stands, is_level3)
    GROUP BY 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14
    ON CONFLICT ON CONSTRAINT operation_tallies_pkey DO UPDATE SET
        count = t.count + excluded.count, amount = t.amount + excluded.amount,
        standing = t.standing + excluded.standing,
        level3_count = t.level3_count + excluded.level3_count,
        level3_amount = t.level3_amount + excluded.level3_amount,
        saving = t.saving + excluded.saving, missed = t.missed + excluded.missed;
    RETURN NULL;
END $$;

-- The payments up to this position came before `operations`, and have yet to be put in it.
CREATE TABLE unlisted (position bigint NOT NULL, merchant text COLLATE "C" PRIMARY KEY);
INSERT INTO unlisted SELECT max(position), merchant FROM payments GROUP BY merchant;

CREATE TABLE batches (
    settlement_id text COLLATE "C" PRIMARY KEY,
    first_at      timestamptz,  -- of its movements
    settled_on    date,
    is_funded     boolean NOT NULL DEFAULT false
);
CREATE INDEX batches_by_date ON batches (settled_on);
CREATE INDEX batches_unfunded ON batches (first_at) WHERE NOT is_funded;

-- What is booked for an operation or a scheduled fee: at place 0 its own amount, and then each fee
-- once for its payer and once for its payee.
CREATE TABLE entries (
    cause             text COLLATE "C",
    place             integer,
    revision          integer NOT NULL,
    merchant          text COLLATE "C" NOT NULL,
    currency          text COLLATE "C" NOT NULL,
    kind              text COLLATE "C" NOT NULL,
    status            text COLLATE "C" NOT NULL,
    base              numeric NOT NULL,
    payment_id        text COLLATE "C",
    settlement_id     text COLLATE "C" NOT NULL,
    processor         text COLLATE "C" NOT NULL,
    booked_at         timestamptz NOT NULL,
    due_on            date NOT NULL,
    account           text COLLATE "C" NOT NULL,
    side              text COLLATE "C" NOT NULL,  -- own, paid or earned
    amount            numeric NOT NULL,
    leads             boolean NOT NULL,  -- the account's first fee for this cause, but for reserves
    counterparty      text COLLATE "C",
    counterparty_kind text COLLATE "C",
    rule              text COLLATE "C",
    basis             text COLLATE "C",
    rule_id           bigint,
    percent           numeric,
    fixed             numeric,
    -- From its operation, once both are here.
    method            text COLLATE "C" NOT NULL,
    brand             text COLLATE "C" NOT NULL,
    debit             boolean NOT NULL,
    partial           boolean NOT NULL,
    PRIMARY KEY (cause, place)
);
CREATE INDEX fees_by_time ON entries (side, booked_at, cause, place) WHERE side <> 'own';
CREATE INDEX fees_by_account ON entries (account, side, booked_at, cause, place)
    WHERE side <> 'own';
CREATE INDEX fees_by_facets ON entries (
    side, basis, counterparty_kind, rule_id, rule, currency, processor, kind, status, method, brand,
    debit, partial, merchant, account
) WHERE side <> 'own';
CREATE INDEX entries_by_settlement ON entries (settlement_id, account, booked_at, cause, place)
    WHERE account <> 'operator:';

CREATE TABLE fee_tallies (
    day           date,
    account       text COLLATE "C",
    currency      text COLLATE "C",
    merchant      text COLLATE "C",
    processor     text COLLATE "C",
    kind          text COLLATE "C",
    status        text COLLATE "C",
    method        text COLLATE "C",
    brand         text COLLATE "C",
    debit         boolean,
    partial       boolean,
    count         bigint NOT NULL,
    fees_earned   numeric NOT NULL,
    fees_paid     numeric NOT NULL,
    external_cost numeric NOT NULL,
    PRIMARY KEY (
        day, account, currency, merchant, processor, kind, status, method, brand, debit, partial
    )
) WITH (fillfactor = 80);
CREATE INDEX fee_tallies_by_account ON fee_tallies (account, day);

CREATE FUNCTION tally_entries() RETURNS trigger
LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE sign integer = TG_ARGV[0];
BEGIN
    INSERT INTO fee_tallies AS t
    SELECT (booked_at AT TIME ZONE 'UTC')::date, account, currency, merchant, processor, kind,
        status, method, brand, debit, partial, sum(sign),
        sum(sign * amount * (side = 'earned')::int),
        sum(sign * amount * (side = 'paid' AND counterparty_kind <> 'outgoing')::int),
        sum(sign * amount * (counterparty_kind = 'outgoing')::int)
    FROM changed WHERE side <> 'own' AND counterparty_kind <> 'reserve'
    GROUP BY 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11 ORDER BY 1, 2, 3, 4
    ON CONFLICT ON CONSTRAINT fee_tallies_pkey DO UPDATE SET
        count = t.count + excluded.count, fees_earned = t.fees_earned + excluded.fees_earned,
        fees_paid = t.fees_paid + excluded.fees_paid,
        external_cost = t.external_cost + excluded.external_cost;
    RETURN NULL;
END $$;

-- Each account's part in each settlement.
CREATE TABLE shares (
    settlement_id    text COLLATE "C",
    account          text COLLATE "C",
    currency         text COLLATE "C" NOT NULL,
    processor        text,
    settled_on       date NOT NULL,
    fees_paid        numeric NOT NULL,
    interchange      numeric NOT NULL,
    fees_earned      numeric NOT NULL,
    reserve          numeric NOT NULL,
    sale_count       bigint NOT NULL,
    sales            numeric NOT NULL,
    refund_count     bigint NOT NULL,
    refunds          numeric NOT NULL,
    chargeback_count bigint NOT NULL,
    chargebacks      numeric NOT NULL,
    PRIMARY KEY (settlement_id, account)
);
CREATE INDEX shares_by_date ON shares (settled_on);
CREATE INDEX shares_by_account ON shares (account, settled_on);

CREATE TABLE balances (
    account    text COLLATE "C",
    currency   text COLLATE "C",
    version    bigint NOT NULL,
    changed_at timestamptz NOT NULL,
    available  numeric NOT NULL,
    pending    numeric NOT NULL,
    reserve    numeric NOT NULL,
    in_payout  numeric NOT NULL,
    PRIMARY KEY (account, currency)
);

CREATE TABLE balance_changes (
    entry     bigint PRIMARY KEY,
    account   text COLLATE "C" NOT NULL,
    currency  text COLLATE "C" NOT NULL,
    kind      text NOT NULL,
    cause     text NOT NULL,
    rule      text,
    amount    numeric NOT NULL,
    balance   numeric NOT NULL,
    booked_at timestamptz NOT NULL
);
CREATE INDEX balance_changes_by_account ON balance_changes (account, entry);

CREATE TABLE payouts (
    payout_id        text COLLATE "C" PRIMARY KEY,
    version          integer NOT NULL,
    payout_number    bigint NOT NULL,
    account          text COLLATE "C" NOT NULL,
    status           text NOT NULL,
    payout_amount    numeric NOT NULL,
    currency         text NOT NULL,
    payout_method    text NOT NULL,
    last4            text,
    calculation      text NOT NULL,
    instruction      text,
    payout_reference text,
    descriptor       text,
    reason           text,
    performed_by     text NOT NULL,
    decided_by       text NOT NULL,
    created_at       timestamptz NOT NULL,
    modified_at      timestamptz NOT NULL,
    processed_at     timestamptz,
    returned_at      timestamptz
);
CREATE INDEX payouts_by_number ON payouts (payout_number);
CREATE INDEX payouts_by_account ON payouts (account, payout_number);

-- Those count that have the version of their payout.
CREATE TABLE payout_parts (
    payout_id text COLLATE "C",
    version   integer,
    place     integer,
    kind      text NOT NULL,
    cause     text COLLATE "C",
    amount    numeric NOT NULL,
    booked_at timestamptz NOT NULL,
    PRIMARY KEY (payout_id, version, place)
);
CREATE INDEX payout_parts_by_cause ON payout_parts (cause);

CREATE TABLE records (
    owner             text COLLATE "C",
    id                bigint,
    version           bigint NOT NULL,
    account           text COLLATE "C" NOT NULL,
    status            text COLLATE "C" NOT NULL,  -- a withdrawn one stays, to keep its version
    reason            text COLLATE "C",
    operation_id      text COLLATE "C",
    payment_id        text COLLATE "C",
    reference         text COLLATE "C",
    processor_id      text COLLATE "C",
    processor         text COLLATE "C",
    kind              text COLLATE "C",
    amount            numeric,
    currency          text COLLATE "C" NOT NULL,
    reported_amount   numeric,
    reported_currency text,
    created_at        timestamptz NOT NULL,
    reconciled_at     timestamptz,
    resolved_by       text,
    -- From its operation, once both are here.
    method            text COLLATE "C" NOT NULL,
    brand             text COLLATE "C" NOT NULL,
    debit             boolean NOT NULL,
    partial           boolean NOT NULL,
    book text COLLATE "C"
        GENERATED ALWAYS AS (CASE owner WHEN 'operator:' THEN 'operator' ELSE 'merchant' END) STORED,
    -- A row of the operator's file that fits no movement is for the operator's eyes alone.
    is_shared boolean GENERATED ALWAYS AS (owner <> 'operator:' OR operation_id IS NOT NULL) STORED,
    PRIMARY KEY (owner, id)
);
CREATE INDEX records_by_time ON records (created_at, owner, id);
CREATE INDEX records_by_account ON records (account, created_at, owner, id);
CREATE INDEX records_by_operation ON records (operation_id);
CREATE INDEX records_by_facets ON records (
    status, reason, book, currency, processor, kind, method, brand, debit, partial, account
);

CREATE TABLE record_tallies (
    day            date,
    account        text COLLATE "C",
    currency       text COLLATE "C",
    reconciled_day date,  -- -infinity stands for none
    book           text COLLATE "C",
    is_shared      boolean,
    processor      text COLLATE "C",
    status         text COLLATE "C",
    method         text COLLATE "C",
    brand          text COLLATE "C",
    debit          boolean,
    count          bigint NOT NULL,
    sale_count     bigint NOT NULL,
    sales          numeric NOT NULL,
    refund_count   bigint NOT NULL,
    refunds        numeric NOT NULL,
    PRIMARY KEY (
        day, account, currency, reconciled_day, book, is_shared, processor, status,
        method, brand, debit
    )
) WITH (fillfactor = 80);
CREATE INDEX record_tallies_by_account ON record_tallies (account, day);

CREATE FUNCTION tally_records() RETURNS trigger
LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE sign integer = TG_ARGV[0];
BEGIN
    INSERT INTO record_tallies AS t
    SELECT (created_at AT TIME ZONE 'UTC')::date, account, currency,
        coalesce((reconciled_at AT TIME ZONE 'UTC')::date, '-infinity'), book, is_shared,
        coalesce(processor, ''), status, method, brand, debit, sum(sign),
        sum(is_sale), sum(is_sale * coalesce(amount, 0 * reported_amount)),
        sum(is_refund), -sum(is_refund * coalesce(amount, 0 * reported_amount))
    FROM changed, LATERAL (
        SELECT sign * ((kind IN ('sale', 'capture') AND amount <> 0) IS TRUE)::int,
            sign * ((kind IN ('refund', 'credit') AND amount <> 0) IS TRUE)::int
    ) weights (is_sale, is_refund)
    WHERE status <> 'withdrawn' GROUP BY 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11
    ON CONFLICT ON CONSTRAINT record_tallies_pkey DO UPDATE SET
        count = t.count + excluded.count,
        sale_count = t.sale_count + excluded.sale_count, sales = t.sales + excluded.sales,
        refund_count = t.refund_count + excluded.refund_count, refunds = t.refunds + excluded.refunds;
    RETURN NULL;
END $$;

DO $$
DECLARE name text; event text; rows text; sign integer;
BEGIN
    FOREACH name IN ARRAY ARRAY['operations', 'entries', 'records'] LOOP
        FOR event, rows, sign IN
            VALUES ('insert', 'new', 1), ('update', 'new', 1), ('update', 'old', -1), ('delete', 'old', -1)
        LOOP
            EXECUTE format(
                'CREATE TRIGGER tally_%2$s_%3$s AFTER %2$s ON %1$s REFERENCING %3$s TABLE AS changed
                 FOR EACH STATEMENT EXECUTE FUNCTION tally_%1$s(%4$L)', name, event, rows, sign
            );
        END LOOP;
    END LOOP;
END $$;
