\echo Use "CREATE EXTENSION securekv" to load this file. \quit

CREATE FUNCTION securekv_table_handler(internal) RETURNS table_am_handler
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_table_handler(internal) IS 'handler of the securekv table access method';

CREATE ACCESS METHOD securekv TYPE TABLE HANDLER securekv_table_handler;
COMMENT ON ACCESS METHOD securekv IS 'rows in compressed, encrypted packs';

CREATE FUNCTION securekv_index_handler(internal) RETURNS index_am_handler
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_index_handler(internal) IS 'handler of the securekv_btree index access method';

CREATE ACCESS METHOD securekv_btree TYPE INDEX HANDLER securekv_index_handler;
COMMENT ON ACCESS METHOD securekv_btree IS 'index keys in compressed, encrypted packs';
