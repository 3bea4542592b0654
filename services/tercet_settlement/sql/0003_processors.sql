-- What reconciliation matches a processor's record against.
ALTER TABLE movements
    ADD merchant text,
    ADD currency text,
    ADD processor text,
    ADD funding text,
    ADD processor_id text COLLATE "C",
    ADD moved_at timestamptz,
    ADD imported boolean NOT NULL DEFAULT false,
    -- The Level 3 grade: the level that was sent, and the interchange programme that it should earn.
    ADD level smallint,
    ADD programme text;

-- Earlier movements take these from their payments, where the services share a database.
DO $$ BEGIN
    IF to_regclass('tercet_authorization.payments') IS NOT NULL THEN
        UPDATE movements SET merchant = p.merchant, currency = p.currency,
            processor = p.state->>'processor', funding = p.state->>'funding',
            processor_id = op.processor_id, moved_at = op.created_at,
            imported = op.imported IS true,
            level = (op.level3->>'sent')::smallint, programme = op.level3->>'programme'
        FROM tercet_authorization.payments p, json_to_recordset(p.state->'operations')
            AS op (id text, processor_id text, created_at timestamptz, imported boolean, level3 json)
        WHERE op.id = operation_id;
    END IF;
END $$;

-- Set once the processor's own file has confirmed all that the batch holds.
ALTER TABLE batches ADD reconciled_at timestamptz;
