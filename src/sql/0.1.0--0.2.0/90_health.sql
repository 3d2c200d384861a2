
CREATE FUNCTION securekv_health() RETURNS TABLE (severity text, subject text, problem text, remedy text)
	AS 'MODULE_PATHNAME' LANGUAGE C ROWS 5;
COMMENT ON FUNCTION securekv_health() IS 'what an administrator should know of this database, the worst first';

REVOKE ALL ON FUNCTION securekv_health() FROM PUBLIC;
GRANT EXECUTE ON FUNCTION securekv_health() TO pg_monitor;
