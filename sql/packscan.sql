-- When the planner picks the pack scan, and that it then returns what heap does.
SET client_min_messages = warning;
CREATE TABLE twin (device int, ts timestamptz, name text, reading float8) USING heap;
INSERT INTO twin SELECT i % 50, timestamptz '2024-01-01 00:00Z' + i / 50 * interval '1 min', 'n' || i, i * 0.5
	FROM generate_series(0, 19999) i ORDER BY hashint4(i);
INSERT INTO twin VALUES (NULL, '2024-01-01 00:00Z', 'no device', 1), (7, NULL, 'no time', 2), (NULL, NULL, 'neither', 3);
CREATE TABLE ours (LIKE twin) USING securekv WITH (pack_key = 'device, ts');
INSERT INTO ours SELECT * FROM twin;
CREATE TABLE few (id int) USING heap;
INSERT INTO few VALUES (3), (7), (7), (99), (NULL);
ANALYZE ours, twin, few;
SET timezone = 'UTC';
SET datestyle = 'ISO';
DO $$ BEGIN PERFORM set_config(name, 'off', false) FROM pg_settings WHERE name = 'enable_presorted_aggregate'; END $$;

-- Shows the plan for "ours", and whether "twin" gives the same rows in the same order.
CREATE FUNCTION compare(query text) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
	gather text := format('SELECT count(*), string_agg(q::text, '' '') FROM (%s) q', query);
	line text;
	got record;
	wanted record;
BEGIN
	-- Versions differ in how they show subplans.
	FOR line IN EXECUTE 'EXPLAIN (COSTS OFF) ' || query LOOP
		line := regexp_replace(line, ' \(returns .*|(?<=Filter:) .*hashed SubPlan.*', '');
		RETURN NEXT regexp_replace(line, '\$\d|\(InitPlan \d\)\.col1', 'its result', 'g');
	END LOOP;
	EXECUTE gather INTO got;
	EXECUTE replace(gather, 'ours', 'twin') INTO wanted;
	RETURN NEXT got.count || CASE WHEN got IS NOT DISTINCT FROM wanted THEN ' rows, as in heap' ELSE ' rows, WRONG' END;
END $$;
\pset tuples_only on
\pset format unaligned

-- Equality, prefixes, ranges and lists, on a table with no index.
SELECT compare($$SELECT * FROM ours WHERE device = 7 AND ts = '2024-01-01 00:05'$$);
SELECT compare($$SELECT * FROM ours WHERE device = 7 ORDER BY ts$$);
SELECT compare($$SELECT name FROM ours WHERE 7 = device AND ts > '2024-01-01 06:30' ORDER BY ts DESC$$);
SELECT compare($$SELECT * FROM ours WHERE device BETWEEN 3 AND 4::bigint AND ts < '2024-01-01 00:03' ORDER BY device, ts$$);
SELECT compare($$SELECT * FROM ours WHERE device > 1 AND device > 48 ORDER BY device, ts$$);
SELECT compare($$SELECT * FROM ours WHERE device > 9 AND device < 5$$);
SELECT compare($$SELECT * FROM ours WHERE device IN (9, 2, 9, 77) AND ts IN ('2024-01-01 00:07', '2024-01-01 00:02')
	ORDER BY device DESC, ts DESC$$);
SELECT compare($$SELECT * FROM ours WHERE device = ANY ('{}')$$);
SELECT compare($$SELECT * FROM ours WHERE device = 7 AND ts > now() - interval '100 years' ORDER BY ts LIMIT 3$$);
SELECT compare($$SELECT * FROM ours WHERE (device, ts) > (7, '2024-01-01 06:37') ORDER BY device, ts LIMIT 5$$);
SELECT compare($$SELECT count(*) FROM ours WHERE (device, ts) > (47, NULL)$$);
SELECT compare($$SELECT * FROM ours WHERE device IS NULL ORDER BY device, ts$$);
SELECT compare($$SELECT * FROM ours WHERE device = 7 AND ts IS NULL$$);
SELECT compare($$SELECT * FROM ours WHERE device = (SELECT NULL::int)$$);

