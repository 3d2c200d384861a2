-- Statements that insert many rows take batched paths, and must end as they do on heap.
CREATE TABLE twin (id int PRIMARY KEY, u text UNIQUE, n int CHECK (n >= 0), body text);
CREATE INDEX ON twin (n);
CREATE TABLE t (LIKE twin INCLUDING ALL) USING securekv;
CREATE VIEW source AS
	SELECT (g * 7919) % 40009 AS id, CASE WHEN g % 10 > 0 THEN md5(g::text) END AS u, g % 1000 AS n,
		repeat(md5(g::text), CASE WHEN g % 9000 = 0 THEN 500 ELSE 3 END) AS body
	FROM generate_series(1, 40000) g;
CREATE VIEW differences AS (TABLE t EXCEPT ALL TABLE twin) UNION ALL (TABLE twin EXCEPT ALL TABLE t);

-- Random order: the rows are sorted before they are put, so few are left as single packs.
INSERT INTO twin SELECT * FROM source;
INSERT INTO t SELECT * FROM source;
SELECT count(*) FROM differences;
SELECT unmerged_rows < 2000 AS packed FROM securekv_tables WHERE relation = 't'::regclass;
SELECT * FROM securekv_verify('t');

-- A duplicate that comes to light only after the sort still fails, and names its row.
TRUNCATE t;
INSERT INTO t SELECT * FROM source UNION ALL SELECT 50000, md5('39001'), 1, '';
SELECT count(*) FROM t;
INSERT INTO t SELECT * FROM source UNION ALL SELECT 50000, NULL, -1, '';
DO $$
BEGIN
	BEGIN
		INSERT INTO t SELECT * FROM source UNION ALL SELECT 7919, NULL, 1, '';
	EXCEPTION WHEN unique_violation THEN
		RAISE NOTICE 'caught';
	END;
	INSERT INTO t SELECT * FROM source;
END $$;
SELECT count(*) FROM differences;
VACUUM t;
SELECT * FROM securekv_verify('t');

-- RETURNING, row counts and triggers see each row, with its own TID.
TRUNCATE t;
CREATE TABLE seen (id int, place tid);
CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS
	$$ BEGIN INSERT INTO seen SELECT id, ctid FROM t WHERE id = NEW.id; RETURN NULL; END $$;
CREATE TRIGGER note AFTER INSERT ON t FOR EACH ROW EXECUTE FUNCTION note();
INSERT INTO t SELECT * FROM source LIMIT 1500 RETURNING id, ctid \g /dev/null
\echo :ROW_COUNT
SELECT count(*) FROM seen JOIN t ON t.id = seen.id AND t.ctid = seen.place;
DROP TRIGGER note ON t;

-- A volatile function sees every row that its statement has inserted so far.
TRUNCATE t;
CREATE FUNCTION so_far() RETURNS int VOLATILE LANGUAGE sql AS 'SELECT count(*)::int FROM t';
INSERT INTO t (id, n) SELECT g, so_far() FROM generate_series(0, 299) g;
SELECT count(*) FROM t WHERE id = n;

-- RETURNING currval() belongs to its own row.
TRUNCATE t;
CREATE SEQUENCE ids;
CREATE TABLE returned (id int, current int);
WITH i AS (INSERT INTO t (id) SELECT nextval('ids') FROM generate_series(1, 300) RETURNING id, currval('ids'))
	INSERT INTO returned TABLE i;
SELECT count(*) FROM returned WHERE id = current;
INSERT INTO t (id) SELECT nextval('ids') FROM generate_series(1, 105) RETURNING id - currval('ids') AS lag
\g (format=unaligned tuples_only recordsep=,)

TRUNCATE t;
INSERT INTO t (id) SELECT nextval('ids') FROM generate_series(1, 105) RETURNING (SELECT id - currval('ids'))
\g (format=unaligned tuples_only recordsep=,)

-- A volatile function sees those rows from a domain's constraint too, which no plan lists:
-- in a cast, and deep in a column's type, where it first runs late in the statement.
TRUNCATE t;
CREATE DOMAIN nth AS int CHECK (VALUE = so_far());
INSERT INTO t (id) SELECT g::nth FROM generate_series(0, 299) g;
SELECT count(*) FROM t;
TRUNCATE t;
CREATE TYPE wrapped AS (places nth[]);
ALTER TABLE t ADD w wrapped;
INSERT INTO t (id, w) SELECT g, CASE WHEN g > 200 THEN ROW(ARRAY[g])::wrapped END FROM generate_series(0, 299) g;
SELECT count(*) FROM t;
ALTER TABLE t DROP w;

-- During COPY, a constraint sees all rows but the last thousand, however scattered their keys.
TRUNCATE t;
ALTER TABLE t ADD place int CHECK (place % 5000 > 0 OR so_far() >= place - 1000);
\copy (SELECT id, u, n, row_number() OVER () FROM source) TO 'bulk.data'
\copy t (id, u, n, place) FROM 'bulk.data'
\! rm bulk.data
SELECT count(*) FROM t;

