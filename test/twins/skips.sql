-- Conditions on an index's later columns, with none or only a range on those before them.
CREATE TABLE t (k integer PRIMARY KEY, a integer, b integer, c text);
INSERT INTO t SELECT g, nullif(g % 5, 4), nullif(g / 5 % 12, 7), CASE WHEN g % 11 > 0 THEN 'c' || g % 211 END
FROM generate_series(1, 9000) g;
DELETE FROM t WHERE k % 13 = 0;
SET enable_seqscan = off;
SET enable_bitmapscan = off;
SET enable_sort = off;

CREATE FUNCTION answers(forward text, backward text) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
	condition text;
	ordering text;
BEGIN
	FOREACH condition IN ARRAY ARRAY['b = 3', 'b = 0', 'b = 11', 'b = 7', 'b = 99', 'b = -1', 'b = 3::int8',
		'b IN (1, 6, 7, 11)', 'b > 9', 'b >= 9', 'b < 2', 'b <= 2', 'b BETWEEN 5 AND 8', 'b > 5 AND b < 3',
		'b IS NULL', 'b IS NOT NULL', 'b > ANY (ARRAY[9, 10])', 'b = 2 OR b = 10', '(b, c) > (10, ''c5'')',
		'c = ''c17''', 'c IS NULL', 'c > ''c98''', 'c < ''c10''', 'b = 4 AND c IN (''c1'', ''c99'')',
		'a > 0 AND b = 5', 'a IN (0, 3) AND c = ''c17''', 'a IS NULL AND c >= ''c98''',
		'a IN (0, 3) AND a > 1 AND b = 2', 'a IN (0, 3) AND a < 1 AND b > 9', 'a = 1 AND b > 2 AND c = ''c3''']
	LOOP
		FOREACH ordering IN ARRAY ARRAY[forward, backward] LOOP
			RETURN QUERY EXECUTE format($q$SELECT %L || ' ' || count(*) || ' ' || md5(coalesce(string_agg(r::text, ''), ''))
				FROM (SELECT a, b, c FROM t WHERE %s ORDER BY %s) r$q$, condition, condition, ordering);
		END LOOP;
	END LOOP;
END $$;

CREATE INDEX falling ON t (a, b DESC, c NULLS FIRST);
SELECT answers('a, b DESC, c NULLS FIRST', 'a DESC, b, c DESC NULLS LAST');
DROP INDEX falling;
CREATE INDEX rising ON t (a, b, c);
INSERT INTO t SELECT -g, g % 4, g % 12, 'c17' FROM generate_series(1, 100) g;
SELECT answers('a, b, c', 'a DESC, b DESC, c DESC');

-- Turning round, and going back to a mark
BEGIN;
DECLARE c SCROLL CURSOR FOR SELECT a, b, c FROM t WHERE b = 3 AND c = 'c17' ORDER BY a, b, c;
FETCH 3 c;
FETCH BACKWARD 2 c;
FETCH ALL c;
FETCH BACKWARD ALL c;
COMMIT;
SET enable_hashjoin = off;
SET enable_nestloop = off;
SET enable_material = off;
SELECT count(*), sum(x.k), sum(y.k) FROM t x JOIN t y USING (a) WHERE x.b = 2 AND y.b = 9;

RESET enable_bitmapscan;
SET enable_indexscan = off;
SELECT count(*), sum(k) FROM t WHERE b = 3;
SELECT count(*), sum(k) FROM t WHERE c = 'c17' OR b > 10;