-- Order, without a sort; but not an order that the key does not have.
SELECT compare($$SELECT * FROM ours ORDER BY device DESC, ts DESC LIMIT 4$$);
SELECT compare($$SELECT min(device), max(device) FROM ours$$);
SELECT compare($$SELECT max(ts) FROM ours WHERE device = 7$$);
SELECT compare($$SELECT * FROM ours WHERE device = 7 ORDER BY ts NULLS FIRST LIMIT 2$$);

-- A full scan that can skip columns; whole rows and system columns; subplans.
SELECT compare($$SELECT sum(reading) FROM ours$$);
SELECT compare($$SELECT count(*) FROM ours WHERE device = 7$$);
SELECT compare($$SELECT o, xmin <> '0', ctid IS NULL FROM ours o WHERE device = 7 ORDER BY ts LIMIT 2$$);
SELECT compare($$SELECT (SELECT count(*) FROM few WHERE id < reading) FROM ours WHERE device = 7
	AND length(name) NOT IN (SELECT id FROM few WHERE id > 0) ORDER BY ts LIMIT 9$$);

-- Rescans with new values.
SELECT compare($$SELECT id, name FROM few LEFT JOIN ours ON device = id AND ts < '2024-01-01 00:02' ORDER BY 1, 2$$);
SELECT compare($$SELECT id, (SELECT name FROM ours WHERE device IN (id, id + 1) ORDER BY device DESC, ts DESC LIMIT 1) FROM few$$);

-- The setting.
SET securekv.enable_packscan = off;
SELECT compare($$SELECT count(*) FROM ours WHERE device = 7$$);
RESET securekv.enable_packscan;

-- Parameters of a generic plan, which is made again when the key changes.
SET plan_cache_mode = force_generic_plan;
PREPARE get(int[], timestamptz) AS SELECT string_agg(name, ' ' ORDER BY name) FROM ours WHERE device = ANY ($1) AND ts <= $2;
EXPLAIN (COSTS OFF) EXECUTE get('{1}', now());
EXECUTE get('{{2,NULL},{1,2}}', '2024-01-01 00:01');
EXECUTE get(NULL, '2024-01-01 00:01');
EXECUTE get('{1}', NULL);
BEGIN;
ALTER TABLE ours SET (pack_key = 'ts');
EXPLAIN (COSTS OFF) EXECUTE get('{1}', now());
EXECUTE get('{2,1}', '2024-01-01 00:01');
ROLLBACK;
EXECUTE get('{2,1}', '2024-01-01 00:01');
RESET plan_cache_mode;

