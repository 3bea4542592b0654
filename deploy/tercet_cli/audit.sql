-- Each query lists the rows on which two records disagree. None shares code with the services.

-- prepare
CREATE TEMPORARY TABLE operations ON COMMIT DROP AS
SELECT p.id AS payment, p.merchant, p.currency, p.attempt, p.state->>'processor' AS processor,
    p.state->>'funding' AS funding, op.*,
    CASE WHEN op.status <> 'approved' THEN 0
         WHEN op.kind IN ('sale', 'capture', 'reversal') THEN op.amount - op.voided
         WHEN op.kind IN ('refund', 'credit', 'chargeback') THEN op.voided - op.amount
         ELSE 0 END AS moved
FROM tercet_authorization.payments p, json_to_recordset(p.state->'operations')
    AS op (
        id text, kind text, status text, amount numeric, voided numeric, batch text, target text,
        imported boolean, fees json
    );

CREATE TEMPORARY TABLE owed ON COMMIT DROP AS
SELECT *, amount * ((credit LIKE 'merchant%')::int - (debit LIKE 'merchant%')::int) AS change
FROM tercet_settlement.ledger;
ANALYZE operations, owed;

-- A payment's totals differ from its operations
SELECT p.id, format('captured %s, refunded %s; its operations give %s and %s',
                    p.captured, p.refunded, o.money_in, o.money_out)
FROM tercet_authorization.payments p JOIN (
    SELECT payment, sum(greatest(moved, 0)) AS money_in, sum(greatest(-moved, 0)) AS money_out,
        bool_or(kind = 'credit') AS is_credit
    FROM operations WHERE kind NOT IN ('chargeback', 'reversal') GROUP BY payment
) o ON o.payment = p.id
WHERE p.captured <> money_in OR p.refunded <> money_out OR (money_out > money_in AND NOT is_credit);

-- An operation differs from the sandbox processor's record
SELECT coalesce(o.id, c.key), format('we have %s, the processor has %s',
    coalesce(o.status || ' ' || o.amount, 'nothing'),
    coalesce((c.outcome->>'result') || ' ' || c.amount, 'nothing'))
FROM (SELECT * FROM operations WHERE processor = 'sandbox' AND imported IS NOT true) o
FULL JOIN tercet_authorization.sandbox_charges c ON c.key = o.id
WHERE o.id IS NULL OR c.amount <> o.amount OR (
    o.status <> 'pending' AND o.kind NOT IN ('invoice', 'expire', 'update', 'adjust')
    AND (o.status <> 'declined') <> coalesce(c.outcome->>'result' = 'approved', false)
    AND (o.status <> 'declined' OR o.kind NOT IN ('sale', 'authorize', 'credit', 'verify'))
);

-- The sandbox processor holds money for a declined payment
SELECT o.id, format('it approved %s, and %s was reversed', c.approved, coalesce(v.amount, 0))
FROM operations o JOIN (
    SELECT key, CASE outcome->>'result' WHEN 'approved' THEN amount
        ELSE (outcome->>'held')::numeric END AS approved
    FROM tercet_authorization.sandbox_charges
) c ON c.key = o.id
LEFT JOIN operations v ON v.target = o.id AND v.kind = 'void' AND v.status <> 'declined'
WHERE o.status = 'declined' AND c.approved <> coalesce(v.amount, 0);

-- The ledger differs from an operation
SELECT coalesce(o.id, l.cause), format('it moved %s, the ledger has %s',
    coalesce(o.moved::text, 'nothing'), coalesce(l.booked::text, 'nothing'))
FROM operations o FULL JOIN (
    SELECT cause, merchant, currency, sum(change) AS booked FROM owed
    WHERE kind IN ('sale', 'refund', 'chargeback') GROUP BY 1, 2, 3
) l ON (l.cause, l.merchant, l.currency) = (o.id, o.merchant, o.currency)
WHERE coalesce(o.moved, 0) <> coalesce(l.booked, 0);

-- A fee differs from its plan
SELECT coalesce(m.operation_id, l.cause), format('the plan gives %s, the ledger has %s',
    coalesce(m.due, 0), coalesce(l.charged, 0))
FROM (
    SELECT *, (amount > 0)::int * round(amount * fee_percent * 0.01 + fee_fixed, scale(amount)) AS due
    FROM tercet_settlement.movements WHERE kind IN ('sale', 'capture')
) m FULL JOIN (
    SELECT cause, -sum(change) AS charged FROM owed
    WHERE kind = 'fee' AND rule IS NULL GROUP BY cause
) l ON l.cause = m.operation_id
WHERE coalesce(m.due, 0) <> coalesce(l.charged, 0) OR m.due <> m.fee;

-- A fee differs from its operation
SELECT concat_ws(' ', cause, rule, merchant), format('it should have %s, the ledger has %s',
    coalesce(o.change, 0), coalesce(l.change, 0))
