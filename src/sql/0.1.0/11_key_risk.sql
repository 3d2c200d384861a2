
CREATE FUNCTION securekv_key_risk(formula text, p float8, q float8, OUT p_leak float8, OUT p_loss float8)
	AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION securekv_key_risk(text, float8, float8)
	IS 'chances that a formula''s key leaks and is lost, if each store leaks with chance p and is lost with chance q';

CREATE FUNCTION securekv_key_risk(formula text, p float8[], q float8[], stores text[] DEFAULT '{}',
	OUT p_leak float8, OUT p_loss float8)
	AS 'MODULE_PATHNAME', 'securekv_key_risk_by_store' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION securekv_key_risk(text, float8[], float8[], text[])
	IS 'the same with chances for each store, in the order of "stores" or else of first mention';

CREATE FUNCTION securekv_key_plan(stores int, p float8, q float8, max_loss float8,
	OUT formula text, OUT p_leak float8, OUT p_loss float8)
	AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION securekv_key_plan(int, float8, float8, float8)
	IS 'the formula over so many stores that leaks least while its chance of loss is within max_loss';
