
CREATE FUNCTION securekv_verify(rel regclass, OUT relation regclass, OUT block bigint, OUT fault text)
	RETURNS SETOF record ROWS 1 STRICT
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_verify(regclass) IS 'one row for each fault in a table or index; none if it is sound';

CREATE FUNCTION securekv_salvage(row_type anyelement) RETURNS SETOF anyelement
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_salvage(anyelement) IS 'the rows of a damaged table that can still be read';

REVOKE ALL ON FUNCTION securekv_verify(regclass), securekv_salvage(anyelement) FROM PUBLIC;
