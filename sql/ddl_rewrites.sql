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
	'ALTER TABLE t SET (pack_key = id)',
	'ALTER TABLE t RESET (pack_key)',
	'ALTER TABLE t DROP CONSTRAINT t_id',
	'ALTER TABLE t ALTER id TYPE oid',
	'ALTER TABLE t ADD n serial PRIMARY KEY',
	'ALTER TABLE t DROP CONSTRAINT t_pkey',
	'ALTER TABLE t DROP n',
	'CREATE DOMAIN d AS int',
	'ALTER TABLE t ADD e d DEFAULT 7, SET (pack_key = ''e, c'')',
	'DROP DOMAIN d CASCADE']) ddl, try(ddl);
SELECT reloptions FROM pg_class WHERE oid = 't'::regclass;

-- Event triggers hear of each rewrite, and what is quick on heap makes none.
CREATE FUNCTION tell() RETURNS event_trigger LANGUAGE plpgsql
	AS $$ BEGIN RAISE NOTICE 'rewriting %', pg_event_trigger_table_rewrite_oid()::regclass; END $$;
CREATE EVENT TRIGGER tell ON table_rewrite EXECUTE FUNCTION tell();
CREATE FUNCTION nothing() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
CREATE TABLE whole (a int PRIMARY KEY, b int) PARTITION BY RANGE (a);
CREATE TABLE pending (a int NOT NULL, b int) USING securekv;
CREATE TABLE held (LIKE pending) USING securekv;
CREATE TABLE held_empty (LIKE pending) USING securekv;
CREATE CONSTRAINT TRIGGER late AFTER INSERT ON pending INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION nothing();
BEGIN;
INSERT INTO pending VALUES (2, 0), (1, 0);
INSERT INTO held VALUES (12, 0), (11, 0);
DECLARE reading CURSOR FOR TABLE held UNION ALL TABLE held_empty;
ALTER TABLE whole ATTACH PARTITION pending FOR VALUES FROM (0) TO (10);
ALTER TABLE whole ATTACH PARTITION held FOR VALUES FROM (10) TO (20);
ALTER TABLE whole ATTACH PARTITION held_empty FOR VALUES FROM (20) TO (30);
FETCH ALL reading;
COMMIT;
SELECT a FROM whole WHERE a > 1 ORDER BY a;
DROP TABLE whole;
CREATE TABLE beside (a int, b int) USING securekv;
INSERT INTO beside VALUES (2, 0), (1, 0);
CREATE INDEX CONCURRENTLY broken ON beside ((1 / b));
ALTER TABLE beside ADD PRIMARY KEY (a);
DROP INDEX broken;
ALTER TABLE beside DROP CONSTRAINT beside_pkey;
ALTER TABLE beside ADD PRIMARY KEY (a);
ALTER TABLE beside SET (pack_key = b);
DROP EVENT TRIGGER tell;
DROP TABLE beside;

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
