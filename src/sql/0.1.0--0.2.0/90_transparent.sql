
-- Under securekv.transparent the planner calls these for any user who reads the catalog.
CREATE FUNCTION securekv_stock_method(oid) RETURNS oid
	AS 'MODULE_PATHNAME' LANGUAGE C STABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION securekv_stock_method(oid) IS
	'internal: pg_class.relam under securekv.transparent';
GRANT EXECUTE ON FUNCTION securekv_stock_method(oid) TO PUBLIC;

CREATE FUNCTION securekv_stock_indexdef(oid) RETURNS text
	AS 'MODULE_PATHNAME' LANGUAGE C STABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION securekv_stock_indexdef(oid) IS
	'internal: pg_get_indexdef under securekv.transparent';
GRANT EXECUTE ON FUNCTION securekv_stock_indexdef(oid) TO PUBLIC;

CREATE FUNCTION securekv_stock_indexdef(oid, integer, boolean) RETURNS text
	AS 'MODULE_PATHNAME' LANGUAGE C STABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION securekv_stock_indexdef(oid, integer, boolean) IS
	'internal: pg_get_indexdef under securekv.transparent';
GRANT EXECUTE ON FUNCTION securekv_stock_indexdef(oid, integer, boolean) TO PUBLIC;

CREATE FUNCTION securekv_stock_constraintdef(oid) RETURNS text
	AS 'MODULE_PATHNAME' LANGUAGE C STABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION securekv_stock_constraintdef(oid) IS
	'internal: pg_get_constraintdef under securekv.transparent';
GRANT EXECUTE ON FUNCTION securekv_stock_constraintdef(oid) TO PUBLIC;

CREATE FUNCTION securekv_stock_constraintdef(oid, boolean) RETURNS text
	AS 'MODULE_PATHNAME' LANGUAGE C STABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION securekv_stock_constraintdef(oid, boolean) IS
	'internal: pg_get_constraintdef under securekv.transparent';
GRANT EXECUTE ON FUNCTION securekv_stock_constraintdef(oid, boolean) TO PUBLIC;

-- This must see the true names.  CREATE OR REPLACE would drop the setting, so this file comes late.
ALTER FUNCTION securekv_is_encrypted(regclass) SET securekv.transparent = off;
