
CREATE FUNCTION securekv_checkpoint(tbl regclass,
	OUT number bigint, OUT relation regclass, OUT rows bigint, OUT root bytea)
	RETURNS SETOF record ROWS 1 STRICT
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_checkpoint(regclass) IS 'signs a Merkle root over a table''s rows into the ledger';

CREATE FUNCTION securekv_check_checkpoint(tbl regclass,
	OUT number bigint, OUT relation regclass, OUT block bigint,
	OUT rows_gone integer, OUT rows_added integer, OUT change text)
	RETURNS SETOF record ROWS 1 STRICT
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_check_checkpoint(regclass) IS 'one row for each range that has changed since the table''s latest checkpoint';

CREATE FUNCTION securekv_prove(tbl regclass, VARIADIC key "any") RETURNS jsonb
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_prove(regclass, "any") IS 'the proof that a row is among those of its table''s latest checkpoint';

CREATE FUNCTION securekv_check_proof(proof jsonb, public_key text) RETURNS boolean
	STABLE STRICT PARALLEL SAFE
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_check_proof(jsonb, text) IS 'whether a proof holds; needs no table and no secret';

REVOKE ALL ON FUNCTION securekv_checkpoint(regclass), securekv_check_checkpoint(regclass) FROM PUBLIC;
