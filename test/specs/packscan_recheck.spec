# A pack scan that waited for a concurrent update tests the new row against its key conditions.

setup
{
	CREATE TABLE t (id int PRIMARY KEY, n int) USING securekv;
	INSERT INTO t SELECT i, 0 FROM generate_series(1, 2000) i;
	CREATE TABLE picks (id int) USING heap;
	INSERT INTO picks VALUES (5), (6);
	ANALYZE t, picks;
}

teardown
{
	DROP TABLE t, picks;
}

session first
setup			{ BEGIN; }
step bump		{ UPDATE t SET n = n + 1 WHERE id IN (5, 6); }
step move		{ UPDATE t SET id = 5000 WHERE id = 5; }
step remove		{ DELETE FROM t WHERE id = 5; }
step commit		{ COMMIT; }

session second
setup			{ SET enable_mergejoin = off; }
step plan		{ EXPLAIN (COSTS OFF) UPDATE t SET n = n + 10 FROM picks WHERE t.id = picks.id; }
step update		{ UPDATE t SET n = n + 10 WHERE id = 5 RETURNING *; }
step join		{ UPDATE t SET n = n + 10 FROM picks WHERE t.id = picks.id RETURNING t.*; }
step lock		{ SELECT n, id FROM t WHERE id BETWEEN 4 AND 6 FOR UPDATE; }
step delete		{ DELETE FROM t WHERE id IN (5, 6) RETURNING *; }
step snapshot	{ BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM picks; }
step reinsert	{ INSERT INTO t VALUES (5, 99); SELECT * FROM t WHERE id = 5 ORDER BY n; COMMIT; }

permutation bump update commit
permutation move update commit
permutation plan bump move join commit
permutation bump move lock commit
permutation bump move delete commit

# As in heap, an old snapshot sees both the deleted row and its own row with that key.
permutation snapshot remove commit reinsert
