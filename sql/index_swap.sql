-- Every btree on a securekv table is ours, by whatever route, and core takes it for a btree.
SET default_table_access_method = securekv;
CREATE FUNCTION methods(tbl regclass) RETURNS TABLE (index name, method name) LANGUAGE sql AS $$
	SELECT c.relname, a.amname FROM pg_index i JOIN pg_class c ON c.oid = i.indexrelid
	JOIN pg_am a ON a.oid = c.relam
	WHERE i.indrelid = tbl OR i.indrelid IN (SELECT relid FROM pg_partition_tree(tbl)) ORDER BY 1 $$;
\pset tuples_only on
\pset format unaligned

CREATE TABLE t (id int PRIMARY KEY, a int UNIQUE, b varchar(9), c int, EXCLUDE (c WITH =));
CREATE INDEX t_b ON t USING btree (b text_pattern_ops) WITH (fillfactor = 50);
CREATE INDEX CONCURRENTLY t_a_b ON t (a, b) WHERE c > 0;
INSERT INTO t SELECT g, g, g, g FROM generate_series(1, 100) g;
REINDEX TABLE CONCURRENTLY t;
SELECT indexdef FROM pg_indexes WHERE tablename = 't' ORDER BY 1;

-- What a dump says, and what LIKE copies, works on either kind of table.
CREATE TABLE dumped (a int, b int, EXCLUDE USING securekv_btree (a WITH =));
CREATE INDEX ON dumped USING securekv_btree (b);
ALTER TABLE dumped ADD EXCLUDE USING securekv_btree (b WITH =);
SELECT * FROM methods('dumped');
CREATE TABLE plain (LIKE dumped INCLUDING ALL) USING heap;
CREATE INDEX ON plain USING securekv_btree (a);
SELECT * FROM methods('plain');

-- ALTER COLUMN TYPE defines indexes anew: on the same file if there is no rewrite.
SELECT pg_relation_filenode('t_b') AS old_file \gset
ALTER TABLE t ALTER b TYPE varchar(20);
SELECT pg_relation_filenode('t_b') = :old_file;
ALTER TABLE t ALTER c TYPE bigint, ALTER id TYPE bigint;
ALTER TABLE t ALTER b TYPE int USING 1 / 0;
SELECT * FROM methods('t');
INSERT INTO t VALUES (0, 0, '0', 7);
CREATE TYPE pair AS (x int, y int);
CREATE TABLE typed OF pair;
CREATE INDEX ON typed ((x + 1));
ALTER TYPE pair ALTER ATTRIBUTE x TYPE bigint CASCADE;
SELECT * FROM methods('typed');

-- An event trigger can use such an index until then.
CREATE TABLE watched (k int UNIQUE);
CREATE FUNCTION watch() RETURNS event_trigger LANGUAGE plpgsql AS $$
BEGIN
	INSERT INTO watched SELECT coalesce(max(k), 0) + 1 FROM watched ON CONFLICT DO NOTHING;
END $$;
CREATE EVENT TRIGGER watch ON ddl_command_start WHEN TAG IN ('ALTER TABLE') EXECUTE FUNCTION watch();
ALTER TABLE watched ALTER k TYPE int;
ALTER TABLE watched ALTER k TYPE bigint;
DROP EVENT TRIGGER watch;
INSERT INTO watched VALUES (2);

-- SET EXPRESSION, where the server has it, defines indexes anew too.
CREATE TABLE generated (a int, b int GENERATED ALWAYS AS (a) STORED);
CREATE INDEX ON generated (b);
SELECT current_setting('server_version_num')::int >= 170000 AS has_set_expression \gset
\if :has_set_expression
ALTER TABLE generated ALTER b SET EXPRESSION AS (-a);
\endif
SELECT * FROM methods('generated');

-- USING INDEX, also when the statement goes on to drop or rebuild indexes.
CREATE UNIQUE INDEX t_new_key ON t (a, id);
ALTER TABLE t DROP CONSTRAINT t_pkey, ADD CONSTRAINT t_pkey PRIMARY KEY USING INDEX t_new_key,
	ALTER c TYPE int;
