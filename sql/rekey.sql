-- securekv_rekey(): what it counts, where it may be called, and by whom.
CREATE TABLE t (id int PRIMARY KEY, v text) USING securekv;
CREATE INDEX ON t (v);
INSERT INTO t SELECT i, md5(i::text) FROM generate_series(1, 5000) i;
SELECT generation, rows_erased, rows_pending FROM securekv_rekey('3min');
SET client_min_messages = warning;

-- With nothing dead, no key is replaced.
SELECT * FROM securekv_rekey('3min');

-- Deleted, superseded and aborted rows.
DELETE FROM t WHERE id <= 3;
UPDATE t SET v = 'new' WHERE id IN (10, 11);
BEGIN;
INSERT INTO t VALUES (-1, 'aborted');
ROLLBACK;
SELECT rows_erased, rows_pending, keys_replaced > 0 AS replaced FROM securekv_rekey('3min');
SELECT generation, store_generation FROM securekv_keys;
SELECT count(*) FROM t;

-- Rows that VACUUM purged are erased, and counted, by the next rekey.
DELETE FROM t WHERE id = 20;
VACUUM t;
SELECT rows_erased FROM securekv_rekey('3min');
SELECT rows_erased FROM securekv_rekey('3min');

-- The session's own temporary tables are purged.
CREATE TEMP TABLE scratch (id int PRIMARY KEY) USING securekv;
INSERT INTO scratch VALUES (1), (2);
DELETE FROM scratch WHERE id = 1;
SELECT rows_erased FROM securekv_rekey('3min');
TABLE scratch;

-- Callers of other shapes.
SELECT (securekv_rekey('3min')).rows_pending FROM generate_series(1, 2);
SELECT r.rows_pending, (SELECT count(*) FROM t) FROM securekv_rekey('3min') r;
CREATE TABLE history (generation bigint) USING heap;
INSERT INTO history SELECT generation FROM securekv_rekey('3min');
DO $$ BEGIN DELETE FROM t WHERE id = 30; COMMIT; PERFORM securekv_rekey('3min'); END $$;
PREPARE again AS SELECT rows_erased FROM securekv_rekey($1);
EXECUTE again('3min');

-- A rekey stands though its statement fails.
SELECT generation AS before FROM securekv_keys \gset
SELECT 1 / rows_pending FROM securekv_rekey('3min');
SELECT generation - :before AS generations, store_generation - :before AS advanced FROM securekv_keys;

-- What a table loses shows as pending until a rekey, though no dead row is left to count.
CREATE TABLE loser (id int, a int, b int, c int) USING securekv;
CREATE INDEX loser_a ON loser (a);
CREATE INDEX loser_b ON loser (b);
INSERT INTO loser VALUES (1, 1, 1, 1), (2, 2, 2, 2);
CREATE VIEW pending AS SELECT relation, pending_erasure FROM securekv_tables WHERE pending_erasure > 0;
PREPARE erase AS SELECT rows_pending FROM securekv_rekey('3min');
\pset format unaligned
\pset tuples_only on
TABLE pending;
DROP INDEX loser_a;
TABLE pending;
EXECUTE erase;
TABLE pending;
DROP INDEX CONCURRENTLY loser_b;
TABLE pending;
EXECUTE erase;
ALTER TABLE loser DROP c;
VACUUM loser;
TABLE pending;
EXECUTE erase;
DELETE FROM loser WHERE id = 1;
VACUUM FULL loser;
TABLE pending;
EXECUTE erase;
TRUNCATE loser;
TABLE pending;
EXECUTE erase;
TABLE pending;
\pset format aligned
\pset tuples_only off

-- Refusals.  A transaction that has written could still bring back files that it has dropped.
BEGIN;
SELECT securekv_rekey();
ROLLBACK;
\set SHOW_CONTEXT never
DO $$ BEGIN TRUNCATE t; PERFORM securekv_rekey(); END $$;
DO $$ BEGIN PERFORM securekv_rekey('3min'); TRUNCATE t; PERFORM securekv_rekey(); END $$;
SELECT count(*) FROM t;
SELECT securekv_rekey('-1s');
SELECT securekv_rekey(NULL);
SET default_transaction_read_only = on;
SELECT securekv_rekey();
RESET default_transaction_read_only;

-- It can be granted, and then covers tables that the caller cannot read.
CREATE ROLE regress_eraser;
DELETE FROM t WHERE id = 40;
SET ROLE regress_eraser;
SELECT securekv_rekey();
TABLE securekv_rekey_progress;
RESET ROLE;
GRANT EXECUTE ON FUNCTION securekv_rekey TO regress_eraser;
SET ROLE regress_eraser;
SELECT rows_erased FROM securekv_rekey('1000 years');
RESET ROLE;
DROP OWNED BY regress_eraser;
DROP ROLE regress_eraser;
SELECT count(*) FROM securekv_rekey_progress;
