-- The first is the sandbox's.
CREATE SEQUENCE template_numbers START 2;
CREATE SEQUENCE application_numbers;

CREATE TABLE application_templates (
    position integer PRIMARY KEY,  -- its id
    provider integer NOT NULL,
    template json NOT NULL
);

CREATE TABLE applications (
    position   integer PRIMARY KEY,  -- its id
    paths      text[] NOT NULL,  -- it is shown to a manager whose scope holds all of these
    status     text NOT NULL,
    merchant   text UNIQUE,
    summary    json NOT NULL,
    -- Each has a key of its own, so that a rotation need not encrypt its documents again.
    sealed_key text NOT NULL,
    encrypted  bytea NOT NULL  -- the whole `Application`
);
CREATE INDEX ON applications (status, position);

CREATE TABLE documents (
    application integer REFERENCES applications,
    id          text,
    encrypted   bytea NOT NULL,
    PRIMARY KEY (application, id)
);
ALTER TABLE documents ALTER encrypted SET STORAGE EXTERNAL;

CREATE TABLE applicant_tokens (
    token_hash  text PRIMARY KEY,
    issuer      text NOT NULL,
    template    integer,  -- the only one that it may use
    application integer,  -- that it is to resubmit, or has made
    step        integer,  -- of that application, at which a resubmission was asked for
    digest      text,  -- of what it has submitted
    ends_at     timestamptz NOT NULL
);
CREATE INDEX ON applicant_tokens (ends_at);
