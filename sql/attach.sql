-- Tables that are attached to a securekv parent after they were made.
CREATE TABLE parent (id int, at date) PARTITION BY LIST (id)
	WITH (pack_key = 'at, id', retain = '30 days', retain_column = at);
CREATE TABLE heap_parent (LIKE parent) PARTITION BY LIST (id);
CREATE TABLE ancestor (LIKE parent) USING securekv WITH (codec = lz4);
SELECT format('CREATE TABLE heap_%s (LIKE parent)', i) FROM generate_series(1, 7) i \gexec
SELECT format('CREATE TABLE ours_%s (LIKE parent) USING securekv', i) FROM generate_series(1, 5) i \gexec
CREATE TABLE branch (LIKE parent) PARTITION BY LIST (id);
CREATE TABLE twig PARTITION OF branch DEFAULT;

-- Without the switch nothing changes, but not silently.
ALTER TABLE parent ATTACH PARTITION heap_1 FOR VALUES IN (1);
ALTER TABLE parent ATTACH PARTITION ours_1 FOR VALUES IN (11);
\set VERBOSITY terse
ALTER TABLE heap_2 INHERIT ancestor;
ALTER TABLE heap_parent ATTACH PARTITION heap_3 FOR VALUES IN (3);

-- Under it, empty tables without options become like the parent.
SET securekv.transparent = on;
ALTER TABLE parent ATTACH PARTITION heap_4 FOR VALUES IN (4);
ALTER TABLE parent ATTACH PARTITION ours_2 FOR VALUES IN (12);
ALTER TABLE parent ATTACH PARTITION branch FOR VALUES IN (20);
ALTER TABLE heap_5 INHERIT ancestor;

-- Not those with rows or options, nor one that a dump restores, nor one that fails to attach.
INSERT INTO heap_6 VALUES (6, '2000-01-01');
ALTER TABLE parent ATTACH PARTITION heap_6 FOR VALUES IN (6);
INSERT INTO ours_3 VALUES (13, '2000-01-01');
ALTER TABLE parent ATTACH PARTITION ours_3 FOR VALUES IN (13);
ALTER TABLE ours_4 SET (codec = none);
ALTER TABLE parent ATTACH PARTITION ours_4 FOR VALUES IN (14);
ALTER TABLE ONLY parent ATTACH PARTITION ours_5 FOR VALUES IN (15);
ALTER TABLE parent ATTACH PARTITION heap_7 FOR VALUES IN (1);
ALTER TABLE parent ATTACH PARTITION missing FOR VALUES IN (8);

-- Nor one of another owner.
CREATE ROLE regress_attacher;
ALTER TABLE parent OWNER TO regress_attacher;
SET ROLE regress_attacher;
ALTER TABLE parent ATTACH PARTITION heap_7 FOR VALUES IN (7);
RESET ROLE;
RESET securekv.transparent;

SELECT relname, securekv_is_encrypted(oid), reloptions FROM pg_class
	WHERE relname ~ '^(heap_\d|ours_\d|branch|twig)$' ORDER BY relname;
DROP TABLE parent, heap_parent, heap_2, heap_5, heap_7, ancestor;
DROP ROLE regress_attacher;
