-- The sandbox processor's own record. Nothing joins it to ours, as nothing could a real one's.
CREATE TABLE sandbox_charges (
    key        text COLLATE "C" PRIMARY KEY,
    merchant   text NOT NULL,
    payment_id text COLLATE "C" NOT NULL,
    kind       text NOT NULL,
    amount     numeric NOT NULL,
    currency   text NOT NULL,
    outcome    json NOT NULL,
    times_sent integer NOT NULL DEFAULT 1,
    created_at timestamptz NOT NULL DEFAULT clock_timestamp()
);
CREATE INDEX sandbox_charges_by_payment ON sandbox_charges (payment_id);

CREATE TABLE sandbox_switches (
    merchant text PRIMARY KEY,
    switches json NOT NULL
);
