-- The secret is sealed. It is only proposed until the user's `has_totp` is true.
ALTER TABLE users ADD totp_secret text, ADD totp_step bigint NOT NULL DEFAULT 0;  -- the last used

CREATE TABLE sessions (
    token_hash text PRIMARY KEY,
    holder     text NOT NULL,  -- `user:` and a name, a merchant, or `operator:`
    mark       text,  -- of the secret with which a merchant or the operator signed in
    is_open    boolean NOT NULL,  -- false while a code is awaited
    used_at    timestamptz NOT NULL DEFAULT now(),
    ends_at    timestamptz NOT NULL
);
CREATE INDEX ON sessions (holder);
CREATE INDEX ON sessions (ends_at);
