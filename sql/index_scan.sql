-- Every kind of scan of securekv_btree gives what a heap twin gives with no index at all.
CREATE TABLE twin (id int, a int, b bigint, t text, n numeric, d date, u uuid, nm name) USING heap;
SELECT FROM setseed(0.25);
INSERT INTO twin
SELECT g, nullif((random() * 12)::int, 5), nullif((random() * 40)::int, 7) - 20,
	nullif('k' || (random() * 60)::int, 'k9'), nullif(round((random() * 9)::numeric, 1), 2.0),
	date '2024-01-01' + (random() * 30)::int, md5((g % 50)::text)::uuid, 'n' || g % 9
FROM generate_series(1, 4000) g;
CREATE TABLE packed (LIKE twin) USING securekv WITH (pack_size = 256);
INSERT INTO packed SELECT * FROM twin WHERE id <= 2500;

-- Builds an index, adds single entries to it, and answers each condition by each kind of scan.
CREATE FUNCTION try_index(columns text, ordering text, conditions text[])
RETURNS TABLE (queries int, with_rows int, by_index int, wrong text[]) LANGUAGE plpgsql AS $$
DECLARE
	condition text;
	kind text;
	query text;
	plan jsonb;
	want text;
	got text;
	plain text := regexp_replace(ordering, ' (DESC|NULLS \w+|USING \S+(?=,|$))', '', 'g');
BEGIN
	DELETE FROM packed WHERE id > 2500;
	EXECUTE format('CREATE INDEX tried ON packed %s', columns);
	INSERT INTO packed SELECT * FROM twin WHERE id > 2500;
	queries := 0; with_rows := 0; by_index := 0; wrong := '{}';
	FOREACH condition IN ARRAY conditions LOOP
		FOREACH kind IN ARRAY '{Index Scan, Index Only Scan, Bitmap Index Scan}'::text[] LOOP
			query := format(CASE kind
				WHEN 'Bitmap Index Scan' THEN 'SELECT id FROM %%s WHERE %2$s ORDER BY id'
				ELSE 'SELECT %s FROM %%s WHERE %s ORDER BY %s' END, plain, condition, ordering);
			query := format('SELECT string_agg(q::text, '' '') FROM (%s) q', query);
			PERFORM set_config('enable_indexscan', (kind <> 'Bitmap Index Scan')::text, true),
				set_config('enable_indexonlyscan', (kind = 'Index Only Scan')::text, true),
				set_config('enable_bitmapscan', (kind = 'Bitmap Index Scan')::text, true);
			EXECUTE format(query, 'twin') INTO want;
			EXECUTE format(query, 'packed') INTO got;
			EXECUTE 'EXPLAIN (FORMAT JSON) ' || format(query, 'packed') INTO plan;
			queries := queries + 1;
			with_rows := with_rows + (want IS NOT NULL)::int;
			-- Newer versions plan no scan at all for a contradiction.
			by_index := by_index + (plan::text ~ ('"' || kind || '"|"One-Time Filter": "false"'))::int;
			IF want IS DISTINCT FROM got THEN
				wrong := wrong || (kind || ': ' || condition);
			END IF;
		END LOOP;
	END LOOP;
	DROP INDEX tried;
	RETURN NEXT;
END $$;

-- Random conjunctions over a and b, with values of other types, NULLs, arrays and rows.
CREATE FUNCTION pick(VARIADIC choices text[]) RETURNS text LANGUAGE sql
	AS 'SELECT choices[1 + floor(random() * cardinality(choices))::int]';
CREATE FUNCTION some_value() RETURNS text LANGUAGE sql AS $$
	SELECT CASE WHEN random() < 0.04 THEN '(SELECT NULL::int)'
		ELSE format('(%s)::%s', (random() * 16)::int - 2, pick('int2', 'int4', 'int8')) END $$;
CREATE FUNCTION some_term() RETURNS text LANGUAGE sql AS $$
	SELECT format(pick('%1$s %2$s %4$s', '%1$s %2$s %4$s', '%1$s = %4$s',
			'%1$s = ANY (ARRAY[%4$s, %5$s, %6$s])', '%1$s %2$s ANY (ARRAY[%4$s, %5$s])',
			'%1$s IS NULL', '%1$s IS NOT NULL', '(a, b) %3$s (%4$s, %5$s)', '(b, a) %3$s (%4$s, %5$s)'),
		pick('a', 'b'), pick('<', '<=', '=', '>=', '>'), pick('<', '<=', '>=', '>'),
		some_value(), some_value(), some_value()) $$;
CREATE FUNCTION some_conditions(count int) RETURNS text[] LANGUAGE sql AS $$
	SELECT array_agg(format(pick('%s', '%s AND %s', '%s AND %s', '%s AND %s AND %s'),
		some_term(), some_term(), some_term())) FROM generate_series(1, count) $$;