FROM (
    SELECT id AS cause, rule, party AS merchant, sum(side.amount) AS change
    FROM operations, json_to_recordset(fees) AS line (rule text, payer text, payee text, amount numeric),
        LATERAL (VALUES (payee, line.amount), (payer, -line.amount)) side (party, amount)
    WHERE fees IS NOT NULL AND party <> 'operator:' GROUP BY 1, 2, 3
) o FULL JOIN (
    SELECT cause, rule, merchant, sum(change) AS change FROM owed WHERE rule IS NOT NULL GROUP BY 1, 2, 3
) l USING (cause, rule, merchant)
WHERE coalesce(o.change, 0) <> coalesce(l.change, 0);

-- A balance differs from the ledger
SELECT merchant || ' ' || currency, format('pending %s, available %s; the ledger gives %s and %s',
    b.pending, b.available, l.pending, l.available)
FROM tercet_settlement.balances b FULL JOIN (
    SELECT merchant, currency,
        coalesce(sum(side.amount) FILTER (WHERE account = 'merchant_pending'), 0) AS pending,
        coalesce(sum(side.amount) FILTER (WHERE account = 'merchant_available'), 0) AS available
    FROM owed, LATERAL (VALUES (credit, amount), (debit, -amount)) side (account, amount)
    GROUP BY 1, 2
) l USING (merchant, currency)
WHERE (b.pending, b.available) IS DISTINCT FROM (l.pending, l.available);

-- A payment's money is in a batch of another funding
SELECT o.id, format('it is funded as %s, its batch as %s', o.funding, b.funding)
FROM operations o JOIN tercet_authorization.batches b ON b.id = o.batch WHERE o.funding <> b.funding;

-- A batch differs from its operations
SELECT b.id, format('it says %s for %s, its operations give %s for %s',
    b.count, b.sales - b.refunds - b.chargebacks, coalesce(o.count, 0), coalesce(o.moved, 0))
FROM tercet_authorization.batches b LEFT JOIN (
    SELECT batch, count(*), sum(moved) AS moved FROM operations WHERE moved <> 0 GROUP BY batch
) o ON o.batch = b.id
WHERE b.count <> coalesce(o.count, 0) OR b.sales - b.refunds - b.chargebacks <> coalesce(o.moved, 0);

-- A closed batch differs from its settlement
SELECT id, format('closed with %s, settled with %s',
    coalesce(b.count || ' for ' || b.sales - b.refunds, 'nothing'),
    coalesce(s.count || ' for ' || s.sales - s.refunds, 'nothing'))
FROM (SELECT * FROM tercet_authorization.batches WHERE closed_at IS NOT NULL) b FULL JOIN (
    SELECT id, c.* FROM tercet_settlement.batches,
        json_to_record(completed) AS c (count integer, sales numeric, refunds numeric, chargebacks numeric)
    WHERE completed IS NOT NULL
) s USING (id)
WHERE (b.count, b.sales, b.refunds, b.chargebacks)
    IS DISTINCT FROM (s.count, s.sales, s.refunds, s.chargebacks);

-- What a settlement made available differs from its net
SELECT id, format('its net is %s, and %s was released', coalesce(net, 0), coalesce(released, 0))
FROM (
    SELECT id, (completed->>'net')::numeric AS net FROM tercet_settlement.batches
    WHERE closed->>'funding' = 'operator'
) s FULL JOIN (
    SELECT cause AS id, sum(CASE credit WHEN 'merchant_available' THEN amount ELSE -amount END)
    FROM owed LEFT JOIN tercet_settlement.batches b ON b.id = cause
    WHERE kind = 'release' AND owed.merchant = coalesce(b.merchant, owed.merchant) GROUP BY cause
) l (id, released) USING (id)
WHERE coalesce(net, 0) <> coalesce(released, 0);

-- A report differs from its payment
SELECT id, format('the payment is %s, the report has %s',
    coalesce(p.status || ' ' || p.captured || '/' || p.refunded, 'missing'),
    coalesce(r.status || ' ' || r.captured || '/' || r.refunded, 'nothing'))
FROM tercet_authorization.payments p FULL JOIN tercet_reporting.payments r USING (id)
WHERE p.attempt IS NULL AND (p.merchant, p.status, p.amount, p.captured, p.refunded)
    IS DISTINCT FROM (r.merchant, r.status, r.amount, r.captured, r.refunded);

-- A report differs from an operation
SELECT coalesce(o.id, r.operation_id), format('it moved %s, the report has %s',
    coalesce(o.moved::text, 'nothing'), coalesce(r.amount::text, 'nothing'))
FROM operations o FULL JOIN tercet_reporting.movements r ON r.operation_id = o.id
WHERE coalesce(o.moved, 0) <> coalesce(r.amount, 0);

-- A report differs from its settlement
SELECT id, format('its net is %s, the report has %s',
    coalesce(s.completed->>'net', 'missing'), coalesce(r.net::text, 'nothing'))
FROM tercet_settlement.batches s FULL JOIN tercet_reporting.settlements r USING (id)
WHERE ((s.completed->>'net')::numeric, (s.completed->>'fees')::numeric)
    IS DISTINCT FROM (r.net, r.fees);
