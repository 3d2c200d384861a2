CREATE FUNCTION securekv_rekey(wait interval DEFAULT '10s', partial boolean DEFAULT false,
	OUT generation bigint, OUT rows_erased bigint, OUT rows_pending bigint, OUT keys_replaced bigint)
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_rekey(interval, boolean) IS 'erases all that is dead in this database';

CREATE FUNCTION securekv_running_rekeys(
	OUT pid integer, OUT datid oid, OUT started timestamptz, OUT phase text, OUT relid oid,
	OUT tables_total bigint, OUT tables_done bigint, OUT rows_purged bigint,
	OUT keys_replaced bigint, OUT page_changes bigint, OUT waiting_for text)
	RETURNS SETOF record ROWS 1
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_running_rekeys() IS 'the rows of the view securekv_rekey_progress';

CREATE VIEW securekv_rekey_progress AS SELECT * FROM securekv_running_rekeys();
COMMENT ON VIEW securekv_rekey_progress IS 'how far each running rekey of this server has come, and what it waits for';

REVOKE ALL ON securekv_rekey_progress FROM PUBLIC;
REVOKE ALL ON FUNCTION securekv_rekey(interval, boolean), securekv_running_rekeys() FROM PUBLIC;
GRANT SELECT ON securekv_rekey_progress TO pg_monitor;
GRANT EXECUTE ON FUNCTION securekv_running_rekeys() TO pg_monitor;
