-- The ledger's sum in each account, up to one entry. A check then reads only the entries after it.
CREATE TABLE trial_balance (
    merchant text,
    currency text,
    account  text,
    amount   numeric NOT NULL,  -- credits less debits
    PRIMARY KEY (merchant, currency, account)
);

CREATE TABLE trial_balance_reach (entry bigint NOT NULL);
INSERT INTO trial_balance_reach VALUES (0);
