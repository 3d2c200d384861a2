
-- CREATE ACCESS METHOD can give our handler other names.
CREATE OR REPLACE VIEW securekv_tables AS
	SELECT c.oid::pg_catalog.regclass AS relation, (t.policy).mode, (t.policy).codec, (t.totals).packs,
		(t.totals).unmerged_rows, (t.totals).raw_bytes, (t.totals).stored_bytes, t.pending_erasure
	FROM pg_catalog.pg_class c,
		LATERAL (SELECT @extschema@.securekv_table_policy(c.oid::pg_catalog.regclass) AS policy,
					@extschema@.securekv_table_totals(c.oid::pg_catalog.regclass) AS totals,
					@extschema@.securekv_table_pending(c.oid::pg_catalog.regclass) AS pending_erasure
				 OFFSET 0) t
	WHERE c.relkind IN ('r', 'm') AND NOT pg_catalog.pg_is_other_temp_schema(c.relnamespace)
		AND c.relam IN (SELECT am.oid FROM pg_catalog.pg_am am JOIN pg_catalog.pg_proc p ON p.oid = am.amhandler
			WHERE p.prosrc = 'securekv_table_handler');
