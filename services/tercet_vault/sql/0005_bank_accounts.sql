-- `merchant` is the owner, which may be any party, as `platform:101`.
CREATE TABLE bank_accounts (
    token       text COLLATE "C" PRIMARY KEY,
    merchant    text NOT NULL,
    position    bigint GENERATED ALWAYS AS IDENTITY,
    key_id      integer NOT NULL REFERENCES keys,
    sealed      bytea NOT NULL,  -- all that was given: numbers, names and addresses
    fingerprint text NOT NULL,
    created_at  timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX bank_accounts_by_key ON bank_accounts (key_id);
CREATE INDEX bank_accounts_by_age ON bank_accounts (merchant, position);
