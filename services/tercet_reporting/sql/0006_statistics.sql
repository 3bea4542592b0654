-- These columns go together: a merchant may earn no fees, and a refund bear none. A planner that
-- did not know would walk a whole table by time, in search of rows that it took to be common.
CREATE STATISTICS entries_kinds (mcv) ON side, leads, kind, status, basis, counterparty_kind FROM entries;
CREATE STATISTICS entries_accounts (mcv) ON side, account, merchant FROM entries;
CREATE STATISTICS operations_kinds (mcv) ON kind, status, payment_status, partial, level FROM operations;
CREATE STATISTICS operations_accounts (mcv) ON account, currency, processor, method FROM operations;
ALTER STATISTICS entries_accounts SET STATISTICS 300;
ALTER STATISTICS operations_accounts SET STATISTICS 300;
