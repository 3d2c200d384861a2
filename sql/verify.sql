-- securekv_verify finds nothing in sound tables of every shape.  Damage is in the TAP tests.
CREATE TABLE t (id int PRIMARY KEY, name text, note text, amount numeric) USING securekv;
SELECT * FROM securekv_verify('t');

CREATE INDEX t_name ON t (lower(name) DESC) INCLUDE (amount);
CREATE INDEX t_some ON t (amount) WHERE id % 3 = 0;
INSERT INTO t SELECT i * 7919 % 20011, md5(i::text), NULL, i / 7.0 FROM generate_series(1, 8000) i;
UPDATE t SET note = (SELECT string_agg(md5(id || '-' || j), '') FROM generate_series(1, 400) j)
WHERE id % 500 = 0;
SELECT * FROM securekv_verify('t');

-- With dead, aborted, heap-only and uncommitted versions, and after each clean-up.
DELETE FROM t WHERE id % 5 = 1 OR id BETWEEN 3000 AND 9000;
UPDATE t SET note = 'hot' WHERE id % 11 = 0;
BEGIN;
INSERT INTO t VALUES (-1, 'never', repeat(md5('x'), 500), 1);
UPDATE t SET name = 'moved' WHERE id % 13 = 0;
SELECT * FROM securekv_verify('t');
ROLLBACK;
SELECT * FROM securekv_verify('t');
VACUUM t;
SELECT * FROM securekv_verify('t');
ALTER TABLE t DROP COLUMN note, ADD COLUMN added int DEFAULT 7;
SELECT * FROM securekv_verify('t');
VACUUM FULL t;
SELECT * FROM securekv_verify('t_name');

-- An invalid index is checked only by itself.
\set VERBOSITY sqlstate
CREATE UNIQUE INDEX CONCURRENTLY t_invalid ON t (added);
\set VERBOSITY default
SELECT * FROM securekv_verify('t');

-- An index whose function has changed no longer agrees with its table, in either direction.
CREATE FUNCTION twist(int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN $1; END';
CREATE TABLE small (id int) USING securekv;
INSERT INTO small VALUES (1), (2), (3);
CREATE INDEX small_twist ON small (twist(id));
CREATE OR REPLACE FUNCTION twist(int) RETURNS int IMMUTABLE LANGUAGE plpgsql
AS 'BEGIN RETURN CASE $1 WHEN 2 THEN 20 ELSE $1 END; END';
SELECT * FROM securekv_verify('small');

-- One whose comparison has changed is out of order.
CREATE FUNCTION compare(int, int) RETURNS int IMMUTABLE LANGUAGE plpgsql
AS 'BEGIN RETURN btint4cmp($1, $2); END';
CREATE OPERATOR CLASS own_ops FOR TYPE int USING btree AS OPERATOR 1 <, OPERATOR 3 =, FUNCTION 1 compare(int, int);
DROP INDEX small_twist;
CREATE INDEX small_own ON small (id own_ops);
CREATE OR REPLACE FUNCTION compare(int, int) RETURNS int IMMUTABLE LANGUAGE plpgsql
AS 'BEGIN RETURN btint4cmp($2, $1); END';
SELECT * FROM securekv_verify('small');

CREATE TABLE parts (id int PRIMARY KEY) PARTITION BY RANGE (id);
CREATE TABLE part_ours PARTITION OF parts FOR VALUES FROM (0) TO (10) USING securekv;
CREATE TABLE part_heap PARTITION OF parts FOR VALUES FROM (10) TO (20) USING heap;
INSERT INTO parts VALUES (1), (11);
SELECT * FROM securekv_verify('parts');
SELECT * FROM securekv_verify('parts_pkey');

CREATE TEMPORARY TABLE passing USING securekv AS SELECT generate_series(1, 1000) AS i;
CREATE UNLOGGED TABLE unlogged (i int PRIMARY KEY) USING securekv;
CREATE MATERIALIZED VIEW copy USING securekv AS TABLE t;
SELECT v.* FROM unnest('{passing, unlogged, copy}'::regclass[]) r, securekv_verify(r) v;

-- Salvaging a sound table gives its visible rows.
DELETE FROM t WHERE id % 2 = 0;
SELECT count(*) FROM ((TABLE t EXCEPT ALL SELECT * FROM securekv_salvage(NULL::t))
	UNION ALL (SELECT * FROM securekv_salvage(NULL::t) EXCEPT ALL TABLE t)) difference;
SELECT securekv_salvage(NULL::small) LIMIT 1;
SELECT * FROM securekv_salvage(NULL::unlogged);
SELECT * FROM securekv_salvage(NULL::parts);
SELECT * FROM securekv_salvage(1);

SELECT * FROM securekv_verify('part_heap');
SELECT * FROM securekv_verify('part_heap_pkey');
SELECT * FROM securekv_verify(0);
CREATE ROLE regress_verifier;
SET ROLE regress_verifier;
SELECT * FROM securekv_verify('t');
RESET ROLE;
GRANT EXECUTE ON FUNCTION securekv_salvage TO regress_verifier;
SET ROLE regress_verifier;
SELECT * FROM securekv_salvage(NULL::t);
RESET ROLE;
DROP OWNED BY regress_verifier;
DROP ROLE regress_verifier;
