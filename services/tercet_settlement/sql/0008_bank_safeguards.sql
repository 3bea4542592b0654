ALTER TABLE bank_corrections ADD COLUMN last4 text;  -- of the account `corrected`

CREATE INDEX bank_entries_returning ON bank_entries (account)
    WHERE direction = 'debit' AND status = 'returned' AND booked = 'paid';
CREATE INDEX bank_answers_doubting ON bank_answers (entry)
    WHERE status = 'exception' AND fault = 'amount_differs';
