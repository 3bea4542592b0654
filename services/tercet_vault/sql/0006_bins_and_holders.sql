ALTER TABLE cards
    ADD COLUMN bin    text,
    -- A keyed hash of the cardholder's name, or empty. Null until an older card has been indexed.
    ADD COLUMN holder text COLLATE "C";
CREATE INDEX cards_by_holder ON cards (holder) WHERE holder <> '';
CREATE INDEX cards_to_index ON cards (position) WHERE holder IS NULL;
