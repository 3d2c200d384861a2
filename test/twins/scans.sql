-- Rows are loaded in key order, so both methods return them alike.
CREATE TABLE t (k integer PRIMARY KEY, a integer, b text);
CREATE TABLE keyless (k integer, a integer, b text);
INSERT INTO t SELECT g, g % 97, md5(g::text) FROM generate_series(1, 20000) g;
INSERT INTO keyless TABLE t;
CREATE INDEX ON t (a);
DELETE FROM t WHERE k % 10 = 0 OR k BETWEEN 5000 AND 9000;
DELETE FROM keyless WHERE k % 10 = 0 OR k BETWEEN 5000 AND 9000;

-- Cursors, both ways and past both ends
BEGIN;
DECLARE c SCROLL CURSOR FOR SELECT * FROM t;
DECLARE d SCROLL CURSOR FOR SELECT * FROM keyless;
DECLARE e SCROLL CURSOR FOR SELECT * FROM t WHERE k BETWEEN 4990 AND 9010 ORDER BY k DESC;
DECLARE held SCROLL CURSOR WITH HOLD FOR SELECT * FROM t WHERE k < 30;
DELETE FROM t WHERE k = 2;
SELECT format(move, name) FROM unnest('{c, d, e}'::text[]) name, unnest(ARRAY[
	'FETCH BACKWARD 1 %s', 'FETCH 2 %s', 'FETCH BACKWARD 3 %s', 'FETCH 1 %s', 'MOVE 4497 %s',
	'FETCH 3 %s', 'FETCH BACKWARD 3 %s', 'FETCH RELATIVE 0 %s', 'MOVE ALL %s', 'FETCH 1 %s',
	'FETCH BACKWARD 2 %s', 'MOVE BACKWARD ALL %s', 'FETCH LAST %s', 'FETCH ABSOLUTE 7 %s'])
	WITH ORDINALITY m (move, n) ORDER BY name, n \gexec
COMMIT;
FETCH 3 held;
FETCH LAST held;
CLOSE held;

-- WHERE CURRENT OF
BEGIN;
DECLARE c CURSOR FOR SELECT * FROM t;
DECLARE d CURSOR FOR SELECT b FROM t WHERE k BETWEEN 100 AND 110;
DECLARE e CURSOR FOR SELECT k FROM keyless WHERE k > 50 FOR UPDATE;
FETCH 2 c;
UPDATE t SET a = -1 WHERE CURRENT OF c RETURNING *;
UPDATE t SET k = -3 WHERE CURRENT OF c RETURNING *;
FETCH d;
DELETE FROM t WHERE CURRENT OF d RETURNING *;
DELETE FROM t WHERE CURRENT OF d RETURNING *;
FETCH e;
UPDATE keyless SET b = 'current' WHERE CURRENT OF e RETURNING *;
FETCH e;
COMMIT;

CREATE VIEW sums AS
	SELECT count(*), sum(k) AS k, sum(a) AS a, sum(hashtext(b)) AS b FROM t UNION ALL
	SELECT count(*), sum(k), sum(a), sum(hashtext(b)) FROM keyless ORDER BY 1, 2;
TABLE sums;

-- Rescans
SELECT g, (SELECT count(*) FROM keyless WHERE a = g), (SELECT min(k) FROM t WHERE k > g * 2500)
	FROM generate_series(1, 4) g;

-- TID scans
SELECT * FROM t WHERE ctid = (SELECT ctid FROM t WHERE k = 777);
SELECT * FROM t WHERE ctid IN ('(0,1)', '(0,10)', '(0,0)', '(0,999)', '(99999,1)');
SELECT k FROM keyless WHERE ctid > '(0,3)' AND ctid <= '(0,12)';
SELECT count(*), sum(k) FROM t WHERE ctid >= '(0,0)';
SELECT count(*) FROM t x JOIN t y ON x.ctid = y.ctid AND x.b = y.b WHERE x.a = 5;
BEGIN;
DECLARE c SCROLL CURSOR FOR SELECT k, b FROM keyless WHERE ctid < '(0,6)';
FETCH ALL c;
FETCH BACKWARD 2 c;
COMMIT;

-- Sample scans
SELECT count(*), sum(k) FROM t TABLESAMPLE SYSTEM (100);
SELECT count(*), sum(k) FROM keyless TABLESAMPLE BERNOULLI (100);
SELECT count(*) FROM t TABLESAMPLE BERNOULLI (0);
SELECT count(*) BETWEEN 1200 AND 1700 AS tenth, bool_and(b = md5(abs(k)::text)) AS whole
	FROM t TABLESAMPLE BERNOULLI (10) REPEATABLE (1);
SELECT (SELECT sum(k) FROM t TABLESAMPLE SYSTEM (40) REPEATABLE (2)) =
	(SELECT sum(k) FROM t TABLESAMPLE SYSTEM (40) REPEATABLE (2)) AS repeatable;

-- Bitmap scans, exact and lossy
SET enable_seqscan = off;
SET enable_indexscan = off;
SELECT count(*), sum(hashtext(b)) FROM t WHERE a < 40 OR k < 100;
SET work_mem = 64;
SELECT count(*), sum(hashtext(b)) FROM t WHERE a < 90 AND k > 100;
RESET ALL;

-- Parallel scans
SET parallel_setup_cost = 0;
SET parallel_tuple_cost = 0;
SET min_parallel_table_scan_size = 0;
SET min_parallel_index_scan_size = 0;
CREATE FUNCTION workers(query text) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE plan text;
BEGIN
	EXECUTE 'EXPLAIN (ANALYZE, FORMAT JSON) ' || query INTO plan;
	RETURN plan ~ '"Parallel Aware": true' AND plan ~ '"Workers Launched": [1-9]';
END $$;
SELECT workers('SELECT sum(hashtext(b)) FROM t'), workers('SELECT sum(hashtext(b)) FROM keyless');
TABLE sums;
SET parallel_leader_participation = off;
TABLE sums;
SELECT count(*) FROM t JOIN keyless USING (b);
SET enable_material = off;
SELECT * FROM (SELECT count(b) FROM t) s RIGHT JOIN (VALUES (1), (2), (3)) v (x) ON true;
CREATE TABLE copied AS SELECT * FROM t WHERE a < 50;
SELECT count(*), sum(hashtext(b)) FROM copied;
RESET ALL;

-- VACUUM, freezing, and the reuse of TIDs
VACUUM t, keyless;
INSERT INTO t SELECT g, 0, 'again' FROM generate_series(5000, 6000) g;
INSERT INTO keyless SELECT g, 0, 'again' FROM generate_series(5000, 6000) g;
TABLE sums;
VACUUM (FREEZE, ANALYZE) t, keyless;
SELECT c.relname, c.reltuples, age(c.relfrozenxid) < 5 AS frozen, c.relallvisible > 0 AS visible,
	age(toast.relfrozenxid) < 5 AS toast_frozen
	FROM pg_class c JOIN pg_class toast ON toast.oid = c.reltoastrelid
	WHERE c.oid IN ('t'::regclass, 'keyless'::regclass) ORDER BY 1;
TABLE sums;
SELECT count(*), sum(a) FROM t WHERE a BETWEEN 3 AND 5;
DELETE FROM keyless;
VACUUM keyless;
SELECT pg_relation_size('keyless');
INSERT INTO keyless VALUES (1, 1, 'first');
TABLE sums;
