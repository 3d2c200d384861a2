-- An ordinary role can use securekv tables, but can neither touch keys nor see what is not its own.
\set VERBOSITY terse
CREATE ROLE regress_alice;
CREATE ROLE regress_bob;
GRANT CREATE ON SCHEMA public TO regress_alice, regress_bob;

SET ROLE regress_alice;
CREATE TABLE secret (name text PRIMARY KEY, n int) USING securekv WITH (codec = lz4);
INSERT INTO secret SELECT 'name ' || n, n % 3 FROM generate_series(1, 3000) n;
UPDATE secret SET n = 5 WHERE name = 'name 1';
DELETE FROM secret WHERE name = 'name 2';
CREATE TABLE guarded USING securekv WITH (pack_key = name) AS TABLE secret;
ALTER TABLE guarded ENABLE ROW LEVEL SECURITY;
CREATE POLICY only_five ON guarded USING (n = 5);
GRANT SELECT ON guarded TO regress_bob;
ALTER TABLE guarded ADD PRIMARY KEY (name);
CREATE TABLE partly USING securekv WITH (pack_key = name) AS TABLE secret;
ALTER TABLE partly ADD PRIMARY KEY (name);
GRANT SELECT (n) ON partly TO regress_bob;
VACUUM ANALYZE secret, guarded, partly;
SELECT count(*), securekv_merge('secret') >= 0 FROM secret;
SELECT min(pack_id) FROM securekv_packs('secret');

-- All that PUBLIC may call or read.  Each is tried below, or touches neither keys nor tables.
RESET ROLE;
SELECT count(*) FROM unnest('{secret, guarded, partly}'::regclass[]) t, securekv_checkpoint(t);
SET ROLE regress_bob;
SELECT oid::regprocedure FROM pg_proc
WHERE proname ~ '^securekv' AND has_function_privilege(oid, 'EXECUTE') ORDER BY oid::regprocedure::text;
SELECT relname FROM pg_class
WHERE relname ~ '^securekv' AND relkind <> 'i'
	AND has_table_privilege(oid, 'SELECT, INSERT, UPDATE, DELETE, TRUNCATE') ORDER BY 1;

CREATE FUNCTION outcome(query text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
	result text;
BEGIN
	EXECUTE format('SELECT min(left(r::text, 20)) FROM (%s) r', query) INTO result;
	RETURN coalesce(result, 'no row');
EXCEPTION WHEN insufficient_privilege THEN
	RETURN 'denied';
WHEN no_data_found THEN
	RETURN 'not found';
END $$;
SELECT query, outcome(format(query, 'secret')) AS no_privilege,
	outcome(format(query, 'guarded')) AS row_security, outcome(format(query, 'partly')) AS other_column
FROM unnest(ARRAY[
	'SELECT name FROM %I WHERE name >= ''name 1''',
	'SELECT pack_id FROM securekv_packs(%L)',
	'SELECT 1 FROM securekv_cascade(%L)',
	'SELECT 1 FROM securekv_advise(%L)',
	'SELECT securekv_merge(%L)',
	'SELECT securekv_secure_delete(%L, ''name 1'')',
	'SELECT securekv_prove(%L, ''name 3'')',
	'SELECT securekv_verify(%L)',
	'SELECT securekv_checkpoint(%L)',
	'SELECT packs, raw_bytes, pending_erasure FROM securekv_tables WHERE relation = %L::regclass',
	'SELECT attname FROM pg_stats WHERE tablename = %L']) query;
SELECT securekv_ledger_rows();
SELECT securekv_ledger_path(1, 0);

-- The planner shows statistics to no operator of Bob's.
CREATE FUNCTION peek(text, text) RETURNS bool LANGUAGE plpgsql IMMUTABLE
	AS $$ BEGIN RAISE NOTICE 'saw %', $1; RETURN $1 < $2; END $$;
CREATE OPERATOR <<< (FUNCTION = peek, LEFTARG = text, RIGHTARG = text, RESTRICT = scalarltsel);
SELECT count(*) FROM secret WHERE name <<< 'x';
SELECT count(*) FROM partly WHERE name <<< 'x';
SELECT count(*) FROM guarded WHERE name <<< 'x';

-- Keys can be granted.
SELECT securekv_rekey();
RESET ROLE;
GRANT EXECUTE ON FUNCTION securekv_rekey TO regress_bob;
SET ROLE regress_bob;
SET client_min_messages = warning;
SELECT rows_erased FROM securekv_rekey('1min');
RESET ROLE;

DROP OWNED BY regress_alice, regress_bob;
DROP ROLE regress_alice, regress_bob;
