ALTER TABLE movements ADD is_dispute boolean NOT NULL DEFAULT false;