SELECT * FROM methods('t');

CREATE TABLE adopting (k int);
CREATE UNIQUE INDEX adopted ON adopting (k);
ALTER TABLE adopting ADD PRIMARY KEY USING INDEX adopted, ALTER k TYPE bigint;
SELECT * FROM methods('adopting');

-- Even the empty index on a companion may be built in parallel.
SET min_parallel_table_scan_size = 0;
CREATE TABLE in_parallel (k int);
RESET min_parallel_table_scan_size;

-- SET ACCESS METHOD takes the indexes along, both ways.
ALTER TABLE t SET ACCESS METHOD heap;
SELECT DISTINCT method FROM methods('t');
INSERT INTO t VALUES (0, 1);
SET client_min_messages = warning;
ALTER TABLE t SET ACCESS METHOD securekv, ADD UNIQUE (b);
SELECT DISTINCT method FROM methods('t');
INSERT INTO t VALUES (0, 1);

-- So does its rollback, though the relation cache keeps the routines of a new index.
BEGIN;
CREATE TABLE fresh (k int PRIMARY KEY);
INSERT INTO fresh VALUES (1);
SAVEPOINT s;
ALTER TABLE fresh SET ACCESS METHOD heap;
SAVEPOINT inner_one;
ALTER TABLE fresh SET ACCESS METHOD securekv;
RELEASE inner_one;
ALTER TABLE fresh SET ACCESS METHOD heap;
INSERT INTO fresh VALUES (2);
ROLLBACK TO s;
INSERT INTO fresh VALUES (2);
SELECT * FROM methods('fresh');
COMMIT;
INSERT INTO fresh VALUES (2);
BEGIN;
REINDEX TABLE fresh;
SAVEPOINT s;
ALTER TABLE fresh SET ACCESS METHOD heap;
ROLLBACK TO s;
INSERT INTO fresh VALUES (3);
COMMIT;
INSERT INTO fresh VALUES (3);
RESET client_min_messages;

-- Partitioned indexes stay btrees, and adopt those of the partitions.
CREATE TABLE p (k int, r text, v int) PARTITION BY RANGE (k);
CREATE TABLE p1 PARTITION OF p FOR VALUES FROM (0) TO (10);
CREATE TABLE p2 PARTITION OF p FOR VALUES FROM (10) TO (20) USING heap;
CREATE TABLE p3 (v int, r text, k int) PARTITION BY LIST (r);
CREATE TABLE p3a PARTITION OF p3 FOR VALUES IN ('a');
CREATE TABLE p3b PARTITION OF p3 DEFAULT PARTITION BY HASH (k);
CREATE TABLE p3b0 PARTITION OF p3b FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE p3b1 PARTITION OF p3b FOR VALUES WITH (MODULUS 2, REMAINDER 1);
CREATE INDEX own_p1 ON p1 (v);
CREATE INDEX own_p3a ON p3a (v);
ALTER TABLE p1 ADD CONSTRAINT own_key UNIQUE (k, r);
CREATE INDEX ON p (v);
ALTER TABLE p ADD UNIQUE (k, r);
ALTER TABLE p ATTACH PARTITION p3 FOR VALUES FROM (20) TO (90);
CREATE INDEX p_r ON ONLY p (r);
CREATE INDEX p1_r ON p1 (r);
ALTER INDEX p_r ATTACH PARTITION p1_r;
DROP INDEX p_r;
ALTER TABLE p ALTER v TYPE bigint;
SELECT * FROM methods('p');

-- ON CONFLICT finds every partition, and locks only those that it writes.
CREATE TABLE p4 PARTITION OF p FOR VALUES FROM (100) TO (110);
INSERT INTO p SELECT k, r, 0 FROM generate_series(0, 89) k, unnest('{a, b}'::text[]) r
	ON CONFLICT DO NOTHING;
