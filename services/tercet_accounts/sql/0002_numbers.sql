-- A merchant is a sub-account of a platform account. The first two numbers are the sandbox's.
CREATE SEQUENCE platform_numbers START 103;
ALTER TABLE merchants ADD platform integer, ADD sub_account integer NOT NULL DEFAULT 1;
UPDATE merchants SET platform = CASE id
    WHEN 'demo-us' THEN 101 WHEN 'demo-ca' THEN 102 ELSE nextval('platform_numbers') END;
ALTER TABLE merchants ALTER platform SET NOT NULL, ADD UNIQUE (platform, sub_account);
