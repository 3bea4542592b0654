-- The batch of a capture that waits for it to close.
ALTER TABLE payments ADD held_in text;
CREATE INDEX payments_held_back ON payments (held_in) WHERE held_in IS NOT NULL;

ALTER TABLE batches
    ADD connection text,  -- the id of its processor, unless that is the sandbox or a bank
    ADD processor_closed boolean NOT NULL DEFAULT false,
    ADD close_due_at timestamptz;  -- when to try the processor's own close again
CREATE INDEX batches_open_at_processor ON batches (closed_at)
    WHERE connection IS NOT NULL AND closed_at IS NOT NULL AND NOT processor_closed;
