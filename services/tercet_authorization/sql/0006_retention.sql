CREATE INDEX commands_answered ON commands (received_at)
    WHERE answer IS NOT NULL AND request IS NOT NULL AND payment_id = 'pay_' || id;
