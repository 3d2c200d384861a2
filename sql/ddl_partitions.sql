-- A partitioned table hands its access method and options to its partitions.
\set VERBOSITY terse
CREATE VIEW family AS
	SELECT relname, CASE relkind WHEN 'r' THEN amname END AS method, reloptions
	FROM pg_class LEFT JOIN pg_am ON pg_am.oid = relam
	WHERE relname ~ '^p' AND relnamespace = 'public'::regnamespace AND relkind IN ('r', 'p') ORDER BY 1;

CREATE TABLE p (id int, at date, tags int[], PRIMARY KEY (id)) PARTITION BY RANGE (id)
	USING securekv WITH (codec = lz4, pack_key = at);
CREATE TABLE p1 PARTITION OF p FOR VALUES FROM (0) TO (10);
CREATE TABLE p2 PARTITION OF p FOR VALUES FROM (10) TO (20) WITH (codec = zlib, fillfactor = 80);
CREATE TABLE p3 PARTITION OF p FOR VALUES FROM (20) TO (30) USING heap;
CREATE TABLE p4 PARTITION OF p FOR VALUES FROM (30) TO (40) PARTITION BY HASH (id);
CREATE TABLE p41 PARTITION OF p4 FOR VALUES WITH (MODULUS 1, REMAINDER 0);
TABLE family;
INSERT INTO p SELECT n, date '2100-01-01' - n, ARRAY[n] FROM generate_series(0, 39) n;
SELECT pg_relation_filenode('p41') AS file \gset

-- Changes reach the securekv partitions, unless ONLY is given.
ALTER TABLE p RESET (pack_key), SET (mode = append);
SELECT pg_relation_filenode('p41') <> :file AS rewritten, count(*) FROM p41;
ALTER TABLE ONLY p SET (codec = none, retain_column = at);
ALTER TABLE p RENAME at TO day;
TABLE family;
ALTER TABLE p SET (pack_key = nothing);
ALTER TABLE p RESET (codec, mode, retain_column);

-- Other index methods, on the parent and on a table that is attached.
CREATE INDEX ON p USING gist (point(tags[1], tags[2]));
ALTER TABLE p SET (plaintext_indexes = on);
CREATE INDEX ON p USING gist (point(tags[1], tags[2]));
CREATE TABLE p5 (LIKE p) USING securekv;
ALTER TABLE p ATTACH PARTITION p5 FOR VALUES FROM (40) TO (50);
ALTER TABLE p5 SET (plaintext_indexes = on);
ALTER TABLE p ATTACH PARTITION p5 FOR VALUES FROM (40) TO (50);
ALTER TABLE p SET (plaintext_indexes = off);
SELECT count(*), sum(id) FROM p;
DROP TABLE p;

-- SET ACCESS METHOD on a parent concerns only the partitions to come.
CREATE TABLE p (id int) PARTITION BY LIST (id);
CREATE TABLE p1 PARTITION OF p FOR VALUES IN (1);
ALTER TABLE p SET ACCESS METHOD securekv;
CREATE TABLE p2 PARTITION OF p FOR VALUES IN (2);
ALTER TABLE p SET ACCESS METHOD no_such_method;
ALTER TABLE p SET ACCESS METHOD heap;
CREATE TABLE p3 PARTITION OF p FOR VALUES IN (3);
ALTER TABLE p SET (codec = lz4);
CREATE TABLE p4 PARTITION OF p FOR VALUES IN (4);
TABLE family;
