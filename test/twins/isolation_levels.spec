# What snapshots see while others write and vacuum, and which histories are refused.

setup
{
	CREATE TABLE t (k integer PRIMARY KEY, a integer, w text);
	CREATE INDEX ON t (a);
	INSERT INTO t SELECT g, g, repeat(md5(g::text), 400) FROM generate_series(1, 4) g;
}
teardown { DROP TABLE t; }

session one
step committed { BEGIN; }
step repeatable { BEGIN ISOLATION LEVEL REPEATABLE READ; }
step serializable { BEGIN ISOLATION LEVEL SERIALIZABLE; }
step by_index { SET LOCAL enable_seqscan = off; }
step read { SELECT k, a, md5(w) FROM t ORDER BY k; }
step open { DECLARE c CURSOR FOR SELECT k, a, md5(w) FROM t; FETCH c; }
step fetch { FETCH ALL c; }
step look_by_key { SELECT count(w) FROM t WHERE k BETWEEN 10 AND 19; }
step look_by_index { SELECT count(w) FROM t WHERE a = 10; }
step look_at_row { SELECT a FROM t WHERE k = 2; }
step add { INSERT INTO t VALUES (20, 20); }
step write { UPDATE t SET a = -1 WHERE k = 3; }
step commit { COMMIT; }

session two
step churn
{
	UPDATE t SET w = 'new', a = a + 100 WHERE k IN (2, 3);
	DELETE FROM t WHERE k = 4;
	INSERT INTO t VALUES (5, 5);
}
step vacuum { VACUUM t; }
step serializable2 { BEGIN ISOLATION LEVEL SERIALIZABLE; }
step look2 { SELECT count(w) FROM t WHERE k BETWEEN 20 AND 29; }
step look_at_row2 { SELECT a FROM t WHERE k = 3; }
step add2 { INSERT INTO t VALUES (10, 10); }
step write2 { UPDATE t SET a = -1 WHERE k = 2; }
step commit2 { COMMIT; }

permutation committed read churn vacuum read write commit
permutation committed open churn vacuum fetch commit
permutation repeatable read churn vacuum read write commit vacuum read
permutation repeatable by_index read churn vacuum read look_at_row commit

# Write skew, by phantoms and by rows, with each read before and after the write that it misses.
permutation serializable serializable2 look_by_key look2 add add2 commit commit2
permutation serializable serializable2 by_index look_by_key look2 add add2 commit commit2
permutation serializable serializable2 by_index look_by_index look2 add add2 commit commit2
permutation serializable serializable2 add add2 look_by_key look2 commit commit2
permutation serializable serializable2 by_index add add2 look_by_index look2 commit commit2
permutation serializable serializable2 look_at_row look_at_row2 write write2 commit commit2
permutation serializable serializable2 write write2 look_at_row look_at_row2 commit commit2
permutation serializable look_by_key add commit serializable2 look2 add2 commit2
