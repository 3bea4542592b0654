-- A merchant may choose a token's id, so an id is unique only within its merchant.
ALTER TABLE cards
    DROP CONSTRAINT cards_pkey,
    ADD COLUMN position   bigint,
    ADD COLUMN debit      boolean,
    ADD COLUMN country    text,
    ADD COLUMN customer   text,
    ADD COLUMN reference  text,
    ADD COLUMN starts_on  date,
    ADD COLUMN ends_on    date,
    ADD COLUMN active     boolean NOT NULL DEFAULT true,
    ADD COLUMN single_use boolean NOT NULL DEFAULT false,
    ADD COLUMN spent_by   text,  -- the operation that had the single use
    ADD COLUMN fixed      boolean NOT NULL DEFAULT false;  -- the id shows the brand or last digits

UPDATE cards SET position = aged.position
FROM (SELECT token, row_number() OVER (ORDER BY created_at, token) AS position FROM cards) aged
WHERE cards.token = aged.token;

ALTER TABLE cards ALTER position SET NOT NULL, ADD PRIMARY KEY (token, merchant);
ALTER TABLE cards ALTER position ADD GENERATED ALWAYS AS IDENTITY;
SELECT setval(pg_get_serial_sequence('cards', 'position'), max(position)) FROM cards;

-- Its collation keeps it from look-ups of one token. A plan made while the table was small could
-- otherwise go on walking through all of a merchant's cards to find one.
CREATE INDEX cards_by_age ON cards (merchant COLLATE "C", position);
CREATE INDEX cards_by_customer ON cards (merchant, customer, position) WHERE customer IS NOT NULL;
CREATE INDEX cards_by_reference ON cards (merchant, reference, position)
    WHERE reference IS NOT NULL;

-- From here on, `sealed` may also hold a track, on a line after the code.
ALTER TABLE security_codes DROP CONSTRAINT security_codes_pkey, ADD COLUMN merchant text;
UPDATE security_codes SET merchant = cards.merchant
FROM cards WHERE cards.token = security_codes.token;
DELETE FROM security_codes WHERE merchant IS NULL;
ALTER TABLE security_codes ADD PRIMARY KEY (token, merchant);

ALTER TABLE bins ADD COLUMN debit boolean, ADD COLUMN country text;
