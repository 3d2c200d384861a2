
CREATE FUNCTION securekv_is_encrypted(rel regclass) RETURNS boolean
	LANGUAGE sql STABLE STRICT PARALLEL SAFE SET search_path = pg_catalog, pg_temp
	AS $$
		SELECT (SELECT count(*) > 0 AND bool_and(coalesce(am.amname IN ('securekv', 'securekv_btree'), false))
				FROM pg_class leaf LEFT JOIN pg_am am ON am.oid = leaf.relam
				WHERE leaf.relkind NOT IN ('p', 'I')
					AND leaf.oid IN (SELECT c.oid UNION ALL SELECT relid FROM pg_partition_tree(c.oid)))
		FROM pg_class c WHERE c.oid = rel
	$$;
COMMENT ON FUNCTION securekv_is_encrypted(regclass) IS
	'whether a table or index, or every leaf of a partitioned one, is stored by securekv';

CREATE FUNCTION securekv_packs(tbl regclass)
	RETURNS TABLE (label bytea, pack_id text, rows integer, raw_bytes integer, stored_bytes integer,
		unmerged boolean, block bigint)
	AS 'MODULE_PATHNAME' LANGUAGE C STRICT PARALLEL RESTRICTED;
COMMENT ON FUNCTION securekv_packs(regclass) IS 'the packs that hold the rows of a table';

CREATE FUNCTION securekv_cascade(rel regclass)
	RETURNS TABLE (level integer, nodes bigint, keys bigint, stale_nodes bigint)
	AS 'MODULE_PATHNAME' LANGUAGE C STRICT PARALLEL RESTRICTED;
COMMENT ON FUNCTION securekv_cascade(regclass) IS
	'the levels of the key tree of a table or index, and their nodes that await a rekey';

-- These three are stable so that the view calls only those whose columns a query reads.
CREATE FUNCTION securekv_table_policy(tbl regclass, OUT mode text, OUT codec text)
	AS 'MODULE_PATHNAME' LANGUAGE C STABLE STRICT PARALLEL RESTRICTED;
COMMENT ON FUNCTION securekv_table_policy(regclass) IS 'part of the view securekv_tables';

CREATE FUNCTION securekv_table_totals(tbl regclass, OUT packs bigint, OUT unmerged_rows bigint,
		OUT raw_bytes bigint, OUT stored_bytes bigint)
	AS 'MODULE_PATHNAME' LANGUAGE C STABLE STRICT PARALLEL RESTRICTED COST 10000;
COMMENT ON FUNCTION securekv_table_totals(regclass) IS 'part of the view securekv_tables';

CREATE FUNCTION securekv_table_pending(tbl regclass) RETURNS bigint
	AS 'MODULE_PATHNAME' LANGUAGE C STABLE STRICT PARALLEL RESTRICTED COST 10000;
COMMENT ON FUNCTION securekv_table_pending(regclass) IS 'part of the view securekv_tables';

CREATE VIEW securekv_tables AS
	SELECT c.oid::pg_catalog.regclass AS relation, (t.policy).mode, (t.policy).codec, (t.totals).packs,
		(t.totals).unmerged_rows, (t.totals).raw_bytes, (t.totals).stored_bytes, t.pending_erasure
	FROM pg_catalog.pg_class c,
		LATERAL (SELECT @extschema@.securekv_table_policy(c.oid::pg_catalog.regclass) AS policy,
					@extschema@.securekv_table_totals(c.oid::pg_catalog.regclass) AS totals,
					@extschema@.securekv_table_pending(c.oid::pg_catalog.regclass) AS pending_erasure
				 OFFSET 0) t
	WHERE c.relkind IN ('r', 'm') AND NOT pg_catalog.pg_is_other_temp_schema(c.relnamespace)
		AND c.relam = (SELECT oid FROM pg_catalog.pg_am WHERE amname = 'securekv');
COMMENT ON VIEW securekv_tables IS
	'each securekv table: its packs, and its dead row versions that no rekey has erased yet';
GRANT SELECT ON securekv_tables TO PUBLIC;
