-- Keys, each sealed by a master key that is never stored.
CREATE TABLE keys (
    id         integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    purpose    text NOT NULL CHECK (purpose IN ('data', 'fingerprint')),
    sealed     text NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE cards (
    token       text COLLATE "C" PRIMARY KEY,
    merchant    text NOT NULL,
    key_id      integer NOT NULL REFERENCES keys,
    sealed      bytea NOT NULL,  -- the number and the cardholder's name
    fingerprint text NOT NULL,
    brand       text NOT NULL,
    product     text,
    last4       text NOT NULL,
    exp_month   smallint NOT NULL,
    exp_year    smallint NOT NULL,
    created_at  timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX cards_by_key ON cards (key_id);

-- Unlogged, so that a code reaches no write-ahead log, archive or replica.
CREATE UNLOGGED TABLE security_codes (
    token      text COLLATE "C" PRIMARY KEY,
    key_id     integer NOT NULL,
    sealed     bytea NOT NULL,
    expires_at timestamptz NOT NULL
);

CREATE TABLE reveals (
    token       text NOT NULL,
    merchant    text NOT NULL,
    operation   text,
    trace_id    text NOT NULL,
    revealed_at timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE bins (
    prefix  text COLLATE "C" PRIMARY KEY,
    product text NOT NULL
);
