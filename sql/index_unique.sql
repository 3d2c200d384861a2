-- Unique and exclusion constraints.  Each script runs on heap and on securekv, and must end alike.
CREATE SCHEMA heap;
CREATE SCHEMA securekv;

-- Runs a statement in both schemas, and shows its outcome once if they agree.
CREATE FUNCTION both_ways(statement text) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
	method text;
	outcome text;
	outcomes text[];
	detail text;
	line record;
BEGIN
	FOREACH method IN ARRAY '{heap, securekv}'::text[] LOOP
		PERFORM set_config('search_path', method, true),
			set_config('default_table_access_method', method, true);
		BEGIN
			outcome := 'ok';
			IF statement ~ '^SELECT|RETURNING' THEN
				FOR line IN EXECUTE statement LOOP
					outcome := outcome || ' ' || line::text;
				END LOOP;
			ELSE
				EXECUTE statement;
			END IF;
			SET CONSTRAINTS ALL IMMEDIATE;
		EXCEPTION WHEN OTHERS THEN
			GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL;
			outcome := concat_ws(' | ', SQLSTATE, SQLERRM, nullif(detail, ''));
		END;
		SET CONSTRAINTS ALL DEFERRED;
		outcomes := outcomes || outcome;
	END LOOP;
	RETURN QUERY SELECT outcomes[1]
		UNION ALL SELECT 'BUT ON SECUREKV: ' || outcomes[2] WHERE outcomes[1] <> outcomes[2];
END $$;
\pset tuples_only on
\pset format unaligned

SELECT both_ways('CREATE TABLE t (id int PRIMARY KEY, a int, b text, n numeric, UNIQUE (a, b))');
SELECT both_ways('INSERT INTO t SELECT g, g / 10, g % 10, g FROM generate_series(1, 3000) g');
SELECT both_ways('INSERT INTO t VALUES (1500, NULL, NULL)');
SELECT both_ways($$INSERT INTO t VALUES (0, 77, '7')$$);
SELECT both_ways('INSERT INTO t VALUES (-1, 77, NULL), (-2, 77, NULL) RETURNING *');
SELECT both_ways('UPDATE t SET id = 8 WHERE id = 7');

-- A key is free once its row is deleted, however many dead versions it has.
SELECT both_ways($$DO 'BEGIN FOR i IN 1..700 LOOP
	DELETE FROM t WHERE id = 42; INSERT INTO t VALUES (42, i, ''again''); END LOOP; END'$$);
SELECT both_ways('INSERT INTO t VALUES (42)');
SELECT both_ways('SELECT * FROM t WHERE id = 42');

-- Equal values need not have equal bytes.
SELECT both_ways('CREATE UNIQUE INDEX by_n ON t (n) INCLUDE (b)');
SELECT both_ways('INSERT INTO t VALUES (-3, NULL, NULL, 12.000)');

-- Builds: duplicates count only among live rows.
SELECT both_ways('CREATE UNIQUE INDEX by_a ON t (a) WHERE id < 12 AND id > 8');
SELECT both_ways('CREATE UNIQUE INDEX by_n_once ON t (n) NULLS NOT DISTINCT');
SELECT both_ways('DELETE FROM t WHERE id < 0; CREATE UNIQUE INDEX by_n_once ON t (n) NULLS NOT DISTINCT');
SELECT both_ways('INSERT INTO t VALUES (-4)');
SELECT both_ways('CREATE UNIQUE INDEX by_sum ON t ((id + 1)) WHERE id > 100');

-- ON CONFLICT and MERGE.
SELECT both_ways('INSERT INTO t VALUES (5, 0, 0, -5), (-5, 0, -5, -5) ON CONFLICT DO NOTHING RETURNING *');
SELECT both_ways('INSERT INTO t VALUES (6, 0, 0, -6) ON CONFLICT (id) DO UPDATE SET n = excluded.n RETURNING *');
SELECT both_ways('INSERT INTO t VALUES (-6, 1, 1, -7) ON CONFLICT (id) DO NOTHING');
SELECT both_ways('INSERT INTO t VALUES (-7) ON CONFLICT (n) DO UPDATE SET b = 0 RETURNING *');
SELECT both_ways('WITH w AS (INSERT INTO t VALUES (9, 0, 0, -9) ON CONFLICT (id) DO UPDATE SET n = -9
	RETURNING n) INSERT INTO t VALUES (10, 0, 0, -10) ON CONFLICT (id) DO UPDATE SET n = -10 RETURNING *');
SELECT both_ways('MERGE INTO t USING (VALUES (11), (-11)) v (id) ON t.id = v.id
	WHEN MATCHED THEN UPDATE SET n = -11 WHEN NOT MATCHED THEN INSERT VALUES (v.id, 0, v.id, -12)');
SELECT both_ways('SELECT * FROM t WHERE n < 0 ORDER BY n');

-- Deferred constraints.
SELECT both_ways('CREATE TABLE d (k int UNIQUE DEFERRABLE INITIALLY DEFERRED, v int)');
SELECT both_ways('INSERT INTO d SELECT g, g FROM generate_series(1, 500) g');
SELECT both_ways('UPDATE d SET k = k + 1');
SELECT both_ways('INSERT INTO d VALUES (9, 0); DELETE FROM d WHERE v = 8');
SELECT both_ways('INSERT INTO d VALUES (9, -1); UPDATE d SET v = -2 WHERE v = -1');

-- Exclusion constraints.
SELECT both_ways('CREATE TABLE x (a int, b text, EXCLUDE (a WITH =, lower(b) WITH =))');
SELECT both_ways($$INSERT INTO x VALUES (1, 'a'), (1, 'b'), (NULL, 'a'), (NULL, 'a')$$);
SELECT both_ways($$INSERT INTO x VALUES (1, 'A')$$);
SELECT both_ways($$INSERT INTO x VALUES (1, 'B'), (2, 'B') ON CONFLICT DO NOTHING RETURNING *$$);

-- Foreign keys.
SELECT both_ways('CREATE TABLE f (id bigint REFERENCES t ON DELETE CASCADE); INSERT INTO f VALUES (99)');
SELECT both_ways('INSERT INTO f VALUES (9999)');
SELECT both_ways('UPDATE f SET id = id RETURNING id');
SELECT both_ways('ALTER TABLE f ALTER CONSTRAINT f_id_fkey INITIALLY DEFERRED;
	INSERT INTO f VALUES (9999); UPDATE f SET id = id');
SELECT both_ways('UPDATE t SET id = -99 WHERE id = 99');
SELECT both_ways('DELETE FROM t WHERE id = 99 RETURNING id');
SELECT both_ways('SELECT count(*) FROM f');

-- COPY fills indexes a batch at a time, yet blames the right line.
CREATE TABLE c (k int PRIMARY KEY, v int UNIQUE, w int) USING securekv;
CREATE INDEX ON c (w);
COPY c FROM STDIN (FORMAT csv);
9,1,0
8,2,0
7,3,0
6,4,0
5,2,0
4,6,0
3,7,0
8,8,0
1,9,0
\.
COPY c FROM STDIN (FORMAT csv);
9,1,0
8,2,0
7,,0
6,,0
5,5,0
4,6,1
3,7,1
2,8,1
1,9,1
\.
COPY c FROM STDIN (FORMAT csv);
19,11,0
18,12,0
17,13,0
16,14,0
15,15,0
14,16,0
3,17,0
12,18,0
11,1,0
\.
SET enable_seqscan = off;
SELECT array_agg(k ORDER BY k) FROM c WHERE w = 0;
SELECT array_agg(k ORDER BY k) FROM c WHERE v IS NULL OR v > 6;
