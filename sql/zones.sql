-- A comparison through a time zone disagrees with the order of local times where clocks change.
-- Pack scans and our indexes must still give what a scan of every row gives.
CREATE FUNCTION rows_of(query text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE result text;
BEGIN
	EXECUTE format('SELECT string_agg(q::text, '' '') FROM (%s) q', query) INTO result;
	RETURN result;
END $$;

CREATE FUNCTION try(zone text, change timestamptz, step interval, key text, probe text,
	OUT seeks bool, OUT differing bigint) LANGUAGE plpgsql SET enable_seqscan = off SET jit = off AS $$
DECLARE
	literals text[];
	plan text;
BEGIN
	PERFORM set_config('timezone', zone, true);
	literals := ARRAY(SELECT format('%L::%s', CASE probe WHEN 'timestamptz' THEN (change + step * i)::text
		ELSE (change::timestamp + step * i)::text END, probe) FROM unnest('{-4, -3, -1, 0, 1, 2, 4}'::int[]) i)
		|| ARRAY(SELECT format('%L::%s', p, probe) FROM unnest('{infinity, 294276-12-30, 4714-11-25 BC}'::text[]) p);
	EXECUTE format($sql$
		CREATE TABLE twin USING heap AS
			SELECT k, row_number() OVER (ORDER BY md5(k || ' ' || c)) AS n FROM generate_series(1, 3) c, (
				SELECT (%2$L::timestamp + %3$L::interval * i / 2)::%1$s FROM generate_series(-20, 20) i
				UNION ALL VALUES ('infinity'::%1$s), ('-infinity'), (NULL)) keys (k);
		CREATE TABLE packed USING securekv WITH (pack_key = 'k, n', pack_size = 256) AS TABLE twin;
		CREATE TABLE rising USING securekv WITH (pack_size = 256) AS TABLE twin;
		CREATE TABLE falling USING securekv AS TABLE twin;
		CREATE INDEX ON rising (k, n);
		CREATE INDEX ON falling ((n %% 2), k DESC);
		$sql$, key, change::timestamp, step);
	differing := count(*) FROM (
			SELECT format(shape, literal, literals[5]) FROM unnest(literals) literal,
				unnest(ARRAY['k < %s', 'k <= %s', 'k = %s', 'k >= %s', 'k > %s', 'k BETWEEN %2$s AND %1$s',
					'k = %s AND n > 60', '(k, n) > (%s, 60)', '(n %% 2, k) <= (1, %s)', 'k < ANY (ARRAY[%s, %s])']) shape
			UNION ALL VALUES (format('k = ANY (ARRAY[%s, NULL])', array_to_string(literals, ', ')))) c (condition),
		LATERAL (VALUES ('packed', '', 'n'), ('rising', '', 'n + 0'), ('falling', 'n % 2 = 1 AND', 'n + 0')) t (name, also, ordering),
		format('SELECT * FROM @ WHERE %s %s ORDER BY %s', also, condition, ordering) query
		WHERE rows_of(replace(query, '@', name)) IS DISTINCT FROM rows_of(replace(query, '@', 'twin'));
	EXECUTE 'EXPLAIN (FORMAT JSON) SELECT * FROM packed WHERE k > ' || literals[1] INTO plan;
	seeks := plan ~ 'Key Cond';
	DROP TABLE twin, packed, rising, falling;
END $$;

SELECT zone, key, probe, t.* FROM (VALUES
	('America/New_York', timestamptz '2024-03-10 03:00-04', interval '20 min', 'timestamp', 'timestamptz'),
	('America/New_York', '2024-11-03 01:00-05', '20 min', 'timestamp', 'timestamptz'),
	('America/New_York', '2024-03-10 03:00-04', '20 min', 'timestamptz', 'timestamp'),
	('Pacific/Apia', '2011-12-31 00:00+14', '8 hours', 'timestamp', 'timestamptz'),
	('Pacific/Apia', '2011-12-31 00:00+14', '8 hours', 'date', 'timestamptz'),
	('Pacific/Apia', '2011-12-31 00:00+14', '8 hours', 'timestamptz', 'date')
) v (zone, change, step, key, probe), try(zone, change, step, key, probe) t;
