-- A purge removes the entries of dead rows from every index, also when a key cannot be recomputed.
-- A rekey purges, and unlike VACUUM makes no pass over the indexes itself.
SET default_table_access_method = securekv;
SET enable_seqscan = off;
SET enable_indexscan = off;
\pset tuples_only on
\pset format unaligned

-- A bitmap index scan counts entries, dead or alive.
CREATE FUNCTION entries(condition text) RETURNS int LANGUAGE plpgsql AS $$
DECLARE
	plan jsonb;
BEGIN
	EXECUTE 'EXPLAIN (ANALYZE, FORMAT JSON) SELECT * FROM ' || condition INTO plan;
	RETURN jsonb_path_query_first(plan, '$.** ? (@."Node Type" == "Bitmap Index Scan")."Actual Rows"')::numeric;
END $$;

-- Shows the sweeps of whole indexes, which are reported at this level.
\set purge 'SET client_min_messages = debug1; SELECT rows_erased FROM securekv_rekey(); RESET client_min_messages;'

CREATE TABLE t (k int, a text, b int, hot int) WITH (fillfactor = 50);
CREATE INDEX ON t (a) INCLUDE (b);
CREATE INDEX ON t (b) WHERE k > 500;
CREATE INDEX ON t ((k % 7));
CREATE INDEX ON t ((1000 / b)) WHERE b <> 0;
INSERT INTO t SELECT g, 'v' || g % 40, g % 100, 0 FROM generate_series(1, 1000) g;
CREATE VIEW counts AS SELECT entries($$t WHERE a > ''$$) a, entries('t WHERE b >= 0 AND k > 500') b,
	entries('t WHERE k % 7 >= 0') c, entries('t WHERE 1000 / b >= 0 AND b <> 0') d;
SELECT * FROM counts;

-- An entry that a live version shares stays; it goes with the last version of its chain.
UPDATE t SET hot = 1 WHERE k % 10 = 1;
:purge
SELECT * FROM counts;
DELETE FROM t WHERE k % 10 IN (0, 1);
UPDATE t SET a = 'new' WHERE k % 10 = 2;
SELECT * FROM counts;
:purge
SELECT * FROM counts;
DROP TABLE t CASCADE;

-- A function that has changed, or now fails, and a predicate that has changed.
CREATE TABLE t (k int);
CREATE FUNCTION f(int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN $1; END';
CREATE INDEX by_f ON t (f(k));
CREATE INDEX if_f ON t ((-k)) WHERE f(k) > 0;
INSERT INTO t SELECT generate_series(1, 100);
DELETE FROM t WHERE k <= 10;
CREATE OR REPLACE FUNCTION f(int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN -$1; END';
:purge
SELECT entries('t WHERE f(k) > -9999');
DELETE FROM t WHERE k <= 20;
CREATE OR REPLACE FUNCTION f(int) RETURNS int IMMUTABLE LANGUAGE plpgsql
	AS 'BEGIN RETURN $1 + 0 / ($1 - 15); END';
:purge
SELECT entries('t WHERE f(k) > -9999');
DROP INDEX by_f;
SELECT entries('t WHERE -k < 0 AND f(k) > 0');
DROP TABLE t;

-- A comparison that has changed: the purge needs none.
CREATE FUNCTION compare(int, int) RETURNS int IMMUTABLE LANGUAGE plpgsql
	AS 'BEGIN RETURN btint4cmp($1, $2); END';
CREATE OPERATOR CLASS fickle FOR TYPE int USING btree AS OPERATOR 1 <, OPERATOR 2 <=, OPERATOR 3 =,
	OPERATOR 4 >=, OPERATOR 5 >, FUNCTION 1 compare(int, int);
CREATE TABLE t (k int);
INSERT INTO t SELECT generate_series(1, 100);
CREATE INDEX by_k ON t (k fickle);
DELETE FROM t WHERE k = 90;
:purge
SELECT entries('t WHERE k > 0');
DELETE FROM t WHERE k = 10;
CREATE OR REPLACE FUNCTION compare(int, int) RETURNS int IMMUTABLE LANGUAGE plpgsql
	AS 'BEGIN RETURN btint4cmp($2, $1); END';
:purge
CREATE OR REPLACE FUNCTION compare(int, int) RETURNS int IMMUTABLE LANGUAGE plpgsql
	AS 'BEGIN RETURN btint4cmp($1, $2); END';
SELECT entries('t WHERE k > 0');
\set VERBOSITY terse
DROP TABLE t;

-- What a failed concurrent build left behind is emptied.
CREATE TABLE t (k int);
INSERT INTO t VALUES (1), (1), (2);
CREATE UNIQUE INDEX CONCURRENTLY failed ON t (k);
DELETE FROM t WHERE k = 2;
:purge
