CREATE TABLE t (k integer PRIMARY KEY, u text UNIQUE, v integer CHECK (v >= 0), w text);
INSERT INTO t SELECT g, 'u' || g, g, repeat(md5(g::text), g * g) FROM generate_series(1, 30) g;
CREATE VIEW brief AS SELECT k, u, v, length(w), md5(w) FROM t ORDER BY k;

-- RETURNING
INSERT INTO t VALUES (31, 'u31', 1, repeat('x', 100000)) RETURNING k, length(w), tableoid::regclass;
UPDATE t SET v = v + 1 WHERE k = 30 RETURNING k, v, md5(w);
UPDATE t SET k = 40 WHERE k = 29 RETURNING k, v, md5(w);
DELETE FROM t WHERE k = 28 RETURNING k, u, md5(w);
WITH gone AS (DELETE FROM t WHERE k < 4 RETURNING *)
INSERT INTO t SELECT k + 100, u || '!', v, w FROM gone;
UPDATE t SET v = s.x FROM (VALUES (5, 1), (5, 1)) s (k, x) WHERE t.k = s.k;
DELETE FROM t USING (VALUES (6), (6)) s (k) WHERE t.k = s.k;
UPDATE t SET v = -1 WHERE k = 7;
UPDATE t SET u = 'u8' WHERE k = 7;
INSERT INTO t VALUES (NULL);

-- ON CONFLICT
INSERT INTO t VALUES (7, 'new', 0) ON CONFLICT DO NOTHING RETURNING k;
INSERT INTO t VALUES (7, 'new', 5) ON CONFLICT (k) DO UPDATE SET v = t.v + excluded.v
	RETURNING k, u, v, md5(w), xmax::text <> '0' AS updated;
INSERT INTO t VALUES (50, 'u9', 5) ON CONFLICT (u) DO UPDATE SET k = excluded.k RETURNING k, u;
INSERT INTO t VALUES (51, 'u51', 5) ON CONFLICT (u) DO UPDATE SET v = 0
	RETURNING k, xmax::text <> '0' AS updated;
INSERT INTO t VALUES (10, 'x', 0) ON CONFLICT ON CONSTRAINT t_pkey DO UPDATE SET v = 0 WHERE t.v > 99;
INSERT INTO t VALUES (52, 'a'), (52, 'b') ON CONFLICT (k) DO UPDATE SET v = 0;
INSERT INTO t VALUES (52, 'a'), (52, 'b') ON CONFLICT (k) DO NOTHING;
INSERT INTO t VALUES (53, 'u10') ON CONFLICT (k) DO NOTHING;

-- MERGE
MERGE INTO t USING generate_series(20, 35) g ON k = g
	WHEN MATCHED AND k % 3 = 0 THEN DELETE
	WHEN MATCHED AND k % 3 = 1 THEN UPDATE SET v = length(w)
	WHEN MATCHED THEN DO NOTHING
	WHEN NOT MATCHED THEN INSERT VALUES (g, 'merged' || g);
MERGE INTO t USING (VALUES (11), (11)) s (g) ON k = g WHEN MATCHED THEN UPDATE SET v = 0;
TABLE brief;

-- COPY
COPY t (k, u) FROM stdin;
61	u61
60	\N
\.
COPY t (k, u) FROM stdin;
62	u62
60	again
\.
COPY (SELECT k, u FROM t WHERE k BETWEEN 60 AND 69 ORDER BY k) TO stdout;
BEGIN;
CREATE TABLE frozen (k integer PRIMARY KEY, v text);
COPY frozen FROM stdin (FREEZE);
1	one
2	two
\.
COMMIT;
SELECT * FROM frozen ORDER BY k;

-- Savepoints
BEGIN;
UPDATE t SET v = 1000 WHERE k = 12;
SAVEPOINT a;
UPDATE t SET v = 2000, w = 'short' WHERE k = 12;
DELETE FROM t WHERE k = 13;
SAVEPOINT b;
INSERT INTO t VALUES (13, 'u13', 0);
INSERT INTO t VALUES (13, 'twice', 0);
ROLLBACK TO b;
SELECT * FROM brief WHERE k IN (12, 13);
TRUNCATE t;
INSERT INTO t VALUES (12, 'alone', 0);
ROLLBACK TO a;
COMMIT;
SELECT * FROM brief WHERE k IN (12, 13);

-- Indexes that keep their files through a change of type, in a savepoint that is then undone
CREATE TABLE retyped (v text PRIMARY KEY);
INSERT INTO retyped VALUES ('a');
BEGIN;
SAVEPOINT a;
SAVEPOINT b;
ALTER TABLE retyped ALTER v TYPE varchar;
RELEASE b;
ANALYZE retyped;
ALTER TABLE retyped ALTER v TYPE text;
ROLLBACK TO a;
INSERT INTO retyped VALUES ('a');
ROLLBACK;

