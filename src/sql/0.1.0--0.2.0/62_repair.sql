
CREATE FUNCTION securekv_repair(rel regclass, source text,
	OUT relation regclass, OUT block bigint, OUT mended boolean, OUT fault text, OUT refusal text)
	RETURNS SETOF record ROWS 1 STRICT
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_repair(regclass, text) IS 'mends a table and its indexes from a standby; one row for each damaged page';
REVOKE ALL ON FUNCTION securekv_repair(regclass, text) FROM PUBLIC;

-- These three ask for the REPLICATION attribute.
CREATE FUNCTION securekv_source_standing(system bigint, database oid, mark pg_lsn, mark_end pg_lsn, nonce bigint)
	RETURNS integer STRICT
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_source_standing(bigint, oid, pg_lsn, pg_lsn, bigint) IS 'internal: whether the source of a repair has caught up';

CREATE FUNCTION securekv_source_digests(rel oid, block bigint) RETURNS bytea STRICT
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_source_digests(oid, bigint) IS 'internal: digests of a run of pages, for a repair';

CREATE FUNCTION securekv_source_page(rel oid, block bigint) RETURNS bytea STRICT
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_source_page(oid, bigint) IS 'internal: one page, for a repair';
