-- Sealed GIN, hash, BRIN and GiST indexes through DDL.
SET client_min_messages = warning;
SET default_table_access_method = securekv;
SET enable_seqscan = off;
CREATE EXTENSION btree_gist;

-- The methods of a table's indexes, how many rows each kind of condition finds, and any fault.
CREATE FUNCTION state(tbl regclass, OUT methods text, OUT counts text, OUT faults bigint) LANGUAGE plpgsql AS $$ BEGIN
	SELECT string_agg(amname, ' ' ORDER BY amname) INTO methods
		FROM pg_index JOIN pg_class c ON c.oid = indexrelid JOIN pg_am a ON a.oid = relam WHERE indrelid = tbl;
	EXECUTE format($q$SELECT concat_ws(' ', (SELECT count(*) FROM %1$s WHERE tags @> '{3}'), (SELECT count(*) FROM %1$s WHERE name = 'n7'),
		(SELECT count(*) FROM %1$s WHERE id < 20), (SELECT count(*) FROM %1$s WHERE span && '[10,15)'))$q$, tbl) INTO counts;
	IF securekv_is_encrypted(tbl) THEN
		SELECT count(*) INTO faults FROM securekv_verify(tbl);
	END IF;
END $$;
CREATE VIEW rows AS SELECT g AS id, ('n' || g)::varchar(10) AS name, ARRAY[g % 10] AS tags, int4range(g, g + 1) AS span
	FROM generate_series(1, 100) g;

CREATE TABLE t (LIKE rows, CONSTRAINT apart EXCLUDE USING gist (id WITH =, span WITH &&) WITH (fillfactor = 80, buffering = on));
INSERT INTO t TABLE rows;
CREATE INDEX by_tags ON t USING gin (tags) WITH (fastupdate = off, gin_pending_list_limit = 128);
CREATE INDEX CONCURRENTLY by_name ON t USING hash (name) WITH (fillfactor = 60);
CREATE INDEX by_id ON t USING brin (id) WITH (pages_per_range = 2, autosummarize = on);
SELECT * FROM state('t');
SELECT indexdef, securekv_is_encrypted(indexname::regclass) FROM pg_indexes WHERE tablename = 't' ORDER BY 1;
EXPLAIN (COSTS OFF) SELECT count(*) FROM t WHERE name = 'n7' OR tags && '{1}' OR span @> 5;
INSERT INTO t VALUES (5, 'again', NULL, '[0,9)');
ALTER INDEX by_tags SET (fastupdate = on);
ALTER INDEX by_tags SET (pages_per_range = 1);
INSERT INTO t VALUES (0, 'n7', '{3}', '[11,12)');
REINDEX INDEX by_id;
REINDEX INDEX CONCURRENTLY by_tags;
CLUSTER t USING apart;
SELECT * FROM state('t');

-- A word too long for stock GIN is too long here.
CREATE TABLE long (words text[]);
CREATE INDEX ON long USING gin (words);
INSERT INTO long VALUES (ARRAY[repeat('x', 9000)]);
SELECT count(*) FROM long WHERE words @> ARRAY[repeat('x', 9000)];
\set VERBOSITY sqlstate
INSERT INTO long SELECT ARRAY[string_agg(md5(g::text), '')] FROM generate_series(1, 100) g;
\set VERBOSITY default

-- Copies, rewrites and changes of type.
CREATE TABLE copy (LIKE t INCLUDING INDEXES);
CREATE TABLE heap_copy (LIKE t INCLUDING INDEXES) USING heap;
INSERT INTO copy TABLE t;
SELECT * FROM state('copy') UNION ALL SELECT * FROM state('heap_copy');
SELECT pg_relation_filenode('by_name') AS file \gset
ALTER TABLE t ALTER name TYPE varchar(20);
SELECT pg_relation_filenode('by_name') = :file AS kept_its_file, * FROM state('t');
ALTER TABLE t ALTER id TYPE bigint, ALTER tags TYPE bigint[];
ALTER TABLE t SET UNLOGGED;
VACUUM FULL t;
ALTER TABLE t SET LOGGED;
SELECT * FROM state('t');
BEGIN;
TRUNCATE t;
INSERT INTO t SELECT * FROM rows WHERE id < 12;
SAVEPOINT sealed;
ALTER TABLE t SET ACCESS METHOD heap;
SELECT * FROM state('t');
ROLLBACK TO sealed;
INSERT INTO t SELECT * FROM rows WHERE id = 13;
SELECT * FROM state('t');
ROLLBACK;
ALTER TABLE t SET ACCESS METHOD heap;
SELECT * FROM state('t');
ALTER TABLE t SET ACCESS METHOD securekv;
SELECT * FROM state('t');
CREATE MATERIALIZED VIEW kept AS TABLE rows;
CREATE UNIQUE INDEX ON kept (id);
CREATE INDEX ON kept USING gin (tags);
REFRESH MATERIALIZED VIEW CONCURRENTLY kept;
CREATE TEMP TABLE brief (LIKE t INCLUDING INDEXES);
INSERT INTO brief TABLE rows;
SELECT * FROM state('kept') UNION ALL SELECT * FROM state('brief');

-- A parent adopts its partitions' indexes.
CREATE TABLE p (LIKE rows) PARTITION BY RANGE (id) USING securekv;
CREATE TABLE p1 PARTITION OF p FOR VALUES FROM (0) TO (15);
CREATE INDEX p1_span ON p1 USING gist (span);
CREATE INDEX ON p USING gist (span);
CREATE INDEX ON p USING gin (tags);
CREATE TABLE p2 (LIKE p INCLUDING INDEXES);
ALTER TABLE p ATTACH PARTITION p2 DEFAULT;
CREATE INDEX p_name ON ONLY p USING hash (name);
CREATE INDEX p1_name ON p1 USING securekv_hash (name);
ALTER INDEX p_name ATTACH PARTITION p1_name;
INSERT INTO p TABLE rows;
ALTER TABLE p ALTER tags TYPE bigint[];
SELECT s.* FROM unnest('{p, p1, p2}'::regclass[]) tbl, state(tbl) s;

-- With plaintext_indexes, only our names give sealed indexes, and each index stays what it is.
CREATE TABLE open (LIKE rows) WITH (plaintext_indexes = on);
INSERT INTO open TABLE rows;
CREATE INDEX plain ON open USING hash (name);
CREATE INDEX CONCURRENTLY sealed ON open USING securekv_hash (name);
ALTER TABLE open ALTER name TYPE varchar(20);
REINDEX TABLE CONCURRENTLY open;
ALTER TABLE open ALTER name TYPE varchar(5);
SELECT securekv_is_encrypted('plain') AS plain, securekv_is_encrypted('sealed') AS sealed, * FROM state('open');
ALTER TABLE open RESET (plaintext_indexes);
ALTER TABLE open RESET (plaintext_indexes), ALTER name TYPE varchar(30);
DROP INDEX CONCURRENTLY plain;
ALTER TABLE open RESET (plaintext_indexes);
CREATE INDEX ON heap_copy USING securekv_gin (tags);

-- What a failed concurrent build left behind is emptied.
CREATE TABLE failed (n int);
INSERT INTO failed VALUES (1), (0);
CREATE INDEX CONCURRENTLY ON failed USING gin ((ARRAY[1 / n]));
DELETE FROM failed;
VACUUM failed;
SELECT * FROM securekv_verify('failed');