-- CREATE TABLE AS writes full packs.
CREATE TABLE copied USING securekv AS TABLE twin;
SELECT count(*) FROM ((TABLE copied EXCEPT ALL TABLE twin) UNION ALL (TABLE twin EXCEPT ALL TABLE copied)) d;
SELECT unmerged_rows FROM securekv_tables WHERE relation = 'copied'::regclass;
SELECT * FROM securekv_verify('copied');

-- Unless a constraint reads the new table.
CREATE FUNCTION made_so_far() RETURNS int VOLATILE LANGUAGE plpgsql AS
	$$ BEGIN RETURN (SELECT count(*) FROM made); END $$;
CREATE DOMAIN nth_made AS int CHECK (VALUE = made_so_far());
CREATE TABLE made USING securekv AS SELECT g::nth_made FROM generate_series(0, 5) g;
SELECT count(*) FROM made;

-- A partitioned table's rows are batched too, until one goes to a partition that must see it come.
CREATE FUNCTION make_parted(name text, method text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
	EXECUTE replace(replace($sql$
		CREATE TABLE @ (id int PRIMARY KEY, n int CHECK (n >= 0), seen bigint) PARTITION BY RANGE (id);
		CREATE INDEX ON @ (n);
		CREATE TABLE @_low PARTITION OF @ FOR VALUES FROM (0) TO (10000) PARTITION BY HASH (id);
		CREATE TABLE @_0 PARTITION OF @_low FOR VALUES WITH (MODULUS 2, REMAINDER 0) USING #;
		CREATE TABLE @_1 PARTITION OF @_low FOR VALUES WITH (MODULUS 2, REMAINDER 1) USING #;
		CREATE TABLE @_heap PARTITION OF @ FOR VALUES FROM (10000) TO (11000) USING heap;
		CREATE TABLE @_turned (seen bigint, n int CONSTRAINT @_n_check CHECK (n >= 0), id int NOT NULL) USING #;
		ALTER TABLE @ ATTACH PARTITION @_turned FOR VALUES FROM (11000) TO (12000);
		CREATE TABLE @_watched PARTITION OF @ FOR VALUES FROM (12000) TO (13000) USING #;
		CREATE FUNCTION @_count() RETURNS trigger LANGUAGE plpgsql
			AS 'BEGIN NEW.seen := (SELECT count(*) FROM @); RETURN NEW; END';
		CREATE TRIGGER counting BEFORE INSERT ON @_watched FOR EACH ROW EXECUTE FUNCTION @_count();
		$sql$, '@', name), '#', method);
END $$;
SELECT make_parted('parted', 'securekv'), make_parted('parted_twin', 'heap');
CREATE FUNCTION insert_both(query text, OUT counts bigint[], OUT differing bigint, OUT faults bigint) LANGUAGE plpgsql AS $$
DECLARE
	name text;
	inserted bigint;
BEGIN
	FOREACH name IN ARRAY '{parted, parted_twin}'::text[] LOOP
		EXECUTE format('TRUNCATE %1$I; INSERT INTO %1$I %s', name, query);
		GET DIAGNOSTICS inserted = ROW_COUNT;
		counts := counts || inserted;
	END LOOP;
	differing := count(*) FROM ((TABLE parted EXCEPT ALL TABLE parted_twin)
		UNION ALL (TABLE parted_twin EXCEPT ALL TABLE parted)) d;
	faults := count(*) FROM unnest('{parted_0, parted_1, parted_turned, parted_watched}'::regclass[]) r, securekv_verify(r);
END $$;
SELECT * FROM insert_both('SELECT g, g % 7 FROM generate_series(0, 9999) g');
SELECT sum(unmerged_rows) < 200 AS packed FROM securekv_tables WHERE relation::text LIKE 'parted%';
SELECT odd, both_tables.* FROM unnest('{10500, 11500, 12500}'::int[]) odd, insert_both(format(
	'SELECT CASE WHEN g %% 1500 = 0 THEN %s + g / 1500 ELSE g END, g FROM generate_series(1, 5000) g', odd)) both_tables;
SELECT id, seen FROM parted_watched ORDER BY id;
TRUNCATE parted;
INSERT INTO parted SELECT g % 2500, 1 FROM generate_series(1, 3000) g;
INSERT INTO parted SELECT g, 2499 - g FROM generate_series(1, 3000) g;
INSERT INTO parted SELECT g * 5, 1 FROM generate_series(1, 3000) g WHERE g NOT BETWEEN 2000 AND 2700;
SELECT count(*) FROM parted;
DROP TABLE parted, parted_twin;
DROP FUNCTION make_parted, insert_both, parted_count, parted_twin_count;
