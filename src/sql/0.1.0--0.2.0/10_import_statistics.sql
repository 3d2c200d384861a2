
-- The planner calls this in place of pg_restore_attribute_stats(), whose privileges it checks.
CREATE FUNCTION securekv_restore_attribute_stats(VARIADIC kwargs "any") RETURNS boolean
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_restore_attribute_stats("any") IS
	'internal: pg_restore_attribute_stats, but for securekv tables';
GRANT EXECUTE ON FUNCTION securekv_restore_attribute_stats("any") TO PUBLIC;
