-- A restore fills it, since sub-accounts that were made after the backup may have had these numbers.
CREATE TABLE skipped_sub_accounts (
    platform integer PRIMARY KEY,
    up_to    integer NOT NULL
);
