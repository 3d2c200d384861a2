-- Virtual generated columns
CREATE TABLE v (k integer PRIMARY KEY, twice integer GENERATED ALWAYS AS (k * 2) VIRTUAL NOT NULL, t text,
	len integer GENERATED ALWAYS AS (length(t)) VIRTUAL NOT NULL CHECK (len < 50000),
	kept text GENERATED ALWAYS AS (left(t, 3)) STORED);
CREATE TABLE bulk (k integer PRIMARY KEY, inverse integer GENERATED ALWAYS AS (nullif(k, 250)) VIRTUAL NOT NULL);
INSERT INTO v (k, t) SELECT g, repeat(md5(g::text), CASE WHEN g % 100 = 0 THEN 900 ELSE 1 END) FROM generate_series(1, 500) g;
INSERT INTO v (k, t) VALUES (0, NULL);
INSERT INTO v (k, t) VALUES (0, repeat('x', 50000));
INSERT INTO bulk SELECT generate_series(1, 300);
INSERT INTO bulk SELECT generate_series(1, 200);
COPY bulk (k) FROM stdin;
201
250
\.
SELECT count(*), sum(inverse) FROM bulk;
SELECT k, twice, len, kept FROM v WHERE twice BETWEEN 196 AND 202 ORDER BY k;
SELECT v FROM v WHERE k = 7;
UPDATE v SET t = 'short' WHERE k = 100 RETURNING old.len, new.len, new.twice;
ALTER TABLE v ADD COLUMN later date GENERATED ALWAYS AS (date '2000-01-01' + k) VIRTUAL;
ALTER TABLE v ALTER twice SET EXPRESSION AS (k * 3);
ALTER TABLE v ALTER twice TYPE text;
INSERT INTO v (k, t) VALUES (501, 'after');
SELECT k, twice, len, later FROM v WHERE k > 498 ORDER BY k;
ALTER TABLE v ALTER twice TYPE bigint, ALTER twice SET EXPRESSION AS (k * 4);
ALTER TABLE v DROP COLUMN len;
ANALYZE v;
VACUUM v;
SELECT md5(string_agg(v::text, '' ORDER BY k)) FROM v;
VACUUM FULL v;
SELECT md5(string_agg(v::text, '' ORDER BY k)) FROM v;

-- old and new in RETURNING
CREATE TABLE r (k integer PRIMARY KEY, n integer, wide text);
INSERT INTO r SELECT g, g, repeat(md5(g::text), 400) FROM generate_series(1, 3) g RETURNING old.k, new.k, old IS NULL;
WITH added AS (INSERT INTO r SELECT g, g, 'w' FROM generate_series(10, 600) g RETURNING old.n AS was, new.n, old.ctid AS place)
SELECT count(was), count(place), sum(n) FROM added;
UPDATE r SET n = -n, wide = reverse(wide) WHERE k < 3
RETURNING old.n, new.n, md5(old.wide), md5(new.wide), old.ctid <> new.ctid, old.xmin <> new.xmin, old.tableoid::regclass;
UPDATE r SET k = k + 1000 WHERE k = 10 RETURNING old, new;
INSERT INTO r VALUES (3, 30, 'x'), (4, 40, 'y') ON CONFLICT (k) DO UPDATE SET n = excluded.n
RETURNING old.n, new.n, length(old.wide), old.xmin IS NULL;
MERGE INTO r USING (VALUES (1), (2), (5)) s (k) ON r.k = s.k
WHEN MATCHED AND s.k = 1 THEN DELETE WHEN MATCHED THEN UPDATE SET n = 0 WHEN NOT MATCHED THEN INSERT VALUES (s.k, 5, 'z')
RETURNING merge_action(), old.n, new.n, md5(old.wide);
DELETE FROM r WHERE k = 3 RETURNING old.n, new.n, md5(old.wide), old.ctid IS NULL, new.ctid IS NULL;

CREATE TABLE p (k integer PRIMARY KEY, t text) PARTITION BY RANGE (k);
CREATE TABLE p1 PARTITION OF p FOR VALUES FROM (0) TO (10);
CREATE TABLE p2 (t text, k integer NOT NULL);
ALTER TABLE p ATTACH PARTITION p2 FOR VALUES FROM (10) TO (20);
INSERT INTO p VALUES (1, repeat('one', 9000)), (11, 'eleven');
UPDATE p SET k = 12 WHERE k = 1 RETURNING old.tableoid::regclass, new.tableoid::regclass, old.k, new.k, md5(old.t), old.xmin <> new.xmin;
UPDATE p SET k = 2 WHERE k = 11 RETURNING old.tableoid::regclass, old, new;

-- The planner joins ORs on a key into a list, and removes a join of a table with itself
SELECT k, n FROM r WHERE k = 20 OR k = 22 OR k = 20 OR k = 9999 ORDER BY k;
SELECT k, n FROM r WHERE k = 20 OR k = 22::int8 OR k > 1000 ORDER BY k;
SELECT k FROM r WHERE k IN (VALUES (30), (31), (NULL)) ORDER BY k;
SELECT x.k, y.k FROM r x JOIN r y ON y.k = x.n OR y.k = x.n + 1 WHERE x.k = 40 ORDER BY 2;
SELECT x.n, y.wide FROM r x JOIN r y USING (k) WHERE k = 50;

-- Constraints that are not valid, or not enforced
ALTER TABLE r ADD CONSTRAINT present NOT NULL n NOT VALID;
ALTER TABLE r VALIDATE CONSTRAINT present;
CREATE TABLE loose (k integer CONSTRAINT parent REFERENCES r NOT ENFORCED);
INSERT INTO loose VALUES (-1);
ALTER TABLE loose ALTER CONSTRAINT parent ENFORCED;

-- WHERE CURRENT OF, on a table so small that any other scan is cheaper than the one that can run it
CREATE TABLE tiny (k integer, t text);
INSERT INTO tiny VALUES (1, 'one'), (2, 'two');
ANALYZE tiny;
BEGIN;
DECLARE c CURSOR FOR SELECT * FROM tiny FOR UPDATE;
FETCH c;
UPDATE tiny SET k = 10 WHERE CURRENT OF c RETURNING old.k, new.k;
FETCH c;
DELETE FROM tiny WHERE CURRENT OF c RETURNING k;
COMMIT;

-- A virtual column's new expression rebuilds no index
CREATE TABLE shape (a integer, b text GENERATED ALWAYS AS ('old') VIRTUAL);
CREATE TABLE holder (s shape);
CREATE INDEX ON holder (((s).b));
INSERT INTO holder VALUES (ROW(1, 'kept'));
ALTER TABLE shape ALTER b SET EXPRESSION AS ('new');
SET enable_seqscan = off;
SELECT * FROM holder WHERE (s).b = 'kept';
