
CREATE FUNCTION securekv_advise(tbl regclass, memory text DEFAULT NULL)
	RETURNS TABLE (codec text, pack_size integer, ratio float8, get_us float8, table_bytes bigint,
		fits boolean, recommended boolean)
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_advise(regclass, text) IS
	'measures codecs and pack sizes on a sample of a table, and picks the smallest pack that fits it in memory';
