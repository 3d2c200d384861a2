-- securekv.transparent: every new table is ours, and SQL sees the stock names of index methods.
\set VERBOSITY terse
CREATE SCHEMA app;
SET search_path = app, public;
CREATE FUNCTION methods(pattern text) RETURNS TABLE (relname name, amname name)
	LANGUAGE sql SET securekv.transparent = off AS $$
	SELECT relname, amname FROM pg_class JOIN pg_am ON pg_am.oid = relam
	WHERE relname ~ pattern AND relnamespace IN ('app'::regnamespace, pg_my_temp_schema()) ORDER BY 1 $$;

CREATE TABLE old (id int PRIMARY KEY, body text);
INSERT INTO old VALUES (1, 'one');
CREATE TABLE source AS SELECT 1 AS id;
CREATE MATERIALIZED VIEW old_view AS TABLE source;
CREATE UNIQUE INDEX ON old_view (id);
CREATE TABLE old_parent (id int) PARTITION BY LIST (id);
CREATE TABLE ours (id int PRIMARY KEY) USING securekv;
PREPARE method_of AS SELECT amname, pg_get_indexdef(c.oid) FROM pg_class c JOIN pg_am a ON a.oid = relam
	WHERE relname = 'ours_pkey';
EXECUTE method_of;

-- Every way to make a table.
SET securekv.transparent = on;
SET default_table_access_method = heap;
CREATE TABLE t_plain (id int PRIMARY KEY, body text) WITH (codec = lz4, fillfactor = 80);
CREATE TABLE t_named (id int) USING heap;
CREATE TEMP TABLE t_temp (id int PRIMARY KEY) ON COMMIT DELETE ROWS;
CREATE UNLOGGED TABLE t_unlogged (id int);
CREATE TABLE t_like (LIKE old INCLUDING ALL);
CREATE TABLE t_child () INHERITS (old);
CREATE TABLE t_as USING heap WITH (codec = none) AS TABLE old;
SELECT * INTO t_into FROM old;
PREPARE old_rows AS TABLE old;
CREATE TABLE t_execute AS EXECUTE old_rows;
DO $$ BEGIN EXECUTE 'EXPLAIN ANALYZE CREATE TABLE t_explain AS TABLE old'; END $$;
CREATE MATERIALIZED VIEW t_view AS TABLE source;
CREATE TABLE t_old_part PARTITION OF old_parent FOR VALUES IN (1);
CREATE TABLE parent (id int) PARTITION BY LIST (id) USING heap;
CREATE TABLE t_part PARTITION OF parent FOR VALUES IN (1) USING heap;
CREATE SCHEMA inner_schema CREATE TABLE t (id int);
SELECT securekv_is_encrypted('inner_schema.t');
SELECT * FROM methods('^t_');
SELECT relname, option FROM pg_class, unnest(reloptions) option
WHERE relname IN ('t_plain', 't_as', 'parent') AND option ~ '^(codec|fillfactor|partitions)' ORDER BY 1, 2;
SELECT * FROM t_as NATURAL JOIN t_into NATURAL JOIN t_execute NATURAL JOIN t_explain NATURAL JOIN t_view;

-- The switch's options give way to a parent's and a statement's.  This server's wal_level is logical.
CREATE TABLE o_plain (id int);
CREATE TABLE o_own (id int) WITH (logical = off);
CREATE TABLE o_parent (id int) PARTITION BY LIST (id) WITH (logical = off);
CREATE TABLE o_part PARTITION OF o_parent DEFAULT;
SET securekv.transparent = off;
CREATE TABLE o_converted (id int);
CREATE TABLE o_unswitched (id int) USING securekv;
SET securekv.transparent = on;
ALTER TABLE o_converted SET ACCESS METHOD securekv;
ALTER TABLE o_unswitched SET ACCESS METHOD securekv, SET (codec = lz4);
SELECT relname, reloptions FROM pg_class WHERE relname ~ '^o_' ORDER BY 1;

-- The one that has no CREATE statement is not silent.
PREPARE make AS SELECT 1 AS n INTO missed;
DO $$ BEGIN EXECUTE 'EXPLAIN ANALYZE EXECUTE make'; END $$;

