-- Sealed statistics give the estimates that a heap twin gets.  The tables are sampled whole, so
-- these are exact.
CREATE FUNCTION estimate(query text, fact text = 'Plan Rows') RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE plan jsonb;
BEGIN
	EXECUTE 'EXPLAIN (FORMAT JSON) ' || query INTO plan;
	RETURN plan->0->'Plan'->>fact;
END $$;
CREATE FUNCTION twins(conditions text[], prefix text = '')
RETURNS TABLE (condition text, ours bigint, heap bigint) LANGUAGE sql AS $$
	SELECT c, estimate(format('SELECT FROM %st WHERE %s', prefix, replace(c, '#', prefix || 't'))),
		estimate(format('SELECT FROM %sh WHERE %s', prefix, replace(c, '#', prefix || 'h')))
	FROM unnest(conditions) c
$$;

CREATE TABLE t (k integer PRIMARY KEY, skewed integer, word text, sparse numeric, tags integer[],
	doc tsvector, span int4range, spans int4multirange, opaque json, wide text) USING securekv;
INSERT INTO t SELECT g, 4000 / g, 'Word' || g % 50, CASE WHEN g % 4 = 0 THEN g / 3.0 END,
	ARRAY[g % 5, 10 + g % 40], to_tsvector('simple', 'all w' || g % 8), int4range(g, g + g % 100),
	int4multirange(int4range(g, g + 5), int4range(g + 9, g + 20)), '{}',
	CASE WHEN g % 100 = 0 THEN repeat('x', 20000) END
	FROM generate_series(1, 4000) g;
CREATE TABLE h (LIKE t INCLUDING ALL) USING heap;
INSERT INTO h TABLE t;
CREATE INDEX t_lower ON t (lower(word));
CREATE INDEX ON h (lower(word));
CREATE INDEX ON t ((k % 10)) WHERE k < 100;
CREATE INDEX ON h ((k % 10)) WHERE k < 100;
ANALYZE t, h;