INSERT INTO p SELECT k, r, 1 FROM generate_series(0, 89) k, unnest('{a, b, NULL}'::text[]) r
	ON CONFLICT (k, r) DO UPDATE SET v = p.v + 5;
SELECT v, count(*) FROM p GROUP BY v ORDER BY v;
INSERT INTO p VALUES (90, 'a', 0) ON CONFLICT DO NOTHING;
BEGIN;
INSERT INTO p VALUES (25, 'a', 0) ON CONFLICT (k, r) DO UPDATE SET v = -1 RETURNING *;
SELECT relname FROM pg_locks JOIN pg_class c ON c.oid = relation
	WHERE pid = pg_backend_pid() AND relname ~ '^p\d' AND relkind IN ('r', 'p') ORDER BY 1;
COMMIT;
CREATE TABLE e (k int, v int) PARTITION BY LIST ((k % 2));
CREATE TABLE e0 PARTITION OF e (UNIQUE (k)) FOR VALUES IN (0, NULL);
CREATE TABLE e1 PARTITION OF e (UNIQUE (k)) FOR VALUES IN (1);
INSERT INTO e VALUES (NULL), (1), (1), (2), (2) ON CONFLICT DO NOTHING RETURNING k;

-- A concurrent REFRESH needs a unique btree, and plans queries while it has one.
CREATE MATERIALIZED VIEW m AS SELECT id, a FROM t;
CREATE UNIQUE INDEX ON m (id);
UPDATE t SET a = -a WHERE id < 3;
REFRESH MATERIALIZED VIEW CONCURRENTLY m;
SELECT * FROM m WHERE a < 0 ORDER BY id;
SELECT * FROM methods('m');

-- A row comparison is an index condition, even in a statement that plans and invalidates.
SET enable_seqscan = off;
CREATE TABLE pairs (a int, b int, c int);
CREATE INDEX pairs_a_b ON pairs (a, b);
INSERT INTO pairs SELECT g / 10, g % 10 FROM generate_series(0, 99) g;
CREATE FUNCTION meddle(x int) RETURNS int LANGUAGE plpgsql AS $$
DECLARE
	n int;
BEGIN
	UPDATE pg_class SET relpages = x WHERE oid = 'pairs_a_b'::regclass;
	EXECUTE 'SELECT count(*) FROM pairs WHERE (a, b) < (0, $1)' INTO n USING x;
	RETURN n;
END $$;
EXPLAIN (COSTS OFF) SELECT a, b FROM pairs WHERE (a, b) > (9, 7) ORDER BY a, b;
UPDATE pairs SET c = meddle(b) WHERE (a, b) > (9, 7) RETURNING *;
UPDATE pairs SET c = 1 / (b - 9) WHERE (a, b) > (9, 7);
SELECT count(*) FROM pairs WHERE a = 1;

-- An unlogged table's index, and a temporary one's.
CREATE UNLOGGED TABLE u (k int UNIQUE);
CREATE TEMP TABLE temporary_one (k int UNIQUE) ON COMMIT DELETE ROWS;
INSERT INTO temporary_one VALUES (1);
INSERT INTO temporary_one VALUES (1), (1);
ALTER TABLE u SET LOGGED;
SELECT * FROM methods('u') UNION ALL SELECT * FROM methods('temporary_one');

-- With its method gone, an index is refused rather than left a btree.
BEGIN;
UPDATE pg_am SET amname = 'renamed' WHERE amname = 'securekv_btree';
CREATE INDEX ON u (k);
ROLLBACK;

-- BRIN's costing hands the statistics hooks a struct that it has not initialized.
CREATE TABLE ranged (a int) WITH (plaintext_indexes = on);
INSERT INTO ranged SELECT generate_series(1, 1000);
CREATE INDEX ON ranged USING brin (a);
CREATE INDEX ON ranged USING brin ((-a));
ANALYZE ranged;
SELECT a FROM ranged WHERE a = 1 OR -a = -2 ORDER BY a;
