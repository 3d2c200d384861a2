
CREATE FUNCTION securekv_offload(tbl regclass, store text) RETURNS bigint
	AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
COMMENT ON FUNCTION securekv_offload(regclass, text) IS 'moves rows and large values to an object store, and counts them';

CREATE FUNCTION securekv_recall(tbl regclass) RETURNS bigint
	AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
COMMENT ON FUNCTION securekv_recall(regclass) IS 'brings offloaded rows and large values back, and counts them';

CREATE FUNCTION securekv_running_offloads(OUT pid integer, OUT datid oid, OUT relid oid,
	OUT started timestamptz, OUT phase text, OUT rows_total bigint, OUT rows_done bigint,
	OUT bytes_moved bigint)
	RETURNS SETOF record ROWS 1
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_running_offloads() IS 'the rows of the view securekv_offload_progress';

CREATE VIEW securekv_offload_progress AS SELECT * FROM securekv_running_offloads();
COMMENT ON VIEW securekv_offload_progress IS 'how far each running offload or recall of this server has come';

-- Written only by C, as securekv_erasure_requests is.
CREATE MATERIALIZED VIEW securekv_unused_objects USING heap
	AS SELECT NULL::pg_catalog.text AS store, NULL::pg_catalog.text AS object,
		NULL::pg_catalog.int8 AS generation, NULL::pg_catalog.int8 AS wal_position
	WHERE securekv_keyring_guard();
COMMENT ON MATERIALIZED VIEW securekv_unused_objects IS 'internal: since when no stub has named an object';

CREATE FUNCTION securekv_delete_objects(store text, former_writer text DEFAULT '', wait interval DEFAULT '10s',
	OUT writer text, OUT own boolean, OUT state text, OUT objects bigint, OUT bytes bigint)
	RETURNS SETOF record ROWS 2 STRICT
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_delete_objects(text, text, interval) IS
	'deletes the objects that nothing can need any more, and says why the others are kept';

CREATE FUNCTION securekv_verify(rel regclass, objects boolean, OUT relation regclass, OUT block bigint, OUT fault text)
	RETURNS SETOF record ROWS 1 STRICT
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_verify(regclass, boolean) IS 'the same check, which also reads all that is offloaded if asked to';

-- Stable, as the view's other functions are.
CREATE FUNCTION securekv_table_local_bytes(tbl regclass) RETURNS bigint
	AS 'pg_total_relation_size' LANGUAGE internal STABLE STRICT PARALLEL RESTRICTED;
COMMENT ON FUNCTION securekv_table_local_bytes(regclass) IS 'part of the view securekv_tables';

CREATE FUNCTION securekv_table_remote_bytes(tbl regclass) RETURNS bigint
	AS 'MODULE_PATHNAME' LANGUAGE C STABLE STRICT PARALLEL RESTRICTED COST 10000;
COMMENT ON FUNCTION securekv_table_remote_bytes(regclass) IS 'part of the view securekv_tables';

CREATE OR REPLACE VIEW securekv_tables AS
	SELECT c.oid::pg_catalog.regclass AS relation, (t.policy).mode, (t.policy).codec, (t.totals).packs,
		(t.totals).unmerged_rows, (t.totals).raw_bytes, (t.totals).stored_bytes, t.pending_erasure,
		t.local_bytes, t.remote_bytes
	FROM pg_catalog.pg_class c,
		LATERAL (SELECT @extschema@.securekv_table_policy(c.oid::pg_catalog.regclass) AS policy,
					@extschema@.securekv_table_totals(c.oid::pg_catalog.regclass) AS totals,
					@extschema@.securekv_table_pending(c.oid::pg_catalog.regclass) AS pending_erasure,
					@extschema@.securekv_table_local_bytes(c.oid::pg_catalog.regclass) AS local_bytes,
					@extschema@.securekv_table_remote_bytes(c.oid::pg_catalog.regclass) AS remote_bytes
				 OFFSET 0) t
	WHERE c.relkind IN ('r', 'm') AND NOT pg_catalog.pg_is_other_temp_schema(c.relnamespace)
		AND c.relam IN (SELECT am.oid FROM pg_catalog.pg_am am JOIN pg_catalog.pg_proc p ON p.oid = am.amhandler
			WHERE p.prosrc = 'securekv_table_handler');

REVOKE ALL ON securekv_offload_progress, securekv_unused_objects FROM PUBLIC;
REVOKE ALL ON FUNCTION securekv_running_offloads(), securekv_delete_objects(text, text, interval),
	securekv_verify(regclass, boolean) FROM PUBLIC;
GRANT SELECT ON securekv_offload_progress TO pg_monitor;
GRANT EXECUTE ON FUNCTION securekv_running_offloads() TO pg_monitor;
