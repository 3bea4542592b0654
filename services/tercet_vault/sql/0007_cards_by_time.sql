CREATE INDEX cards_by_time ON cards (created_at, position);
