-- The events that have taken effect here.
CREATE TABLE inbox (
    id          text COLLATE "C" PRIMARY KEY,
    received_at timestamptz NOT NULL DEFAULT now()
);

-- One row holds all the messages of one transaction. Rows stay, so that they can be replayed.
CREATE TABLE outbox (
    id         bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    created_at timestamptz NOT NULL DEFAULT now(),
    sent       boolean NOT NULL DEFAULT false,
    parcel     bytea NOT NULL
);
ALTER TABLE outbox ALTER parcel SET STORAGE EXTERNAL;  -- it is compressed already
CREATE INDEX outbox_unsent ON outbox (id) WHERE NOT sent;
CREATE INDEX outbox_by_age ON outbox USING brin (created_at);
