
-- Like the keyring, the ledger is written only by C, and cannot be refreshed.
CREATE MATERIALIZED VIEW securekv_ledger_records USING heap
	AS SELECT NULL::pg_catalog.int8 AS number, NULL::pg_catalog.bytea AS record,
		NULL::pg_catalog.bytea AS signature
	WHERE securekv_keyring_guard();
COMMENT ON MATERIALIZED VIEW securekv_ledger_records IS 'internal: the storage of securekv_ledger';

-- These two ask for the right to read the view.
CREATE FUNCTION securekv_ledger_rows(OUT number bigint, OUT record bytea, OUT signature bytea)
	RETURNS SETOF record
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_ledger_rows() IS 'the stored rows of the view securekv_ledger';

CREATE FUNCTION securekv_ledger_path(later bigint, earlier bigint,
	OUT number bigint, OUT record bytea, OUT signature bytea)
	RETURNS SETOF record ROWS 10 STRICT
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_ledger_path(bigint, bigint) IS 'the few records whose pointers lead from one record back to another';

CREATE VIEW securekv_ledger AS
	SELECT r.number,
		receipt ->> 'kind' AS kind,
		(receipt ->> 'time')::pg_catalog.timestamptz AS signed_at,
		receipt ->> 'role' AS signed_for,
		(receipt ->> 'generation')::pg_catalog.int8 AS generation,
		receipt,
		r.record,
		pg_catalog.sha256(r.record) AS hash,
		r.signature
	FROM securekv_ledger_rows() AS r,
		CAST(pg_catalog.convert_from(r.record, 'UTF8'::pg_catalog.name) AS pg_catalog.jsonb) AS receipt;
COMMENT ON VIEW securekv_ledger IS 'the signed hash chain of rekeys, erasures and checkpoints';

CREATE FUNCTION securekv_ledger_verify(head bytea DEFAULT NULL, public_key text DEFAULT NULL,
	OUT number bigint, OUT fault text)
	RETURNS SETOF record ROWS 1
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_ledger_verify(bytea, text) IS 'one row for each fault in the ledger; none if it is sound and holds the head';

CREATE FUNCTION securekv_public_key() RETURNS text
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_public_key() IS 'the Ed25519 key, as PEM, that checks the ledger''s signatures';

REVOKE ALL ON securekv_ledger_records, securekv_ledger FROM PUBLIC;
REVOKE ALL ON FUNCTION securekv_ledger_verify(bytea, text), securekv_public_key() FROM PUBLIC;
