-- `merchant` now holds any party: a merchant, or `platform:101` and its like.
ALTER TABLE ledger ADD rule text;  -- the name of a fee
ALTER TABLE movements ADD lines json;  -- the fees that are booked, beside the plan's
