
-- The keyring's rows are written only by C.  As a materialized view it is out of reach of
-- INSERT, DELETE, TRUNCATE and publications FOR ALL TABLES; its query refuses to run again.
CREATE FUNCTION securekv_keyring_guard() RETURNS boolean
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_keyring_guard() IS 'internal: keeps securekv_keyring from being refreshed';

CREATE MATERIALIZED VIEW securekv_keyring USING heap
	AS SELECT NULL::pg_catalog.bytea AS fact WHERE securekv_keyring_guard();
ALTER MATERIALIZED VIEW securekv_keyring ALTER COLUMN fact SET STORAGE PLAIN;
COMMENT ON MATERIALIZED VIEW securekv_keyring IS 'internal: public facts about each generation of the key';

CREATE SEQUENCE securekv_keyring_mark;
COMMENT ON SEQUENCE securekv_keyring_mark IS 'internal: its file shows which databases are clones of this one';

CREATE FUNCTION securekv_keyring_create() RETURNS void
	AS 'MODULE_PATHNAME' LANGUAGE C;
SELECT securekv_keyring_create();
DROP FUNCTION securekv_keyring_create();

CREATE FUNCTION securekv_key_status(
	OUT store text, OUT locked boolean, OUT generation bigint, OUT store_generation bigint,
	OUT last_rekey timestamptz, OUT degraded boolean, OUT kept_by text, OUT problem text)
	RETURNS SETOF record ROWS 1
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_key_status() IS 'the row of the view securekv_keys';

CREATE VIEW securekv_keys AS SELECT * FROM securekv_key_status();
COMMENT ON VIEW securekv_keys IS 'where this database''s deletable key is, and which generations it opens';

CREATE FUNCTION securekv_set_key_store(store text, passphrase text DEFAULT NULL) RETURNS void
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_set_key_store(text, text) IS 'moves the deletable key to another store';

CREATE FUNCTION securekv_lock() RETURNS void
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_lock() IS 'takes the keys out of every session''s memory';

CREATE FUNCTION securekv_unlock(passphrase text DEFAULT NULL) RETURNS void
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_unlock(text) IS 'reads the deletable key from its store';

CREATE FUNCTION securekv_export_key(passphrase text) RETURNS text
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_export_key(text) IS 'the deletable key as sealed text, which postpones erasure while it exists';

CREATE FUNCTION securekv_import_key(key text, passphrase text, store text DEFAULT NULL) RETURNS void
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_import_key(text, text, text) IS 'puts an exported key in this server''s store';

CREATE FUNCTION securekv_claim_key(passphrase text DEFAULT NULL) RETURNS void
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_claim_key(text) IS 'takes over the key of a server that has moved or is gone';

REVOKE ALL ON securekv_keyring, securekv_keys FROM PUBLIC;
REVOKE ALL ON SEQUENCE securekv_keyring_mark FROM PUBLIC;
REVOKE ALL ON FUNCTION
	securekv_keyring_guard(), securekv_key_status(), securekv_set_key_store(text, text),
	securekv_lock(), securekv_unlock(text), securekv_export_key(text),
	securekv_import_key(text, text, text), securekv_claim_key(text)
	FROM PUBLIC;

GRANT SELECT ON securekv_keys TO pg_monitor;
GRANT EXECUTE ON FUNCTION securekv_key_status() TO pg_monitor;
