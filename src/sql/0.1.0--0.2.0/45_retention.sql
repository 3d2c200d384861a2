-- Written only by C, as securekv_erasure_requests is.
CREATE MATERIALIZED VIEW securekv_restored_tables USING heap
	AS SELECT NULL::pg_catalog.oid AS relid WHERE securekv_keyring_guard();
COMMENT ON MATERIALIZED VIEW securekv_restored_tables IS 'internal: the tables whose retention waits for the rest of a dump';
REVOKE ALL ON securekv_restored_tables FROM PUBLIC;

CREATE FUNCTION securekv_retention_passes(OUT relation regclass, OUT last_pass timestamptz,
	OUT deleted_rows bigint, OUT held_rows bigint, OUT last_sqlstate text, OUT last_error text,
	OUT waiting_for text)
	RETURNS SETOF record ROWS 10
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_retention_passes() IS 'the rows of the view securekv_retention';

CREATE VIEW securekv_retention AS SELECT * FROM securekv_retention_passes();
COMMENT ON VIEW securekv_retention IS 'each table with retention: its last pass, the expired rows that are held, and why';
GRANT SELECT ON securekv_retention TO PUBLIC;
