-- A token may stand for a card that a processor keeps. It then holds that processor's ids for it,
-- and nothing sealed.
ALTER TABLE cards
    ADD COLUMN external json,
    DROP CONSTRAINT cards_hold_one_thing,
    -- The rows that are there all pass, so they need not be read.
    ADD CONSTRAINT cards_hold_one_thing
        CHECK (num_nonnulls(sealed, bank_account, external) = 1 AND num_nulls(key_id, sealed) <> 1)
        NOT VALID;