-- Tables that exist keep their method until they are told otherwise.
VACUUM FULL old;
ALTER TABLE old ALTER id TYPE bigint;
TRUNCATE old;
INSERT INTO old VALUES (2, 'two');
ALTER TABLE t_like SET ACCESS METHOD heap;
SELECT * FROM methods('^(old|t_like)');
CREATE MATERIALIZED VIEW new_view AS TABLE ours;
CREATE UNIQUE INDEX ON new_view (id);
INSERT INTO ours VALUES (7);
REFRESH MATERIALIZED VIEW CONCURRENTLY new_view;
TABLE new_view;
UPDATE source SET id = 2;
REFRESH MATERIALIZED VIEW CONCURRENTLY old_view;
TABLE old_view;
SELECT * FROM methods('^(old|new)_view');

-- Stock names, in a plan that was made before the switch too.
EXECUTE method_of;
SET securekv.transparent = off;
EXECUTE method_of;
BEGIN;
SET LOCAL securekv.transparent = on;
EXECUTE method_of;
ROLLBACK;
EXECUTE method_of;
SET securekv.transparent = on;
SELECT securekv_is_encrypted('ours_pkey') AS ours, securekv_is_encrypted('old_pkey') AS heap;

-- Each definition is that of a heap twin, whatever the names and the expressions hold.
CREATE SCHEMA on_heap;
CREATE SCHEMA on_ours;
CREATE PROCEDURE make_twin() LANGUAGE plpgsql AS $$ BEGIN
	CREATE TABLE "a "" USING securekv_btree (" (id int PRIMARY KEY, body text UNIQUE, n int,
		CONSTRAINT x EXCLUDE (n WITH =) WHERE (body <> ' USING securekv_btree ('),
		CONSTRAINT c CHECK (body <> ' USING securekv_btree ('));
	CREATE INDEX " USING securekv_btree (" ON "a "" USING securekv_btree ("
		((body || ' USING securekv_btree (') text_pattern_ops DESC) INCLUDE (n) WITH (fillfactor = 70);
	CREATE TABLE searched (doc jsonb, during tsrange, n int, EXCLUDE USING gist (during WITH &&));
	CREATE INDEX ON searched USING gin (doc jsonb_path_ops) WITH (fastupdate = off);
	CREATE INDEX ON searched USING hash (n);
	CREATE INDEX ON searched USING brin (n);
END $$;
SET search_path = on_ours;
CALL app.make_twin();
SET search_path = on_heap;
SET securekv.transparent = off;
CALL app.make_twin();
SET search_path = app, public;
CREATE VIEW described AS
	SELECT relnamespace AS schema, concat_ws('|', relname, relam, pg_get_indexdef(oid),
		pg_get_indexdef(oid, 0, true), pg_get_indexdef(oid, 1, true)) AS line FROM pg_class WHERE relkind = 'i'
	UNION ALL SELECT connamespace, concat_ws('|', pg_get_constraintdef(oid), pg_get_constraintdef(oid, true))
		FROM pg_constraint WHERE contype <> 'n'
	UNION ALL SELECT schemaname::regnamespace, indexdef FROM pg_indexes WHERE schemaname ~ '^on_';
CREATE VIEW compared AS
	SELECT count(*) FILTER (WHERE twins = 2) AS same, count(*) FILTER (WHERE twins = 1) / 2 AS different
	FROM (SELECT count(*) AS twins FROM described WHERE schema::regnamespace::text ~ '^on_'
		GROUP BY replace(line, 'on_ours', 'on_heap')) lines;
TABLE compared;
SET securekv.transparent = on;
TABLE compared;
SET quote_all_identifiers = on;
SELECT pg_get_indexdef('ours_pkey'::regclass);
RESET quote_all_identifiers;
SELECT pg_get_indexdef(0) IS NULL AS index, pg_get_constraintdef(0, true) IS NULL AS constraint;

-- Where the stock name would restore a sealed index as plaintext, its definition keeps ours.
ALTER TABLE on_ours.searched SET (plaintext_indexes = on);
CREATE INDEX ON on_ours.searched (n);
CREATE INDEX ON on_ours.searched USING gin (doc);
SELECT indexdef FROM pg_indexes WHERE schemaname = 'on_ours' AND tablename = 'searched' ORDER BY indexname;

