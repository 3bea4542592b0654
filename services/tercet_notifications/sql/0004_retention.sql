ALTER TABLE deliveries ADD queued_at timestamptz NOT NULL DEFAULT now();
CREATE INDEX deliveries_by_age ON deliveries (queued_at);
CREATE INDEX inbox_by_age ON inbox (received_at);
