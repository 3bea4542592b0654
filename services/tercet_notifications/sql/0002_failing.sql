CREATE INDEX deliveries_by_lane ON deliveries (merchant, lane, position);
CREATE INDEX deliveries_failing ON deliveries (position)
    WHERE failures > 0 AND status <> 'delivered';
