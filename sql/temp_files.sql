-- securekv.temp_files = deny stops every way of spilling.
CREATE TABLE t (k integer PRIMARY KEY, v text) USING securekv;
INSERT INTO t SELECT g, md5(g::text) FROM generate_series(1, 8000) g;
CREATE TABLE h USING heap AS TABLE t;
CREATE TABLE p (LIKE t) PARTITION BY RANGE (k);
CREATE TABLE p1 PARTITION OF p DEFAULT USING securekv;
CREATE FUNCTION nothing() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
CREATE TRIGGER keep AFTER INSERT ON p REFERENCING NEW TABLE n EXECUTE FUNCTION nothing();
CREATE FUNCTION all_values() RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE values text[];
BEGIN
	BEGIN
		values := array(SELECT v FROM t);
	EXCEPTION WHEN OTHERS THEN NULL;
	END;
	FOR i IN 1 .. 8000 LOOP RETURN NEXT values[i]; END LOOP;
END $$;
CREATE FUNCTION value_of(integer) RETURNS text LANGUAGE plpgsql
	AS 'BEGIN RETURN (SELECT v FROM t WHERE k = $1); END';
CREATE VIEW through AS TABLE t;
VACUUM ANALYZE t, h;
SET work_mem = 64;
SET hash_mem_multiplier = 1;
SET enable_mergejoin = off;
SET enable_nestloop = off;

SET securekv.temp_files = deny;
SELECT v FROM t ORDER BY v OFFSET 7999;
\set VERBOSITY terse
SELECT v FROM through ORDER BY v OFFSET 7999;
SELECT count(*) FROM t a JOIN t b USING (v);
SELECT count(*) FROM (SELECT DISTINCT v FROM t) s;
SELECT count(DISTINCT v) FROM t;
SELECT max(n) FROM (SELECT count(v) OVER () n FROM t) s;
WITH c AS MATERIALIZED (TABLE t) SELECT count(*) FROM c;
SELECT count(*) FROM all_values();
SELECT value_of(k) FROM h ORDER BY 1 OFFSET 7999;
EXPLAIN (ANALYZE) SELECT v FROM t ORDER BY v;
CREATE TABLE sorted USING securekv AS SELECT v FROM t ORDER BY v;
UPDATE t SET v = v RETURNING v;
INSERT INTO p SELECT g, md5(g::text) FROM (SELECT generate_series(1, 8000) g) s;
COPY p (k) FROM PROGRAM 'seq 8000';
DECLARE held CURSOR WITH HOLD FOR TABLE t;
BEGIN;
DECLARE c CURSOR FOR TABLE t;
FETCH c;
FETCH ALL c;
ROLLBACK;

-- In a worker.
BEGIN;
SET LOCAL parallel_setup_cost = 0;
SET LOCAL parallel_tuple_cost = 0;
SET LOCAL min_parallel_table_scan_size = 0;
SET LOCAL parallel_leader_participation = off;
EXPLAIN (COSTS OFF) SELECT v FROM t ORDER BY v OFFSET 7999;
SELECT v FROM t ORDER BY v OFFSET 7999;
ROLLBACK;

-- What fits in memory, what reads only heap, and our own sealed sorts go on as before.
BEGIN;
SELECT v FROM t ORDER BY v LIMIT 1;
SELECT v FROM h ORDER BY v OFFSET 7999;
SHOW temp_file_limit;
COMMIT;
SET maintenance_work_mem = '1MB';
DO $$ BEGIN PERFORM FROM t LIMIT 1; CREATE INDEX ON t (v, sha512(v::bytea), sha384(v::bytea)); END $$;

-- The user's own limit still holds, with its own message.
SET temp_file_limit = '8kB';
\set VERBOSITY sqlstate
SELECT v FROM h ORDER BY v OFFSET 7999;
SELECT translate(:'LAST_ERROR_MESSAGE', '"', '') AS message \gset
\echo :message
DO $$ BEGIN PERFORM FROM t LIMIT 1; CREATE INDEX ON t (v, sha512(v::bytea), sha384(v::bytea)); END $$;
SELECT translate(:'LAST_ERROR_MESSAGE', '"', '') AS message \gset
\echo :message
\set VERBOSITY terse
SHOW temp_file_limit;
RESET temp_file_limit;

-- Only a superuser may lift it.
CREATE ROLE regress_spiller;
SET ROLE regress_spiller;
SET securekv.temp_files = allow;
RESET ROLE;
DROP ROLE regress_spiller;
SET securekv.temp_files = allow;
SELECT v FROM t ORDER BY v OFFSET 7999;
SELECT count(*) FROM all_values();
DECLARE held CURSOR WITH HOLD FOR TABLE t;