SET enable_seqscan = off;
SET jit = off;
SELECT * FROM try_index('(a, b)', 'a, b', some_conditions(60));
SELECT * FROM try_index('(a, b)', 'a DESC, b DESC', some_conditions(40));
SELECT * FROM try_index('(a DESC, b NULLS FIRST)', 'a DESC, b NULLS FIRST', some_conditions(40));
SELECT * FROM try_index('(a DESC NULLS LAST, b DESC)', 'a NULLS FIRST, b', some_conditions(40));

-- Other types, and comparisons across types.
SELECT * FROM try_index('(t, n DESC)', 't, n DESC', ARRAY[$$t = 'k11'$$, $$t > 'k5' AND n < 3$$,
	$$t IN ('k3', 'k1', 'k3', NULL) AND n IN (1.1, 1.10, 7)$$, $$t = 'k2'::name$$, $$t LIKE 'k4_'$$,
	$$(t, n) >= ('k58', 4)$$, $$t IS NULL AND n IS NULL$$, $$t <= ANY ('{k0,k10}')$$]);
SELECT * FROM try_index('(d) INCLUDE (t, u)', 'd DESC', ARRAY[$$d = timestamp '2024-01-09'$$,
	$$d > timestamp '2024-01-29 10:00'$$, $$d = ANY ('{2024-01-05, 2024-01-02 01:00}'::timestamp[])$$]);
SELECT * FROM try_index('(u, nm)', 'u, nm', ARRAY[$$u = md5('7')::uuid$$, $$u < md5('3')::uuid$$,
	$$nm = 'n3'$$, $$u = md5('7')::uuid AND nm > 'n4'::text$$]);
SELECT * FROM try_index('((a + b), a, b) WHERE a > 3', 'a + b, a, b',
	ARRAY['a > 3 AND a + b = 0', 'a > 6 AND a + b < -5']);

-- A scroll cursor turns round anywhere, across the ranges of an array too.
CREATE INDEX ON packed (a, id);
CREATE INDEX ON twin (a, id);
VACUUM packed;
SET enable_bitmapscan = off;
SET enable_sort = off;
CREATE FUNCTION scroll(query text) RETURNS int LANGUAGE plpgsql AS $$
DECLARE
	ours refcursor;
	theirs refcursor;
	step int;
	got record;
	want record;
	seen int := 0;
BEGIN
	OPEN ours SCROLL FOR EXECUTE format(query, 'packed');
	OPEN theirs SCROLL FOR EXECUTE format(query, 'twin');
	FOR i IN 1..600 LOOP
		step := pick('1', '1', '-1', '-1', '3', '-2', '40', '-37', '400', '-380');
		FETCH RELATIVE step FROM ours INTO got;
		FETCH RELATIVE step FROM theirs INTO want;
		ASSERT got::text = want::text, format('%s, not %s', got, want);
		seen := seen + FOUND::int;
	END LOOP;
	RETURN seen;
END $$;
EXPLAIN (COSTS OFF) SELECT a, id FROM packed WHERE a IN (1, 5, 8, 9) ORDER BY a, id;
SELECT scroll('SELECT a, id FROM %s WHERE a IN (1, 5, 8, 9) ORDER BY a, id') > 400 AS most_found;
SELECT scroll('SELECT * FROM %s WHERE a > 8 AND id > 99 ORDER BY a DESC, id DESC') > 400 AS most_found;

-- A merge join marks a place and goes back to it, within a batch and across many.
SET enable_hashjoin = off;
SET enable_nestloop = off;
SET enable_material = off;
EXPLAIN (COSTS OFF)
SELECT count(*), sum(x.id * y.id::bigint) FROM packed x LEFT JOIN packed y
	ON x.a = y.a AND y.a IN (2, 3, 11) WHERE x.id < 200;
SELECT count(*), sum(x.id * y.id::bigint) FROM packed x LEFT JOIN packed y
	ON x.a = y.a AND y.a IN (2, 3, 11) WHERE x.id < 200
UNION ALL
SELECT count(*), sum(x.id * y.id::bigint) FROM twin x LEFT JOIN twin y
	ON x.a = y.a AND y.a IN (2, 3, 11) WHERE x.id < 200;

-- Long keys that compress are accepted, as btree accepts them, and come back whole.
CREATE TABLE long_keys (k text, extra text) USING securekv;
CREATE INDEX ON long_keys (k) INCLUDE (extra);
INSERT INTO long_keys SELECT repeat('ab', 20000) || g, repeat('z', 9000) FROM generate_series(1, 40) g;
VACUUM long_keys;
EXPLAIN (COSTS OFF) SELECT length(k), length(extra) FROM long_keys WHERE k = 'x';
SELECT length(k), length(extra) FROM long_keys WHERE k = repeat('ab', 20000) || 17;
\set VERBOSITY terse
INSERT INTO long_keys SELECT string_agg(md5(g::text), '') FROM generate_series(1, 100) g;
\echo :LAST_ERROR_SQLSTATE
INSERT INTO long_keys SELECT string_agg(md5(g::text), '') FROM generate_series(1, 400) g;
\echo :LAST_ERROR_SQLSTATE
