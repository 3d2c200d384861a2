
CREATE FUNCTION securekv_gin_handler(internal) RETURNS index_am_handler
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_gin_handler(internal) IS 'handler of the securekv_gin index access method';

CREATE ACCESS METHOD securekv_gin TYPE INDEX HANDLER securekv_gin_handler;
COMMENT ON ACCESS METHOD securekv_gin IS 'the operator classes of gin over compressed, encrypted packs';

CREATE FUNCTION securekv_hash_handler(internal) RETURNS index_am_handler
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_hash_handler(internal) IS 'handler of the securekv_hash index access method';

CREATE ACCESS METHOD securekv_hash TYPE INDEX HANDLER securekv_hash_handler;
COMMENT ON ACCESS METHOD securekv_hash IS 'the operator classes of hash over compressed, encrypted packs';

CREATE FUNCTION securekv_brin_handler(internal) RETURNS index_am_handler
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_brin_handler(internal) IS 'handler of the securekv_brin index access method';

CREATE ACCESS METHOD securekv_brin TYPE INDEX HANDLER securekv_brin_handler;
COMMENT ON ACCESS METHOD securekv_brin IS 'the operator classes of brin over compressed, encrypted packs';

CREATE FUNCTION securekv_gist_handler(internal) RETURNS index_am_handler
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_gist_handler(internal) IS 'handler of the securekv_gist index access method';

CREATE ACCESS METHOD securekv_gist TYPE INDEX HANDLER securekv_gist_handler;
COMMENT ON ACCESS METHOD securekv_gist IS 'the operator classes of gist over compressed, encrypted packs';

CREATE OR REPLACE FUNCTION securekv_is_encrypted(rel regclass) RETURNS boolean
	LANGUAGE sql STABLE STRICT PARALLEL SAFE SET search_path = pg_catalog, pg_temp
	AS $$
		SELECT (SELECT count(*) > 0 AND bool_and(coalesce(am.amname ~ '^securekv(_|$)', false))
				FROM pg_class leaf LEFT JOIN pg_am am ON am.oid = leaf.relam
				WHERE leaf.relkind NOT IN ('p', 'I')
					AND leaf.oid IN (SELECT c.oid UNION ALL SELECT relid FROM pg_partition_tree(c.oid)))
		FROM pg_class c WHERE c.oid = rel
	$$;