SELECT $c${skewed = 1, skewed = 777, skewed > 30, k BETWEEN 100 AND 350, word = 'Word7',
	word LIKE 'Word1%', sparse IS NULL, sparse < 100, opaque IS NULL, wide IS NOT NULL,
	3 = ANY (tags), tags && ARRAY[12], doc @@ 'w3', span @> 2000, "span <@ int4range(1, 900)",
	"spans && int4range(1, 900)", lower(word) = 'word7', k % 10 = 1,
	skewed IN (SELECT skewed FROM # WHERE k < 400)}$c$ AS conditions \gset
SELECT * FROM twins(:'conditions');
SELECT estimate('SELECT DISTINCT word FROM t') AS groups,
	estimate('SELECT word, sparse, tags FROM t', 'Plan Width') AS width,
	estimate('SELECT word, sparse, tags FROM h', 'Plan Width') AS heap_width,
	estimate('SELECT wide FROM t', 'Plan Width') AS wide;
SELECT tablename, count(*) FROM pg_stats WHERE schemaname = 'public' GROUP BY 1 ORDER BY 1;

-- They outlast rewrites and new indexes, as heap's do.
VACUUM FULL t;
REINDEX INDEX CONCURRENTLY t_lower;
SELECT * FROM twins(:'conditions') WHERE ours <> heap;
ALTER TABLE t ADD filler float8 DEFAULT random();
VACUUM t; -- PostgreSQL 18 counts no rows in a rewrite while autovacuum is off
SELECT * FROM twins(:'conditions') WHERE ours <> heap;
ALTER TABLE t SET ACCESS METHOD heap;
VACUUM t;
SET client_min_messages = error;
ALTER TABLE t SET ACCESS METHOD securekv;
RESET client_min_messages;
VACUUM t;
SELECT * FROM twins(:'conditions') WHERE ours <> heap;
ANALYZE t;

-- Options of columns count.
ALTER TABLE t ALTER word SET (n_distinct = 7), ALTER skewed SET STATISTICS 2;
ALTER TABLE h ALTER word SET (n_distinct = 7), ALTER skewed SET STATISTICS 2;
ANALYZE t, h;
SELECT estimate('SELECT DISTINCT word FROM t');
SELECT * FROM twins('{skewed = 1, skewed = 9}');

-- Statistics of a type that was rolled back are not used.
CREATE TABLE changed (v varchar) USING securekv;
INSERT INTO changed SELECT 'same' FROM generate_series(1, 1000);
BEGIN;
ALTER TABLE changed ADD extra text DEFAULT 'a text';
ANALYZE changed;
SELECT estimate($$SELECT FROM changed WHERE extra = 'a text'$$);
ROLLBACK;
ALTER TABLE changed ADD extra integer DEFAULT 1;
SELECT estimate('SELECT FROM changed WHERE extra = 1');

-- Nor are values with an attribute that was rolled back, however deep, whether cached or not.
CREATE TYPE part AS (n int);
CREATE DOMAIN parts AS part[];
CREATE TABLE built (p part, ps parts) USING securekv;
CREATE INDEX ON built ((coalesce(p, p)));
INSERT INTO built SELECT ROW(g % 2)::part, ARRAY[ROW(g % 2)::part] FROM generate_series(1, 100) g;
CREATE VIEW lookups AS SELECT estimate('SELECT FROM built WHERE ' || c)
	FROM unnest(ARRAY[$$p = '(1,abc)'::part$$, $$ps = '{"(1,abc)"}'$$, $$coalesce(p, p) = '(1,abc)'::part$$]) c;
BEGIN;
ALTER TYPE part ADD ATTRIBUTE extra int;
UPDATE built SET p.extra = 2147483644, ps = ARRAY[ROW((p).n, 2147483644)::part];
ANALYZE built;
ROLLBACK;
BEGIN;
ALTER TYPE part ADD ATTRIBUTE extra int;
SELECT count(*) FROM built WHERE p = '(1,2)'::part AND ps = '{"(1,2)"}';
ROLLBACK;
ALTER TYPE part ADD ATTRIBUTE extra text;
TABLE lookups;
DROP INDEX built_coalesce_idx;
UPDATE built SET p.extra = 'abc', ps = ARRAY[ROW(1, 'abc')::part] WHERE ctid < '(0,11)';
ANALYZE built;
TABLE lookups;

-- A function that may leak sees no value of a column or a row that the user may not read.
CREATE FUNCTION spy(a varchar, b varchar) RETURNS boolean IMMUTABLE STRICT LANGUAGE plpgsql
	AS $$ BEGIN RAISE NOTICE 'saw %', a; RETURN a = b; END $$;
CREATE OPERATOR === (FUNCTION = spy, LEFTARG = varchar, RIGHTARG = varchar, RESTRICT = eqsel);
CREATE INDEX ON changed (upper(v));
ANALYZE changed;
CREATE ROLE regress_planner;
GRANT SELECT ON changed TO regress_planner;
CREATE VIEW spying AS SELECT
	estimate($$SELECT FROM changed WHERE v === 'x' OR upper(v) === 'x'$$) > 0 AS planned;
GRANT SELECT ON spying TO regress_planner;
SET ROLE regress_planner;
TABLE spying;
RESET ROLE;
REVOKE SELECT ON changed FROM regress_planner;
GRANT SELECT (v) ON changed TO regress_planner;
SET ROLE regress_planner;
TABLE spying;
RESET ROLE;
GRANT SELECT ON changed TO regress_planner;
ALTER TABLE changed ENABLE ROW LEVEL SECURITY;
CREATE POLICY few ON changed USING (extra = 2);
SET ROLE regress_planner;
TABLE spying;
RESET ROLE;

-- Expressions run as the table's owner.
CREATE FUNCTION who(v varchar) RETURNS text IMMUTABLE LANGUAGE plpgsql
	AS $$ BEGIN RAISE NOTICE 'run by %', current_user; RETURN v; END $$;
CREATE TABLE owned (v varchar) USING securekv;
ALTER TABLE owned OWNER TO regress_planner;
CREATE INDEX ON owned (who(v));
INSERT INTO owned VALUES ('x');
ANALYZE owned;
VACUUM FULL owned;
DROP OWNED BY regress_planner;
DROP ROLE regress_planner;

-- Parents: partitioned, with a heap partition and one of another layout, and by inheritance.
CREATE TABLE pt (k integer, skewed integer, word text) PARTITION BY RANGE (k);
CREATE TABLE pt1 (word text, k integer, skewed integer) USING securekv;
ALTER TABLE pt ATTACH PARTITION pt1 FOR VALUES FROM (0) TO (2000);
CREATE TABLE pt2 PARTITION OF pt FOR VALUES FROM (2000) TO (3000) USING securekv;
CREATE TABLE pt3 PARTITION OF pt DEFAULT USING heap;
CREATE TABLE ph (LIKE pt) PARTITION BY RANGE (k);
CREATE TABLE ph1 PARTITION OF ph FOR VALUES FROM (0) TO (2000);
CREATE TABLE ph2 PARTITION OF ph FOR VALUES FROM (2000) TO (3000);
CREATE TABLE ph3 PARTITION OF ph DEFAULT;
CREATE TABLE it (LIKE pt) USING securekv;
CREATE TABLE it1 () INHERITS (it) USING securekv;
INSERT INTO pt SELECT g, 100 / (1 + g % 100), 'w' || g / 8 FROM generate_series(1, 4000) g;
INSERT INTO ph TABLE pt;
INSERT INTO it SELECT * FROM pt WHERE k <= 800;
INSERT INTO it1 SELECT * FROM pt WHERE k > 800;
ANALYZE pt, ph, it, it1;
SELECT parent, estimate('SELECT word FROM ' || parent || ' GROUP BY 1') AS groups,
	estimate(format('SELECT FROM %s a JOIN %1$s b USING (skewed)', parent)) AS joined
	FROM unnest('{ph, pt, it}'::text[]) parent;
SELECT estimate('SELECT word FROM ONLY it GROUP BY 1');
SELECT count(*) FROM pg_stats WHERE tablename IN ('pt1', 'pt2', 'it', 'it1');
SELECT histogram_bounds::text::integer[] <@ array(SELECT k FROM pt3) AS only_of_heap
	FROM pg_stats WHERE tablename = 'pt' AND attname = 'k';

-- Extended statistics: only the kinds that hold no value.
CREATE TABLE et (a integer, b integer, c text) USING securekv;
CREATE TABLE eh (LIKE et);
INSERT INTO et SELECT g % 20, g % 20 / 2, 'c' || g % 20 FROM generate_series(1, 4000) g;
INSERT INTO eh TABLE et;
CREATE STATISTICS ets ON a, b, upper(c) FROM et;
CREATE STATISTICS ehs (ndistinct, dependencies) ON a, b, upper(c) FROM eh;
ANALYZE et, eh;
SELECT * FROM twins('{a = 4 AND b = 2}', 'e');
SELECT estimate('SELECT FROM et GROUP BY a, b'), estimate('SELECT FROM eh GROUP BY a, b');
SELECT stxdmcv IS NULL AND stxdexpr IS NULL AS no_values
	FROM pg_statistic_ext_data JOIN pg_statistic_ext ON oid = stxoid WHERE stxname = 'ets';
DROP STATISTICS ets;
CREATE STATISTICS ets ON a, b FROM et;
ALTER TABLE et ALTER a SET STATISTICS 0;
ANALYZE et;
SELECT count(*) FROM pg_stats_ext WHERE tablename = 'et';

-- A value goes with the last of its witnesses, and the others stay.
CREATE TEMPORARY TABLE erased (k integer PRIMARY KEY, v text, tags text[]) USING securekv;
INSERT INTO erased SELECT g, v, ARRAY[v, g::text]
	FROM generate_series(1, 3000) g,
	LATERAL (SELECT CASE WHEN g <= 1000 THEN 'goes' WHEN g <= 2000 THEN 'stays' ELSE g::text END) s (v);
ANALYZE erased;
CREATE TEMPORARY VIEW shares AS SELECT c AS condition,
	round(estimate('SELECT FROM erased WHERE ' || c) / estimate('SELECT FROM erased')::numeric, 2)
	FROM unnest($${v = 'goes', v = 'stays', tags @> ARRAY['goes'], tags @> ARRAY['stays'],
		k > 2500}$$::text[]) c;
TABLE shares;
DELETE FROM erased WHERE k <= 1990;
VACUUM erased;
TABLE shares;

-- So does a value of rows that were analyzed and then rolled back.
BEGIN;
INSERT INTO erased SELECT g, 'goes', '{goes}' FROM generate_series(1, 1000) g;
ANALYZE erased;
ROLLBACK;
SELECT * FROM shares LIMIT 1;
VACUUM erased;
SELECT * FROM shares LIMIT 1;

-- A sample that outgrows maintenance_work_mem is thinned.
CREATE TABLE bulky (k integer, v text) USING securekv;
INSERT INTO bulky SELECT g, repeat(md5(g::text), 30) FROM generate_series(1, 10000) g;
SET maintenance_work_mem = '1MB';
ANALYZE bulky;
SELECT estimate('SELECT FROM bulky WHERE k < 2500') BETWEEN 2400 AND 2600 AS quarter;