-- A scroll cursor crosses the ends of its ranges both ways, as one on heap does.
CREATE FUNCTION wander(query text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
	c refcursor;
	name text;
	trail text := '';
BEGIN
	OPEN c SCROLL FOR EXECUTE query;
	FOR i IN 1..400 LOOP
		FETCH RELATIVE hashint4(i) % 7 FROM c INTO name;
		trail := concat(trail, ' ', name);
	END LOOP;
	CLOSE c;
	RETURN trail;
END $$;
SELECT wander(format(query, 'ours')) = wander(format(query, 'twin')), wander(format(query, 'ours')) ~ 'n'
FROM unnest(ARRAY['device, ts', 'device DESC, ts DESC']) ordering,
	format($$SELECT name FROM %%s WHERE device IN (-1, 1, 5, 9, 99) AND ts < '2024-01-01 00:03' ORDER BY %s$$, ordering) query;

-- Without ICU, any collation that the server does not know to be bytewise will do.
DO $$ BEGIN
	CREATE COLLATION english (provider = icu, locale = 'en');
EXCEPTION WHEN feature_not_supported THEN
	CREATE COLLATION english (locale = 'C.UTF-8');
END $$;

-- With a primary key: it beats the index, and serves writes and row locks.
CREATE TABLE keyed (id int PRIMARY KEY, email text COLLATE english, n int) USING securekv;
INSERT INTO keyed SELECT i, 'user' || i, 0 FROM generate_series(1, 20000) i;
CREATE INDEX ON keyed (email);
ANALYZE keyed;
EXPLAIN (COSTS OFF) SELECT * FROM keyed WHERE id = 5;
EXPLAIN (COSTS OFF) SELECT * FROM keyed WHERE id BETWEEN 5 AND 1004;
EXPLAIN (COSTS OFF) SELECT 1 FROM keyed WHERE id = 5 FOR KEY SHARE;
EXPLAIN (COSTS OFF) UPDATE keyed SET n = n + 1 WHERE id = 5;
EXPLAIN (COSTS OFF) DELETE FROM keyed WHERE id IN (5, 6);
EXPLAIN (COSTS OFF) SELECT * FROM keyed WHERE id > 5 AND email = 'user77';
UPDATE keyed SET id = id + 100000, n = n + 1 WHERE id > 19000;
UPDATE keyed SET n = n + 1 WHERE id = 5 RETURNING *;
DELETE FROM keyed WHERE id IN (6, 7, 19001) RETURNING *;
SELECT count(*), sum(n), max(id) FROM keyed;
BEGIN;
DECLARE c CURSOR FOR SELECT email FROM keyed WHERE id >= 5;
FETCH 2 FROM c;
UPDATE keyed SET n = 42 WHERE CURRENT OF c RETURNING *;
FETCH 1 FROM c;
DELETE FROM keyed WHERE CURRENT OF c RETURNING *;
COMMIT;
SELECT * FROM keyed WHERE id BETWEEN 5 AND 10;

-- Text is in byte order: that serves equality and prefixes, but ranges only under "C".
CREATE TABLE mail (email text COLLATE english PRIMARY KEY, n int) USING securekv;
INSERT INTO mail SELECT email, n FROM keyed;
ANALYZE mail;
EXPLAIN (COSTS OFF) SELECT * FROM mail WHERE email = 'user77';
EXPLAIN (COSTS OFF) SELECT * FROM mail WHERE email LIKE 'user1777%';
SELECT count(*) FROM mail WHERE email LIKE 'user1777%';
EXPLAIN (COSTS OFF) SELECT * FROM mail WHERE email COLLATE "C" > 'user9998' ORDER BY email COLLATE "C";
EXPLAIN (COSTS OFF) SELECT * FROM mail WHERE email > 'user9998' ORDER BY email LIMIT 1;

-- EXPLAIN ANALYZE counts just the packs that overlap.
CREATE FUNCTION usage(query text, OUT packs int, OUT raw_bytes int, OUT stored_bytes int) LANGUAGE plpgsql AS $$
DECLARE plan json;
BEGIN
	EXECUTE 'EXPLAIN (ANALYZE, FORMAT JSON) ' || query INTO plan;
	plan := plan->0->'Plan';
	SELECT plan->>'Packs Opened', plan->>'Raw Bytes', plan->>'Stored Bytes' INTO packs, raw_bytes, stored_bytes;
END $$;
VACUUM FULL ours;
SELECT packs BETWEEN 1 AND 2, raw_bytes > 2 * stored_bytes, stored_bytes > 0
FROM usage($$SELECT * FROM ours WHERE device = 9 AND ts = '2024-01-01 00:05'$$);
SELECT u = (SELECT ROW(packs::int, raw_bytes::int, stored_bytes::int) FROM securekv_tables WHERE relation = 'ours'::regclass)
FROM usage('SELECT * FROM ours ORDER BY device') u;

-- Partitions: merged in order, pruned at run time, and joined partition by partition.
CREATE TABLE parts (id int PRIMARY KEY, n int) PARTITION BY HASH (id);
CREATE TABLE parts_0 PARTITION OF parts FOR VALUES WITH (MODULUS 2, REMAINDER 0) USING securekv;
CREATE TABLE parts_1 (n int, id int NOT NULL PRIMARY KEY) USING securekv;
ALTER TABLE parts ATTACH PARTITION parts_1 FOR VALUES WITH (MODULUS 2, REMAINDER 1);
INSERT INTO parts SELECT i, i % 10 FROM generate_series(1, 20000) i;
CREATE TABLE probes (id int) PARTITION BY HASH (id);
CREATE TABLE probes_0 PARTITION OF probes FOR VALUES WITH (MODULUS 2, REMAINDER 0) USING heap;
CREATE TABLE probes_1 PARTITION OF probes FOR VALUES WITH (MODULUS 2, REMAINDER 1) USING heap;
INSERT INTO probes VALUES (1), (2), (3), (14);
ANALYZE parts, probes;
EXPLAIN (COSTS OFF) SELECT * FROM parts WHERE id < 100 ORDER BY id DESC LIMIT 3;
SELECT * FROM parts WHERE id < 100 ORDER BY id DESC LIMIT 3;
SET plan_cache_mode = force_generic_plan;
PREPARE part(int) AS SELECT * FROM parts WHERE id = $1;
EXPLAIN (COSTS OFF) EXECUTE part(3);
EXECUTE part(3);
RESET plan_cache_mode;
SET enable_mergejoin = off;
SET enable_partitionwise_join = on;
EXPLAIN (COSTS OFF) SELECT * FROM probes JOIN parts USING (id);
SELECT * FROM probes JOIN parts USING (id) ORDER BY id;
RESET enable_partitionwise_join;
RESET enable_mergejoin;

-- In a parallel worker.
BEGIN;
SELECT count(set_config(name, 'on', true)) FROM pg_settings WHERE name IN ('force_parallel_mode', 'debug_parallel_query');
SELECT compare($$SELECT name FROM ours WHERE device IN (7, 8) AND ts < '2024-01-01 00:02' ORDER BY device, ts$$);
SELECT name FROM ours WHERE device IN (7, 8) AND ts < '2024-01-01 00:02' ORDER BY device, ts;
COMMIT;

-- Row-level security: a leakproof clause seeks, and no other sees a hidden row.
CREATE ROLE regress_packscan;
CREATE TABLE prices (price numeric PRIMARY KEY, visible boolean) USING securekv;
INSERT INTO prices SELECT i, i % 2 = 0 FROM generate_series(1, 5) i;
ALTER TABLE prices ENABLE ROW LEVEL SECURITY;
ALTER TABLE keyed ENABLE ROW LEVEL SECURITY;
CREATE POLICY visible ON prices USING (visible);
CREATE POLICY even ON keyed USING (id % 2 = 0);
GRANT SELECT ON prices, keyed TO regress_packscan;
CREATE FUNCTION peek(int) RETURNS boolean LANGUAGE plpgsql COST 0.0001
	AS $$BEGIN RAISE WARNING 'saw %', $1; RETURN true; END$$;
EXPLAIN (COSTS OFF) SELECT * FROM prices WHERE price = 3;
SET ROLE regress_packscan;
EXPLAIN (COSTS OFF) SELECT * FROM prices WHERE price = 3;
EXPLAIN (COSTS OFF) SELECT * FROM keyed WHERE peek(id) AND id < 5;
SELECT * FROM keyed WHERE peek(id) AND id < 5;
RESET ROLE;
DROP OWNED BY regress_packscan;
DROP ROLE regress_packscan;

-- A scroll cursor keeps its order when its table outgrows one leaf.
SET securekv.enable_packscan = off;
CREATE TABLE growing (k int PRIMARY KEY, v text) USING securekv;
INSERT INTO growing VALUES (3), (1), (2);
BEGIN;
DECLARE kept SCROLL CURSOR FOR SELECT k FROM growing;
FETCH ALL kept;
INSERT INTO growing SELECT g, md5(g::text) FROM generate_series(4, 2000) g;
FETCH BACKWARD ALL kept;
FETCH ABSOLUTE 1 kept;
COMMIT;
RESET securekv.enable_packscan;

-- An index that leaves nothing to a filter wins under LIMIT, wherever its rows lie.
CREATE TABLE jobs (id int PRIMARY KEY, done boolean, owner int, payload text) USING securekv;
INSERT INTO jobs SELECT i, i <= 19000, i / 5000, md5(i::text) FROM generate_series(1, 20000) i;
CREATE INDEX pending ON jobs (id) WHERE NOT done;
CREATE INDEX owned ON jobs (owner, id);
VACUUM ANALYZE jobs;
EXPLAIN (COSTS OFF) SELECT * FROM jobs WHERE NOT done ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED;
EXPLAIN (COSTS OFF) SELECT * FROM jobs WHERE owner = 3 ORDER BY id LIMIT 1;
EXPLAIN (COSTS OFF) SELECT * FROM jobs WHERE done ORDER BY id LIMIT 1;
