-- Large values come as pointers, and the versions of a row share them.  Each result has a heap twin.
SET client_min_messages = warning;
CREATE FUNCTION noise(seed int, bytes int) RETURNS text LANGUAGE sql IMMUTABLE AS
	$$ SELECT left(string_agg(md5(seed || '-' || i), ''), bytes) FROM generate_series(0, bytes / 32) i $$;
CREATE TABLE twin (id int PRIMARY KEY, n int, a text, b bytea, query tsquery);
CREATE INDEX ON twin (md5(a));
CREATE TABLE ours (LIKE twin INCLUDING ALL) USING securekv;

CREATE FUNCTION twice(command text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
	EXECUTE replace(command, '%t', 'twin');
	EXECUTE replace(command, '%t', 'ours');
END $$;
CREATE FUNCTION agree(query text DEFAULT 'TABLE %t') RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
	digests text[];
	digest text;
BEGIN
	FOREACH digest IN ARRAY '{twin, ours}'::text[] LOOP
		EXECUTE format('SELECT string_agg(md5(r::text), %L ORDER BY md5(r::text)) FROM (%s) r', '',
			replace(query, '%t', digest)) INTO digest;
		digests = digests || digest;
	END LOOP;
	RETURN digests[1] = digests[2] AND NOT EXISTS (SELECT FROM securekv_verify('ours'));
END $$;
CREATE FUNCTION blocks_read(query text) RETURNS int LANGUAGE plpgsql AS $$
DECLARE
	plan json;
BEGIN
	EXECUTE query;
	EXECUTE 'EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) ' || query INTO plan;
	RETURN (plan->0->'Plan'->>'Shared Hit Blocks')::int + (plan->0->'Plan'->>'Shared Read Blocks')::int;
END $$;

-- A type with plain storage is never handed a pointer.
SELECT twice($$INSERT INTO %t SELECT i, i, noise(i, 100000 + i), CASE WHEN i % 2 = 0 THEN noise(-i, 9000)::bytea END,
	CASE i WHEN 3 THEN (SELECT string_agg('w' || w, '|') FROM generate_series(1, 200) w)::tsquery END
	FROM generate_series(1, 20) i$$);
SELECT agree(), agree('SELECT numnode(query) FROM %t');
SELECT agree($$SELECT substr(a, at, len), substr(b, at, len) FROM %t,
	unnest('{1, 1950, 1951, 8999, 100001, 200000}'::int[]) at, unnest('{0, 1, 1950, 5000}'::int[]) len WHERE id < 3$$);

-- A value is read only when, and as far as, it is needed.
SELECT blocks_read('SELECT max(hashtext(a)) FROM ours') > 100 AS control,
	blocks_read('SELECT sum(octet_length(a)), count(a) FROM ours') < 10 AS length,
	blocks_read('SELECT * FROM ours ORDER BY n DESC OFFSET 5 LIMIT 1') < 10 AS sorted,
	blocks_read('SELECT max(substr(a, 1, 10)) FROM ours') * 3 < blocks_read('SELECT max(hashtext(a)) FROM ours') AS sliced;

-- Updates keep the value, whichever version is purged first.
SELECT pg_table_size('ours') AS loaded \gset
SELECT count(twice('UPDATE %t SET n = n + 1')) FROM generate_series(1, 10);
SELECT twice('UPDATE %t SET id = id + 100, a = a WHERE id % 3 = 0');
BEGIN;
SELECT twice('UPDATE %t SET n = 0');
ROLLBACK;
SELECT agree(), pg_table_size('ours') < :loaded * 1.2 AS not_copied;
VACUUM ours;
SELECT agree();

-- A pointer to another row's or column's value is copied, and survives that row.
SELECT twice('UPDATE %t SET a = (SELECT a FROM %t WHERE id = 2) WHERE id = 1');
SELECT twice('INSERT INTO %t SELECT 50, n, a, b FROM %t WHERE id = 4');
SELECT twice($$INSERT INTO %t SELECT * FROM %t WHERE id = 5 ON CONFLICT (id) DO UPDATE SET a = excluded.a, b = 'short'$$);
CREATE TABLE copied AS SELECT id, a, ours AS whole FROM ours WHERE id = 2;
BEGIN;
DECLARE held CURSOR WITH HOLD FOR SELECT a = noise(2, 100002) AS intact FROM (SELECT a FROM ours WHERE id = 2 OFFSET 0) r;
COMMIT;
SELECT twice('DELETE FROM %t WHERE id IN (2, 4)');
VACUUM ours;
FETCH held;
CLOSE held;
SELECT agree(), a = noise(2, 100002) AND (whole).a = a AS copied FROM copied;
DROP TABLE copied;

-- Parallel workers pass pointers on.
SET parallel_setup_cost = 0;
SET parallel_tuple_cost = 0;
SET min_parallel_table_scan_size = 0;
SELECT agree('SELECT id, a FROM %t ORDER BY n');
RESET ALL;
SET client_min_messages = warning;

-- Columns that are dropped, or never came to be, give their values up.
BEGIN;
ALTER TABLE ours ADD never text;
UPDATE ours SET never = noise(id, 20000);
UPDATE ours SET n = n;
ROLLBACK;
SELECT twice('ALTER TABLE %t ADD later int, DROP b');
VACUUM ours;
SELECT agree();
VACUUM FULL ours;
SELECT twice('ALTER TABLE %t ALTER n TYPE bigint');
SELECT agree();

-- A pointer that outlives its file is an error, as on heap, and never another row's value.
BEGIN;
DO $$
DECLARE
	kept record;
BEGIN
	SELECT a INTO kept FROM ours WHERE id = 5;
	TRUNCATE ours;
	INSERT INTO ours (id, a) SELECT i, noise(i + 7, 100005) FROM generate_series(1, 20) i;
	RAISE WARNING 'right value: %', kept.a = noise(5, 100005);
EXCEPTION WHEN data_corrupted THEN
	RAISE WARNING 'missing';
END $$;
ROLLBACK;

-- With the last version the value goes.
DELETE FROM ours;
SELECT securekv_merge('ours') >= 0 AS merged;
SELECT pg_table_size('ours') < :loaded / 10 AS emptied, NOT EXISTS (SELECT FROM securekv_verify('ours')) AS sound;

-- More large values than a row has room to refer to.
SELECT format('CREATE TABLE wide (id int, %s) USING securekv', string_agg(format('c%s text DEFAULT noise(%1$s, 300)', i), ', '))
FROM generate_series(1, 400) i \gset
:format;
INSERT INTO wide VALUES (1);
UPDATE wide SET id = 2;
VACUUM wide;
SELECT count(*) FILTER (WHERE value = noise(substr(key, 2)::int, 300)) AS intact FROM wide, json_each_text(to_json(wide)) WHERE key <> 'id';
SELECT * FROM securekv_verify('wide');
