
COMMENT ON SEQUENCE securekv_keyring_mark IS 'internal: used by version 0.1.0 of the library alone';

CREATE FUNCTION securekv_list_stored_keys(
	OUT name text, OUT datid oid, OUT generation bigint, OUT store text, OUT state text,
	OUT dies_at timestamptz, OUT note text)
	RETURNS SETOF record ROWS 10
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_list_stored_keys() IS 'the rows of the view securekv_stored_keys';

CREATE VIEW securekv_stored_keys AS
	SELECT k.name, k.datid, d.datname, k.generation, k.store, k.state, k.dies_at, k.note
	FROM securekv_list_stored_keys() k
		LEFT JOIN pg_catalog.pg_database d ON d.oid OPERATOR(pg_catalog.=) k.datid;
COMMENT ON VIEW securekv_stored_keys IS 'every key and share that this server knows of';

CREATE FUNCTION securekv_destroy_key(name text, force boolean DEFAULT false) RETURNS boolean
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_destroy_key(text, boolean) IS 'destroys a key of securekv_stored_keys that is not in use';

REVOKE ALL ON securekv_stored_keys FROM PUBLIC;
REVOKE ALL ON FUNCTION securekv_list_stored_keys(), securekv_destroy_key(text, boolean) FROM PUBLIC;
GRANT SELECT ON securekv_stored_keys TO pg_monitor;
GRANT EXECUTE ON FUNCTION securekv_list_stored_keys() TO pg_monitor;
