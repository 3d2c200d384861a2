-- Pack scans count in pg_stat_user_tables as heap's scans would.
CREATE TABLE by_key (id int PRIMARY KEY, v int) USING securekv;
CREATE TABLE by_key_twin (id int PRIMARY KEY, v int);
CREATE TABLE by_other (id int PRIMARY KEY, v int) USING securekv WITH (pack_key = 'v');
CREATE INDEX ON by_other (v);
CREATE TABLE no_index (id int, v int) USING securekv WITH (pack_key = 'v');
INSERT INTO by_key SELECT i, i FROM generate_series(1, 5000) i;
INSERT INTO by_key_twin TABLE by_key;
INSERT INTO by_other TABLE by_key;
INSERT INTO no_index TABLE by_key;
ANALYZE by_key, by_key_twin, by_other, no_index;
SELECT FROM pg_stat_force_next_flush();
SELECT FROM pg_stat_reset();

SET enable_seqscan = off;
SET enable_bitmapscan = off;
EXPLAIN (COSTS OFF) SELECT v FROM by_key WHERE id = 2500;
SELECT v FROM by_key WHERE id = 2500;
SELECT v FROM by_key_twin WHERE id = 2500;
SELECT sum(v) FROM by_key WHERE id BETWEEN 2001 AND 2010;
SELECT sum(v) FROM by_key_twin WHERE id BETWEEN 2001 AND 2010;
UPDATE by_key SET v = 0 WHERE id = 3000;
UPDATE by_key_twin SET v = 0 WHERE id = 3000;

-- Without a primary key to stand for, they are sequential scans of the rows that they return.
SELECT sum(id) FROM by_other WHERE v BETWEEN 2001 AND 2010;
SELECT sum(id) FROM no_index WHERE v BETWEEN 2001 AND 2010;
RESET ALL;

SELECT FROM pg_stat_force_next_flush();
SELECT relname, seq_scan, seq_tup_read, idx_scan, idx_tup_fetch FROM pg_stat_user_tables
	WHERE relname NOT LIKE 'securekv%' ORDER BY relname;
SELECT indexrelname, idx_scan, idx_tup_read, idx_tup_fetch FROM pg_stat_user_indexes
	WHERE relname LIKE 'by_key%' ORDER BY indexrelname;
DROP TABLE by_key, by_key_twin, by_other, no_index;
