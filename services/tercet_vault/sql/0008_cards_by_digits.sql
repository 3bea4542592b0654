-- For the tokens report. It is narrow enough to be read whole for any of its columns.
CREATE INDEX cards_by_digits ON cards (last4, bin, brand);
