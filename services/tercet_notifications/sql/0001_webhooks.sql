CREATE TABLE endpoints (
    id            text PRIMARY KEY,
    merchant      text NOT NULL,
    url           text NOT NULL,
    events        text[] NOT NULL,  -- empty for all
    sealed_secret text NOT NULL,
    created_at    timestamptz NOT NULL,
    removed_at    timestamptz,
    due_at        timestamptz,  -- when a delivery may next be ready
    -- One instance serves an endpoint at a time, which keeps its deliveries in order.
    leased_by     text,
    leased_until  timestamptz
);
CREATE INDEX endpoints_by_merchant ON endpoints (merchant) WHERE removed_at IS NULL;
CREATE INDEX endpoints_due ON endpoints (least(due_at, leased_until)) WHERE removed_at IS NULL;

CREATE TABLE deliveries (
    id              text COLLATE "C" PRIMARY KEY,
    position        bigint GENERATED ALWAYS AS IDENTITY,
    merchant        text NOT NULL,
    endpoint        text NOT NULL REFERENCES endpoints,
    lane            text NOT NULL,  -- a payment or a settlement, whose events go in order
    event_id        text NOT NULL,
    event_type      text NOT NULL,
    body            bytea NOT NULL,
    traceparent     text NOT NULL,
    status          text NOT NULL DEFAULT 'pending',
    failures        integer NOT NULL DEFAULT 0,  -- since it was last queued
    next_attempt_at timestamptz DEFAULT now(),
    attempts        jsonb NOT NULL DEFAULT '[]'
) WITH (toast_tuple_target = 8160);
CREATE INDEX deliveries_by_merchant ON deliveries (merchant, position);
CREATE INDEX deliveries_pending ON deliveries (endpoint, position) WHERE status = 'pending';
CREATE INDEX deliveries_retrying ON deliveries (endpoint, lane, position)
    WHERE status = 'pending' AND failures > 0;
