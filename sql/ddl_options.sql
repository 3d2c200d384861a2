-- Table options: what is accepted, how it is stored, and what it survives.
CREATE FUNCTION options(regclass) RETURNS text[] LANGUAGE sql
	AS 'SELECT reloptions FROM pg_class WHERE oid = $1';

-- The forms that people type.
CREATE TABLE t (device int, "Taken At" timestamptz, "Note" text, day date) USING securekv
	WITH (pack_key = ' DEVICE ,"Taken At" ', "MODE" = 'APPEND', codec = ZLIB, pack_size = '16 KB',
		  padding = '4kB,1 kb , 256', retain = '30 days', retain_column = "Taken At",
		  plaintext_indexes, fillfactor = 90, toast.autovacuum_enabled = off);
SELECT unnest(options('t'));
ALTER TABLE t SET (pack_key = 'Note', pack_size = 4096, padding = POW2, plaintext_indexes = false);
SELECT unnest(options('t'));

-- A wrong value names the option and what it takes.
ALTER TABLE t SET (mode = fast);
ALTER TABLE t SET (codec = 'gzip');
ALTER TABLE t SET (codec);
ALTER TABLE t SET (pack_size = 255);
ALTER TABLE t SET (padding = '8kB, 16kB');
ALTER TABLE t SET (retain = 30);
ALTER TABLE t SET (pack_key = 'device, nothing');
\set VERBOSITY terse
ALTER TABLE t SET (pack_size = '65 kB');
ALTER TABLE t SET (pack_size = '1 furlong');
ALTER TABLE t SET (pack_size = 'NaN');
ALTER TABLE t SET (pack_size = 300.5);
ALTER TABLE t SET (padding = '');
ALTER TABLE t SET (padding = '1kB,,2kB');
ALTER TABLE t SET (padding = '1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17');
ALTER TABLE t SET (retain = 'a while');
ALTER TABLE t SET (retain = '-1 day');
ALTER TABLE t SET (retain = '0 days');
ALTER TABLE t SET (retain_column = device);
ALTER TABLE t SET (retain_column = 'day, device');
ALTER TABLE t RESET (retain_column);
ALTER TABLE t SET (pack_key = '');
ALTER TABLE t SET (pack_key = 'device,');
ALTER TABLE t SET (pack_key = 'device, Device');
ALTER TABLE t SET (pack_key = 'ctid');
ALTER TABLE t SET (plaintext_indexes = maybe);
ALTER TABLE t SET (partitions = securekv);
ALTER TABLE t SET (codec = lz4, codec = zstd);
ALTER TABLE t RESET (codec = lz4);
ALTER TABLE t SET (codec = lz4, fillfactor = 1);
ALTER TABLE t SET (codec = lz4, no_such_option = 1);
ALTER TABLE t SET (toast.codec = lz4);
CREATE TABLE bad (a int) USING securekv WITH (pack_key = b);
CREATE TABLE bad (a int) USING heap WITH (codec = lz4);
CREATE MATERIALIZED VIEW bad USING securekv WITH (retain = '1 day', retain_column = a) AS SELECT now() a;
BEGIN READ ONLY;
ALTER TABLE t SET (codec = lz4);
ROLLBACK;
SELECT unnest(options('t'));

-- Ours and core's change side by side, and beside a rewrite.
INSERT INTO t SELECT n, '2100-01-01', 'note ' || n, '2100-01-01' FROM generate_series(1, 100) n;
ALTER TABLE t RESET (mode, fillfactor, padding, pack_size, plaintext_indexes);
ALTER TABLE t SET (autovacuum_enabled = off);
SELECT options('t');
ALTER TABLE t ALTER device TYPE bigint, SET (fillfactor = 50, codec = lz4), ADD serial_no int DEFAULT 1,
	RESET (autovacuum_enabled), SET (pack_key = 'serial_no, device');
SELECT options('t');
VACUUM FULL t;
ALTER TABLE t SET UNLOGGED;
BEGIN;
ALTER TABLE t SET (codec = none, pack_key = day);
ROLLBACK;
SELECT options('t'), count(*), sum(device) FROM t;

-- Options follow their columns.
ALTER TABLE t RENAME device TO "Device, new";
ALTER TABLE t RENAME "Taken At" TO taken;
SELECT unnest(options('t'));
ALTER TABLE t ALTER taken TYPE text;
ALTER TABLE t DROP serial_no, SET (fillfactor = 60);
ALTER TABLE t DROP taken;
SELECT options('t'), count(*), sum("Device, new") FROM t;
ALTER TABLE t DROP "Device, new";
SELECT options('t'), count(*), min("Note") FROM t;

-- Every statement that makes a table.
CREATE TABLE made_as USING securekv WITH (pack_key = n, codec = lz4) AS SELECT generate_series(3, 1, -1) n;
CREATE MATERIALIZED VIEW made_view USING securekv WITH (pack_key = n) AS SELECT -n AS n FROM made_as;
REFRESH MATERIALIZED VIEW made_view;
ALTER MATERIALIZED VIEW made_view SET (codec = zlib);
DO $$
BEGIN
	EXECUTE 'EXPLAIN ANALYZE CREATE TABLE made_explained USING securekv WITH (codec = none) AS SELECT 1';
	FOR i IN 1..2 LOOP
		DROP TABLE IF EXISTS made_twice;
		CREATE TABLE made_twice (id serial) USING securekv WITH (codec = zlib);
		ALTER TABLE made_twice SET (mode = append, fillfactor = 70);
	END LOOP;
END $$;
CREATE TABLE IF NOT EXISTS made_twice (id int) USING securekv WITH (codec = lz4);
CREATE TABLE made_like (LIKE made_as INCLUDING ALL) USING securekv WITH (pack_key = n);
SET default_table_access_method = securekv;
CREATE SCHEMA s CREATE TABLE made_in_schema (a int PRIMARY KEY) WITH (codec = lz4);
RESET default_table_access_method;
SELECT relname, reloptions FROM pg_class WHERE relname ~ '^made' AND relkind IN ('r', 'm') ORDER BY 1;

SELECT (SELECT sum(n) FROM made_as), (SELECT sum(n) FROM made_view);

-- Only the owner changes options.
CREATE ROLE regress_stranger;
SET ROLE regress_stranger;
ALTER TABLE made_as SET (codec = none);
SET securekv.plaintext_indexes = on;
RESET ROLE;
DROP ROLE regress_stranger;
