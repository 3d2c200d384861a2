-- Written only by C.  Like the keyring, it is a materialized view to be out of SQL's reach.
CREATE MATERIALIZED VIEW securekv_erasure_requests USING heap
	AS SELECT NULL::pg_catalog.int8 AS horizon, NULL::pg_catalog.int8 AS generation,
		NULL::pg_catalog.oid AS relid
	WHERE securekv_keyring_guard();
COMMENT ON MATERIALIZED VIEW securekv_erasure_requests IS 'internal: the rekeys that the worker owes';

CREATE FUNCTION securekv_secure_delete(tbl regclass, VARIADIC key "any") RETURNS bigint
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_secure_delete(regclass, "any") IS 'deletes a row by its primary key, and has the worker erase it after commit';

CREATE FUNCTION securekv_merge(tbl regclass) RETURNS bigint
	AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
COMMENT ON FUNCTION securekv_merge(regclass) IS 'closes the epoch, merges now, and counts the pages rewritten';

REVOKE ALL ON securekv_erasure_requests FROM PUBLIC;
REVOKE ALL ON FUNCTION securekv_secure_delete(regclass, "any") FROM PUBLIC;
