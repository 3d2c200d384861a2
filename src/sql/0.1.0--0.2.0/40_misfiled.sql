-- A table of ours that has no companion was given heap's files, and its indexes with it.
CREATE OR REPLACE FUNCTION securekv_is_encrypted(rel regclass) RETURNS boolean
	LANGUAGE sql STABLE STRICT PARALLEL SAFE SET search_path = pg_catalog, pg_temp
	AS $$
		SELECT (SELECT count(*) > 0 AND bool_and(coalesce(
						handler.prosrc ~ '^securekv_[a-z]+_handler$'
						AND (tbl.relkind = 't' OR companion.relam = tbl.relam), false))
				FROM pg_class leaf
					LEFT JOIN pg_am am ON am.oid = leaf.relam
					LEFT JOIN pg_proc handler ON handler.oid = am.amhandler
					LEFT JOIN pg_index i ON i.indexrelid = leaf.oid
					JOIN pg_class tbl ON tbl.oid = coalesce(i.indrelid, leaf.oid)
					LEFT JOIN pg_class companion ON companion.oid = tbl.reltoastrelid
				WHERE leaf.relkind NOT IN ('p', 'I')
					AND leaf.oid IN (SELECT c.oid UNION ALL SELECT relid FROM pg_partition_tree(c.oid)))
		FROM pg_class c WHERE c.oid = rel
	$$;
