-- securekv_secure_delete() as a DELETE, and securekv_merge().  No worker runs here.
\set SHOW_CONTEXT never
CREATE TABLE "odd name" ("a key" int, day date, v text, PRIMARY KEY (day, "a key")) USING securekv;
INSERT INTO "odd name" SELECT i, '2030-01-01', 'v' FROM generate_series(1, 9) i;
CREATE VIEW owed AS SELECT count(*) FROM securekv_erasure_requests WHERE horizon > 0;

-- Values come in the key's order, and are read as a WHERE clause would read them.
SELECT securekv_secure_delete('"odd name"', '2030-01-01', 1);
SELECT securekv_secure_delete('"odd name"', date '2030-01-01', 2::bigint);
SELECT securekv_secure_delete('"odd name"', VARIADIC ARRAY['2030-01-01', '3']);
SELECT securekv_secure_delete('"odd name"', '2030-01-01', 3.6);
SELECT securekv_secure_delete('"odd name"', '2030-01-01', 1);
TABLE owed;

-- The request goes with its transaction.
BEGIN;
SELECT securekv_secure_delete('"odd name"', '2030-01-01', 4);
ROLLBACK;
TABLE owed;
BEGIN;
SAVEPOINT s;
SELECT securekv_secure_delete('"odd name"', '2030-01-01', 4);
ROLLBACK TO s;
SELECT securekv_secure_delete('"odd name"', '2030-01-01', 4);
COMMIT;
TABLE owed;
SELECT array_agg("a key") FROM "odd name";

SELECT securekv_secure_delete('"odd name"', 5);
SELECT securekv_secure_delete('"odd name"', '2030-01-01', NULL);
SELECT securekv_secure_delete('"odd name"', VARIADIC NULL::text[]);
SELECT securekv_secure_delete('"odd name"', '2030-01-01', '5; DROP TABLE x');
SELECT securekv_secure_delete(NULL, 5);
SELECT securekv_secure_delete('owed', 5);
CREATE TABLE keyless (id int) USING securekv;
SELECT securekv_secure_delete('keyless', 5);

-- Keys of other types.
CREATE TYPE mood AS ENUM ('sad', 'glad');
CREATE DOMAIN a_mood AS mood;
CREATE DOMAIN code AS char(3);
CREATE TABLE typed (m a_mood, c code, s varchar(2), PRIMARY KEY (m, c, s) DEFERRABLE) USING securekv;
INSERT INTO typed VALUES ('glad', 'abc', 'xy');
SELECT securekv_secure_delete('typed', 'glad', 'abc', 'xyz');
SELECT securekv_secure_delete('typed', 'glad', 'abc', 'xy');

-- Partitions, foreign keys, and tables that cannot be erased.
CREATE TABLE whole (id int PRIMARY KEY) PARTITION BY RANGE (id);
CREATE TABLE low PARTITION OF whole FOR VALUES FROM (0) TO (1000) USING securekv WITH (mode = append);
CREATE TABLE child (id int REFERENCES whole ON DELETE CASCADE) USING securekv;
INSERT INTO whole SELECT generate_series(1, 50);
INSERT INTO child VALUES (1), (2);
SELECT securekv_secure_delete('whole', 1);
TABLE child;
CREATE TABLE high PARTITION OF whole FOR VALUES FROM (1000) TO (2000) USING heap;
SELECT securekv_secure_delete('whole', 2);

-- Privileges and policies are the caller's.
CREATE ROLE regress_clerk;
SET ROLE regress_clerk;
SELECT securekv_secure_delete('low', 2);
RESET ROLE;
GRANT EXECUTE ON FUNCTION securekv_secure_delete TO regress_clerk;
SET ROLE regress_clerk;
SELECT securekv_secure_delete('low', 2);
RESET ROLE;
GRANT SELECT, DELETE ON low TO regress_clerk;
ALTER TABLE low ENABLE ROW LEVEL SECURITY;
CREATE POLICY odd ON low USING (id % 2 = 1);
SET ROLE regress_clerk;
SELECT securekv_secure_delete('low', 2), securekv_secure_delete('low', 3);
TABLE securekv_erasure_requests;
SELECT securekv_merge('low');
RESET ROLE;
DROP OWNED BY regress_clerk;
DROP ROLE regress_clerk;

-- A merge of a partitioned table covers the partitions that are ours.
VACUUM low;
INSERT INTO whole SELECT generate_series(51, 60);
SELECT unmerged_rows > 0 AS unmerged FROM securekv_tables WHERE relation = 'low'::regclass;
SELECT securekv_merge('whole') > 0 AS merged;
SELECT unmerged_rows FROM securekv_tables WHERE relation = 'low'::regclass;
SELECT securekv_merge('whole'), securekv_merge('keyless'), count(*) FROM whole;
SELECT securekv_merge('high');
SELECT securekv_merge('low_pkey');
SELECT securekv_merge(0);

-- The requests are out of SQL's reach, and do not keep the extension from being dropped.
DELETE FROM securekv_erasure_requests;
REFRESH MATERIALIZED VIEW securekv_erasure_requests;
SET client_min_messages = warning;
SET securekv.dropped_key_grace = 0;
DROP EXTENSION securekv CASCADE;
