-- Each row is one OTLP request, compressed. Losing them in a crash is worth the saving in writes.
CREATE UNLOGGED TABLE span_batches (
    position    bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    received_at timestamptz NOT NULL DEFAULT now(),
    trace_ids   bytea[] NOT NULL,
    spans       bytea NOT NULL
);
ALTER TABLE span_batches ALTER trace_ids SET STORAGE EXTERNAL, ALTER spans SET STORAGE EXTERNAL;

CREATE TABLE dead_letters (
    id       text COLLATE "C" PRIMARY KEY,  -- its event's
    position bigint GENERATED ALWAYS AS IDENTITY UNIQUE,
    at       timestamptz NOT NULL,
    letter   text NOT NULL  -- a `DeadLetter`
);

-- No event holds these, so a rebuild must leave them.
CREATE TABLE dead_letter_resolutions (
    id          text COLLATE "C" PRIMARY KEY,
    status      text NOT NULL,  -- redriven or dismissed
    resolved_by text NOT NULL,
    resolved_at timestamptz NOT NULL DEFAULT now(),
    next_letter text COLLATE "C",  -- the id of the letter that it makes if it fails again
    -- If it is an order: whose, which, and whether one of that identity had been answered before.
    merchant    text,
    command     text,
    is_repeat   boolean NOT NULL DEFAULT false
);
