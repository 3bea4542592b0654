CREATE TABLE merchants (
    id       text PRIMARY KEY,
    position bigint GENERATED ALWAYS AS IDENTITY UNIQUE,
    -- An `Account`: settings, hashed secrets and sealed signing keys, just as they are announced.
    account  json NOT NULL
);
