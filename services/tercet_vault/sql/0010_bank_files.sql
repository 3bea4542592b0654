-- A bank file holds account numbers, so its one lasting copy is here.
CREATE TABLE bank_files (
    token    text COLLATE "C" PRIMARY KEY,  -- the file's id
    merchant text NOT NULL,
    key_id   integer NOT NULL REFERENCES keys,
    sealed   bytea NOT NULL
);
CREATE INDEX bank_files_by_key ON bank_files (key_id);
