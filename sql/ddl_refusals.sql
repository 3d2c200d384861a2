-- DDL that would leak or lose rows.
CREATE TABLE t (id int PRIMARY KEY, tags int[], span int4range) USING securekv;
INSERT INTO t SELECT n, ARRAY[n], int4range(n, n + 1) FROM generate_series(1, 100) n;

-- Index methods and classes that have no sealed form.
CREATE INDEX ON t USING gist (point(id, id));
\set VERBOSITY terse
CREATE INDEX ON t USING gist (span, point(id, id));
CREATE INDEX CONCURRENTLY ON t USING spgist (span);
CREATE INDEX ON t USING brin (span);
CREATE INDEX ON t USING brin (id int4_bloom_ops);
CREATE INDEX ON t USING securekv_gist (point(id, id));
ALTER TABLE t ADD EXCLUDE USING spgist (span WITH &&);
CREATE TABLE bad (area box, EXCLUDE USING gist (area WITH &&)) USING securekv;
SELECT count(*) FROM pg_index WHERE indrelid = 't'::regclass;

ALTER TABLE t SET (plaintext_indexes = on, fillfactor = 90), ADD EXCLUDE USING spgist (span WITH &&);
CREATE INDEX t_tags ON t USING gin (tags);
INSERT INTO t VALUES (0, NULL, '[5,7)');
SET enable_seqscan = off;
SELECT id FROM t WHERE tags @> '{42}';
RESET enable_seqscan;
CREATE TABLE bad (LIKE t INCLUDING INDEXES) USING securekv;
ALTER TABLE t RESET (plaintext_indexes);
DROP INDEX t_tags;
ALTER TABLE t SET (plaintext_indexes = off), DROP CONSTRAINT t_span_excl;

-- The setting is only a default.
SET securekv.plaintext_indexes = on;
CREATE INDEX t_space ON t USING spgist (span);
ALTER TABLE t RESET (plaintext_indexes);
CREATE INDEX t_space ON t USING spgist (span);
DROP INDEX t_space;
RESET securekv.plaintext_indexes;

-- A heap table that has such an index.
CREATE TABLE h (id int, tags int[]);
CREATE INDEX ON h USING gist (point(tags[1], tags[2]));
ALTER TABLE h SET ACCESS METHOD securekv;
ALTER TABLE h SET ACCESS METHOD securekv, SET (plaintext_indexes = on);
ALTER TABLE h SET ACCESS METHOD heap, ALTER tags TYPE bigint[];
SELECT reloptions FROM pg_class WHERE oid = 'h'::regclass;

-- Rewriting a companion by itself.  Its name has an OID in it.
SELECT reltoastrelid::regclass AS companion FROM pg_class WHERE oid = 't'::regclass \gset
\set VERBOSITY sqlstate
VACUUM FULL :companion;
SELECT split_part(:'companion', '.', 2) || '_index' AS index \gset
CLUSTER :companion USING :index;
SELECT count(*) FROM t;

-- Publishing.
\set VERBOSITY default
CREATE PUBLICATION pub FOR TABLE t;
\set VERBOSITY terse
CREATE PUBLICATION pub FOR ALL TABLES;
CREATE PUBLICATION pub FOR TABLES IN SCHEMA public;
CREATE SCHEMA published;
CREATE TABLE parent (LIKE t) PARTITION BY RANGE (id);
CREATE PUBLICATION pub FOR TABLE h, parent, TABLES IN SCHEMA published;
ALTER PUBLICATION pub ADD TABLE t;
ALTER PUBLICATION pub SET TABLE t;
ALTER TABLE t SET SCHEMA published;
ALTER TABLE parent ATTACH PARTITION t DEFAULT;
CREATE TABLE part PARTITION OF parent DEFAULT USING securekv;
CREATE TABLE published.t (id int) USING securekv;
CREATE TABLE published.t USING securekv AS SELECT 1;
ALTER TABLE h SET ACCESS METHOD securekv, SET (plaintext_indexes = on);
CREATE UNLOGGED TABLE published.u (id int) USING securekv;
INSERT INTO published.u VALUES (1);
ALTER TABLE published.u SET LOGGED;

-- Should a race get past those checks, writes fail.
UPDATE pg_publication SET puballtables = true;
\c
INSERT INTO t VALUES (0);
UPDATE t SET tags = NULL;
DELETE FROM t;
UPDATE pg_publication SET puballtables = false;
DROP PUBLICATION pub;
\c
INSERT INTO t VALUES (0);
SELECT count(*), count(tags) FROM t;
