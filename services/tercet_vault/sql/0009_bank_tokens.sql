-- A token that a merchant names may stand for a bank account. It then holds no card, and points at
-- the account's own token, which never changes.
ALTER TABLE cards
    ADD COLUMN bank_account text COLLATE "C",
    ALTER key_id DROP NOT NULL,
    ALTER sealed DROP NOT NULL,
    -- The rows that are there all hold a card, so they need not be read.
    ADD CONSTRAINT cards_hold_one_thing
        CHECK (num_nulls(key_id, sealed) = CASE WHEN bank_account IS NULL THEN 0 ELSE 2 END)
        NOT VALID;