-- Wherever a query may have the column or the call.
CREATE VIEW key_row AS SELECT oid, relam FROM pg_class WHERE oid = 'ours_pkey'::regclass;
SELECT (SELECT (SELECT c.relam)) AS outer_level FROM pg_class c WHERE oid = 'ours_pkey'::regclass;
SELECT l.* FROM pg_class c, LATERAL (SELECT c.relam OFFSET 0) l WHERE oid = 'ours_pkey'::regclass;
WITH w AS MATERIALIZED (TABLE key_row) SELECT relam FROM w UNION SELECT relam FROM key_row;
SELECT relam, count(*) FROM pg_class WHERE oid = 'ours_pkey'::regclass GROUP BY ROLLUP (relam) ORDER BY relam;
SELECT relam, n FROM (VALUES (403::oid, 1)) v (relam, n) JOIN pg_class USING (relam) WHERE relname = 'ours_pkey';
SELECT relam, n FROM (VALUES (403::oid, 1)) v (relam, n) FULL JOIN pg_class USING (relam) WHERE relname = 'ours_pkey';
SELECT name, relam FROM unnest('{ours_pkey, none}'::name[]) name LEFT JOIN pg_class ON relname = name ORDER BY 1;
SELECT * FROM pg_get_indexdef('ours_pkey'::regclass) AS in_from;
CREATE TABLE seen AS SELECT relam FROM key_row FOR SHARE;
INSERT INTO seen SELECT relam FROM key_row;
TABLE seen;

-- But a statement that writes the catalog reads the truth.
UPDATE pg_class SET relam = relam WHERE oid = 'ours_pkey'::regclass;
WITH truth AS (TABLE key_row), changed AS (
	UPDATE pg_class c SET relam = truth.relam FROM truth WHERE c.oid = truth.oid) SELECT;
SELECT * FROM methods('^ours_pkey');

-- The names need no privilege on the extension's schema.
CREATE ROLE regress_app;
GRANT ALL ON SCHEMA app TO regress_app;
REVOKE ALL ON SCHEMA public FROM PUBLIC;
SET ROLE regress_app;
CREATE TABLE mine (id int PRIMARY KEY);
SELECT indexdef FROM pg_indexes WHERE tablename = 'mine';
SELECT * FROM methods('^mine');

-- securekv.heap_tables is a superuser's, and holds whatever the switch says.
SET securekv.heap_tables = allow;
RESET ROLE;
SET securekv.transparent = off;
SET securekv.heap_tables = warn;
CREATE TABLE h_warned (id int PRIMARY KEY, body text);
SET securekv.heap_tables = deny;
CREATE TABLE h (id int);
\echo :LAST_ERROR_SQLSTATE
CREATE TEMP TABLE h (id int);
SELECT 1 AS n INTO h;
CREATE MATERIALIZED VIEW h AS SELECT 1;
CREATE TABLE h PARTITION OF old_parent DEFAULT;
EXPLAIN ANALYZE CREATE TABLE h AS SELECT 1;
ALTER TABLE ours SET ACCESS METHOD heap;
CREATE ACCESS METHOD other TYPE TABLE HANDLER heap_tableam_handler;
CREATE TABLE h (id int) USING other;
CREATE FUNCTION makes_table() RETURNS int LANGUAGE plpgsql AS 'BEGIN CREATE TABLE app.h (); RETURN 1; END';
CREATE MATERIALIZED VIEW maker USING securekv AS SELECT makes_table() WITH NO DATA;
REFRESH MATERIALIZED VIEW maker;

-- It leaves alone what exists, and what stores nothing.
CREATE TABLE IF NOT EXISTS old (id int);
VACUUM FULL old;
ALTER TABLE old ALTER id TYPE int, SET UNLOGGED;
REFRESH MATERIALIZED VIEW old_view;
REFRESH MATERIALIZED VIEW CONCURRENTLY old_view;
CREATE TABLE h_parent (id serial) PARTITION BY LIST (id);
CREATE TABLE h_ours (id int PRIMARY KEY) USING securekv;
SET securekv.transparent = on;
CREATE TABLE h_switched (id int);
SELECT * FROM methods('^h');

DROP OWNED BY regress_app;
DROP ROLE regress_app;
