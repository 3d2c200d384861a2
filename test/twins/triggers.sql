CREATE TABLE t (k integer PRIMARY KEY, v integer, w text);
CREATE TABLE log (what text);
CREATE FUNCTION brief(r t) RETURNS text RETURN concat_ws('/', r.k, r.v, length(r.w), md5(r.w));

-- Row triggers, which change, skip and see rows
CREATE FUNCTION before_row() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
	INSERT INTO log VALUES (concat_ws(' ', 'before', TG_OP, brief(OLD), brief(NEW)));
	IF coalesce(NEW.k, OLD.k) = 13 THEN RETURN NULL; END IF;
	IF TG_OP = 'DELETE' THEN RETURN OLD; END IF;
	NEW.v := NEW.v * 2;
	RETURN NEW;
END $$;
CREATE FUNCTION after_row() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
	INSERT INTO log VALUES (concat_ws(' ', TG_NAME, TG_OP, brief(OLD), brief(NEW)));
	RETURN NULL;
END $$;
CREATE TRIGGER early BEFORE INSERT OR UPDATE OR DELETE ON t FOR EACH ROW EXECUTE FUNCTION before_row();
CREATE TRIGGER late AFTER UPDATE OF v ON t FOR EACH ROW WHEN (OLD.v < NEW.v)
	EXECUTE FUNCTION after_row();
CREATE CONSTRAINT TRIGGER deferred AFTER INSERT OR UPDATE OR DELETE ON t INITIALLY DEFERRED
	FOR EACH ROW EXECUTE FUNCTION after_row();

-- Transition tables
CREATE FUNCTION after_statement() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
	IF TG_OP <> 'INSERT' THEN INSERT INTO log SELECT 'old table ' || brief(o) FROM o; END IF;
	IF TG_OP <> 'DELETE' THEN INSERT INTO log SELECT 'new table ' || brief(n) FROM n; END IF;
	RETURN NULL;
END $$;
CREATE TRIGGER i AFTER INSERT ON t REFERENCING NEW TABLE n EXECUTE FUNCTION after_statement();
CREATE TRIGGER u AFTER UPDATE ON t REFERENCING OLD TABLE o NEW TABLE n
	EXECUTE FUNCTION after_statement();
CREATE TRIGGER d AFTER DELETE ON t REFERENCING OLD TABLE o EXECUTE FUNCTION after_statement();

BEGIN;
INSERT INTO t SELECT g, g, repeat(md5(g::text), 40 * g) FROM generate_series(11, 15) g;
UPDATE t SET v = v + 1 WHERE k < 13;
UPDATE t SET w = 'short' WHERE k = 11;
INSERT INTO t VALUES (14, 1), (16, 1) ON CONFLICT (k) DO UPDATE SET v = excluded.v;
MERGE INTO t USING (VALUES (15), (17)) s (g) ON k = g
	WHEN MATCHED THEN DELETE WHEN NOT MATCHED THEN INSERT VALUES (g, 0);
COPY t FROM stdin;
18	1	copied
13	1	skipped
\.
DELETE FROM t WHERE k = 12;
COMMIT;
SELECT what FROM log ORDER BY what;
SELECT brief(t) FROM t ORDER BY k;

-- A trigger that changes the row under its statement
CREATE TABLE self (k integer PRIMARY KEY, v integer);
INSERT INTO self VALUES (1, 0);
CREATE FUNCTION meddle() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN UPDATE self SET v = v + 1; RETURN OLD; END $$;
CREATE TRIGGER meddle BEFORE DELETE ON self FOR EACH ROW EXECUTE FUNCTION meddle();
DELETE FROM self;
CREATE TRIGGER idle BEFORE UPDATE ON self FOR EACH ROW
	EXECUTE FUNCTION suppress_redundant_updates_trigger();
UPDATE self SET v = 0;
UPDATE self SET v = 1;

-- Rows that a trigger reads while COPY is still loading
CREATE TABLE loaded (k integer PRIMARY KEY, earlier bigint);
CREATE FUNCTION so_far() RETURNS bigint VOLATILE LANGUAGE sql AS 'SELECT count(*) FROM loaded';
ALTER TABLE loaded ALTER earlier SET DEFAULT so_far();
COPY loaded (k) FROM stdin;
3
1
2
\.
INSERT INTO loaded (k) SELECT generate_series(4, 6);
SELECT * FROM loaded ORDER BY k;

-- Foreign keys, whose triggers fetch rows by TID
CREATE TABLE parent (k text PRIMARY KEY);
CREATE TABLE child (id integer PRIMARY KEY,
	k text REFERENCES parent ON UPDATE CASCADE ON DELETE SET NULL DEFERRABLE);
INSERT INTO parent VALUES ('a'), ('b');
INSERT INTO child VALUES (1, 'a'), (2, 'b');
INSERT INTO child VALUES (3, 'c');
BEGIN;
SET CONSTRAINTS ALL DEFERRED;
INSERT INTO child VALUES (3, 'c');
UPDATE child SET id = 4 WHERE id = 3;
COMMIT;
UPDATE parent SET k = 'z' WHERE k = 'a';
DELETE FROM parent WHERE k = 'b';
SELECT * FROM child ORDER BY id;

-- Rows that move between partitions of different layouts
CREATE TABLE p (k integer PRIMARY KEY, v text) PARTITION BY RANGE (k);
CREATE TABLE p1 PARTITION OF p FOR VALUES FROM (0) TO (10);
CREATE TABLE p2 (gone integer, v text, k integer NOT NULL);
ALTER TABLE p2 DROP gone;
ALTER TABLE p ATTACH PARTITION p2 FOR VALUES FROM (10) TO (20);
CREATE FUNCTION show_move() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
	RAISE NOTICE '% to %', (SELECT array_agg(o ORDER BY k) FROM o), (SELECT array_agg(n ORDER BY k) FROM n);
	RETURN NULL;
END $$;
CREATE TRIGGER move AFTER UPDATE ON p REFERENCING OLD TABLE o NEW TABLE n EXECUTE FUNCTION show_move();
INSERT INTO p VALUES (1, 'one'), (12, 'twelve');
UPDATE p SET k = 20 - k WHERE k = 1 RETURNING tableoid::regclass, *;
UPDATE p SET k = k - 10;
SELECT tableoid::regclass, * FROM p ORDER BY k;
