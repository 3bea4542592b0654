-- Other names by which a payment is found: a processor's id for one of its operations (p:…), or an
-- operation's own reference (r:…).
CREATE TABLE names (
    merchant   text COLLATE "C",
    name       text COLLATE "C",
    payment_id text COLLATE "C",
    PRIMARY KEY (merchant, name, payment_id)
);
INSERT INTO names SELECT DISTINCT merchant, 'p:' || op.processor_id, payments.id
FROM payments, json_to_recordset(state->'operations') AS op (processor_id text)
WHERE op.processor_id IS NOT NULL;

ALTER TABLE batches ADD chargebacks numeric NOT NULL DEFAULT 0;
UPDATE batches SET chargebacks = 0 * sales;  -- with the currency's decimals
ALTER TABLE waiting ADD is_record boolean NOT NULL DEFAULT false;

-- The sandbox's stand-in for a 3-D Secure server.
CREATE TABLE challenges (
    id         text COLLATE "C" PRIMARY KEY,
    merchant   text NOT NULL,
    request    text COLLATE "C" NOT NULL UNIQUE,
    secret     text NOT NULL,
    token      text COLLATE "C" UNIQUE,  -- once it is passed
    spent_by   text,                     -- the command that it has served
    card       json NOT NULL,
    amount     numeric NOT NULL,
    currency   text NOT NULL,
    expires_at timestamptz NOT NULL
);
CREATE INDEX challenges_by_end ON challenges (expires_at);
