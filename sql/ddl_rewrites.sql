-- When DDL rewrites a table, and what conversion leaves behind.
\set VERBOSITY terse
CREATE TABLE t (a int, b int, c varchar(40)) USING securekv;
INSERT INTO t SELECT n * 7 % 2003, n * 11 % 2003, md5(n::text) FROM generate_series(1, 2002) n;
ALTER TABLE t ADD filler text DEFAULT md5(random()::text);

-- A scan of more than one page follows the pack key.
CREATE FUNCTION try(ddl text, OUT rewritten bool, OUT ordered_by text, OUT nrows int) LANGUAGE plpgsql AS $$
DECLARE
	file oid := pg_relation_filenode('t');
BEGIN
	EXECUTE ddl;
	rewritten := file <> pg_relation_filenode('t');
	EXECUTE 'SELECT string_agg(key, '','') FILTER (WHERE ascends), min(n) FROM (
		SELECT key, array_agg(value ORDER BY i) = array_agg(value ORDER BY value) AS ascends, count(*) AS n
		FROM (SELECT row_number() OVER () AS i, to_jsonb(t) AS r FROM t) s, jsonb_each(r)
		WHERE key <> ''e'' GROUP BY key) columns' INTO ordered_by, nrows;
END $$;

SELECT * FROM unnest(ARRAY[
	'ALTER TABLE t ADD UNIQUE (b)',
	'ALTER TABLE t ADD PRIMARY KEY (a)',
	'ALTER TABLE t ALTER a SET STATISTICS 10',
	'ALTER TABLE t RENAME a TO id',
	'ALTER TABLE t SET (codec = lz4)',
	'ALTER TABLE t SET (pack_key = id)',
	'ALTER TABLE t SET (pack_key = c)',
	'ALTER TABLE t ALTER c TYPE text',
	'ALTER TABLE t DROP CONSTRAINT t_pkey',
	'ALTER TABLE t ALTER c TYPE int USING hashtext(c)',
	'ALTER TABLE t RESET (pack_key), ADD PRIMARY KEY (b)',
	'ALTER TABLE t DROP b',
	'CREATE UNIQUE INDEX t_id ON t (id)',
	'ALTER TABLE t ADD PRIMARY KEY USING INDEX t_id',
	'CREATE DOMAIN d AS int',
	'ALTER TABLE t ADD e d DEFAULT 7, SET (pack_key = ''e, c'')',
	'DROP DOMAIN d CASCADE']) ddl, try(ddl);
SELECT reloptions FROM pg_class WHERE oid = 't'::regclass;

-- A primary key that fails leaves nothing changed.
DROP TABLE t;
CREATE TABLE t (a int, b int) USING securekv;
INSERT INTO t VALUES (2, 1), (1, 1), (3, 2);
ALTER TABLE t ADD PRIMARY KEY (b);
ALTER TABLE t ADD PRIMARY KEY (a, a);
ALTER TABLE t ADD PRIMARY KEY (nothing);
SELECT reloptions, (SELECT array_agg(a) FROM t) FROM pg_class WHERE oid = 't'::regclass;

-- Nor does a key that is rolled back after it has ordered an empty table's first rows.
TRUNCATE t;
BEGIN;
ALTER TABLE t ADD PRIMARY KEY (a);
INSERT INTO t VALUES (1, 1);
ROLLBACK;
INSERT INTO t VALUES (3, 1), (NULL, 2), (2, 3);
TABLE t;

-- Nor a column.
BEGIN;
ALTER TABLE t ADD c text;
INSERT INTO t VALUES (4, 4, 'a text');
ROLLBACK;
ALTER TABLE t ADD c int;
INSERT INTO t VALUES (5, 5, 5);
VACUUM t;
TABLE t;

-- Conversion of a table with no TOAST table, and with statistics of every kind.
CREATE TABLE parent (a int, b int);
CREATE TABLE h (PRIMARY KEY (a)) INHERITS (parent);
CREATE INDEX h_sum ON h ((a + b));
CREATE STATISTICS h_both ON a, b FROM h;
INSERT INTO h SELECT n, n % 3 FROM generate_series(100, 1, -1) n;
ANALYZE h, parent;
CREATE VIEW state AS SELECT
	(SELECT amname FROM pg_class c JOIN pg_class toast ON toast.oid = c.reltoastrelid
		JOIN pg_am ON pg_am.oid = toast.relam WHERE c.relname = 'h') AS toast_method,
	(SELECT count(*) FROM pg_stats WHERE schemaname = 'public') AS statistics,
	(SELECT count(*) FROM pg_statistic_ext_data) AS extended;
TABLE state;
\set VERBOSITY default
ALTER TABLE h SET ACCESS METHOD securekv, SET (codec = zlib);
TABLE state;
SELECT count(*), sum(a) FROM h;

-- And back, with a value that needs TOAST.
ALTER TABLE h ADD c text;
UPDATE h SET c = (SELECT string_agg(md5(n::text), '') FROM generate_series(1, 1000) n) WHERE a = 1;
SELECT md5(c) FROM h WHERE a = 1;
ALTER TABLE h SET ACCESS METHOD heap;
TABLE state;
SELECT md5(c) FROM h WHERE a = 1;
SELECT reloptions FROM pg_class WHERE oid = 'h'::regclass;
