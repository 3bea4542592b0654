-- A `path` is a place in the tree of accounts, as `tercet_contracts.internal.access` writes it.
CREATE SEQUENCE provider_numbers START 2;
CREATE SEQUENCE agent_numbers;
CREATE SEQUENCE user_numbers;

CREATE TABLE organizations (
    id       text PRIMARY KEY,
    position bigint GENERATED ALWAYS AS IDENTITY UNIQUE,
    kind     text NOT NULL,
    path     text NOT NULL UNIQUE,
    -- An `OrganizationAccount`, just as it is announced.
    account  json NOT NULL
);

INSERT INTO organizations (id, kind, path, account)
VALUES ('provider:1', 'provider', '/1/', json_build_object('organization', json_build_object(
    'id', 'provider:1', 'kind', 'provider', 'number', 1, 'provider', 1, 'name', 'Service provider',
    'version', 1, 'created_at', now()
)));

-- Until now each merchant was the only sub-account of a platform that was no more than a number.
INSERT INTO organizations (id, kind, path, account)
SELECT 'platform:' || platform, 'platform', format('/1/platforms/%s/', platform),
    json_build_object('organization', json_strip_nulls(json_build_object(
        'id', 'platform:' || platform, 'kind', 'platform', 'number', platform, 'provider', 1,
        'name', merchant -> 'name', 'currency', merchant -> 'currency',
        'time_zone', merchant -> 'time_zone', 'cutoff', merchant -> 'cutoff',
        'version', 1, 'created_at', merchant -> 'created_at'
    )))
FROM (
    SELECT DISTINCT ON (platform) platform, account -> 'merchant' AS merchant
    FROM merchants ORDER BY platform, sub_account
) firsts;

ALTER TABLE merchants ADD path text, ADD live boolean, ADD mid text;
UPDATE merchants SET
    path = format('/1/platforms/%s/%s/', platform, sub_account),
    live = (account -> 'merchant' ->> 'live')::boolean;
ALTER TABLE merchants ALTER path SET NOT NULL, ALTER live SET NOT NULL;
CREATE INDEX ON merchants (mid, position) WHERE mid IS NOT NULL;

CREATE TABLE users (
    name     text PRIMARY KEY,  -- in lower case
    position bigint NOT NULL UNIQUE,  -- its number
    rank     smallint NOT NULL,
    paths    text[] NOT NULL,  -- its scope
    -- A `UserAccount`, just as it is announced. The two columns after it never leave this service.
    account  json NOT NULL,
    password_hash text NOT NULL,
    failures timestamptz[] NOT NULL DEFAULT '{}'
);

CREATE TABLE audit_log (
    position bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    at       timestamptz NOT NULL DEFAULT clock_timestamp(),
    by       text NOT NULL,
    action   text NOT NULL,
    subject  text NOT NULL,
    changes  json NOT NULL,
    -- An entry is shown to a manager of at least this rank, whose scope holds all of these.
    rank     smallint NOT NULL,
    paths    text[] NOT NULL
);
CREATE INDEX ON audit_log (subject, position);

CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE 'The audit log is append-only.';
END $$;
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON audit_log
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();

CREATE FUNCTION is_within(path text, scope text[]) RETURNS boolean LANGUAGE sql IMMUTABLE
    AS 'SELECT path ^@ ANY(scope)';
CREATE FUNCTION are_within(paths text[], scope text[]) RETURNS boolean LANGUAGE sql IMMUTABLE
    AS 'SELECT bool_and(path ^@ ANY(scope)) FROM unnest(paths) path';