-- Prepared transactions
BEGIN;
UPDATE t SET v = 77 WHERE k = 14;
INSERT INTO t VALUES (70, 'u70', 0);
PREPARE TRANSACTION 'kept';
BEGIN;
DELETE FROM t WHERE k = 15;
INSERT INTO t VALUES (71, 'u71', 0);
PREPARE TRANSACTION 'undone';
VACUUM t;
SELECT * FROM brief WHERE k IN (14, 15, 70, 71);
SELECT k FROM t WHERE k BETWEEN 14 AND 16 FOR UPDATE SKIP LOCKED;
COMMIT PREPARED 'kept';
ROLLBACK PREPARED 'undone';
VACUUM t;
SELECT * FROM brief WHERE k IN (14, 15, 70, 71);

-- Generated and identity columns
CREATE TABLE g (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, a text,
	size integer GENERATED ALWAYS AS (length(a)) STORED UNIQUE);
INSERT INTO g (a) VALUES ('x'), (repeat('y', 50000)), (NULL) RETURNING id, size;
INSERT INTO g (id, a) VALUES (9, 'zz');
INSERT INTO g (id, a) OVERRIDING SYSTEM VALUE VALUES (9, 'zz');
UPDATE g SET a = a || 'y' WHERE id = 2 RETURNING size;
UPDATE g SET a = 'q' WHERE id = 9;
UPDATE g SET id = DEFAULT WHERE size = 1 RETURNING id;
SELECT id, size FROM g WHERE size > 0 ORDER BY size;

-- System columns
CREATE TABLE s (k integer PRIMARY KEY, v text);
BEGIN;
INSERT INTO s VALUES (1, 'a') RETURNING ctid, cmin, xmin = pg_current_xact_id()::xid AS mine, xmax;
INSERT INTO s VALUES (2, 'b') RETURNING ctid, cmin;
UPDATE s SET v = 'c' WHERE k = 1 RETURNING ctid, cmin;
SELECT k, ctid, cmin, xmin = pg_current_xact_id()::xid AS mine, xmax, tableoid::regclass
	FROM s ORDER BY k;
COMMIT;
BEGIN;
SELECT k FROM s WHERE k = 2 FOR UPDATE;
SELECT k, xmax = pg_current_xact_id()::xid AS locked FROM s ORDER BY k;
DELETE FROM s WHERE k = 1 RETURNING ctid, xmax = pg_current_xact_id()::xid AS mine;
ROLLBACK;
SELECT currtid2('s', '(0,1)');
SELECT s, s.* IS NULL AS empty, to_json(s) FROM s ORDER BY k;

-- No columns, and the most columns
CREATE TABLE nothing ();
INSERT INTO nothing SELECT FROM generate_series(1, 1000);
DELETE FROM nothing WHERE ctid = '(0,1)';
VACUUM ANALYZE nothing;
SELECT count(*) FROM nothing;
DO $$ BEGIN
	EXECUTE (SELECT format('CREATE TABLE many AS SELECT %s',
		string_agg(format('%s AS c%1$s', g), ', ')) FROM generate_series(1, 1600) g);
END $$;
UPDATE many SET c800 = NULL, c1600 = 0;
ANALYZE many;
SELECT md5(many::text) FROM many;

-- Row-level security
CREATE ROLE twin_user;
GRANT USAGE ON SCHEMA twin TO twin_user;
GRANT ALL ON t TO twin_user;
ALTER TABLE t ENABLE ROW LEVEL SECURITY;
CREATE POLICY even ON t USING (k % 2 = 0) WITH CHECK (v < 500);
CREATE FUNCTION peek(k integer) RETURNS boolean COST 0.0001 LANGUAGE plpgsql
	AS $$ BEGIN RAISE NOTICE 'saw %', k; RETURN true; END $$;
SET ROLE twin_user;
SELECT k FROM t WHERE k BETWEEN 15 AND 17 AND peek(k);
UPDATE t SET v = 1 WHERE k IN (16, 17) RETURNING k;
UPDATE t SET v = 600 WHERE k = 16;
INSERT INTO t VALUES (17, 'x', 0) ON CONFLICT (k) DO UPDATE SET v = 0;
DELETE FROM t WHERE k IN (18, 19) RETURNING k;
RESET ROLE;
DROP OWNED BY twin_user;
DROP ROLE twin_user;
TABLE brief;
