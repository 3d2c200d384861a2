# A unique check waits for the transaction that decides it, and holds no lock on the tree meanwhile.

setup
{
	CREATE TABLE t (k int UNIQUE, d int UNIQUE DEFERRABLE INITIALLY DEFERRED, a int, b int, v int)
		USING securekv;
	CREATE INDEX ON t (a, b);
	INSERT INTO t VALUES (1, 1, 1, 1, 0);
}
teardown { DROP TABLE t; }

session one
setup { BEGIN; }
step insert1 { INSERT INTO t (k) VALUES (2); }
step delete1 { DELETE FROM t WHERE k = 1; }
step defer1 { INSERT INTO t (d) VALUES (2); }
step update1 { UPDATE t SET v = v + 1; }
step neighbour1 { INSERT INTO t (k) VALUES (3); }
step commit1 { COMMIT; }
step abort1 { ROLLBACK; }

session two
setup { SET enable_seqscan = off; }
step insert2 { INSERT INTO t (k) VALUES (2); }
step reuse2 { INSERT INTO t (k) VALUES (1); }
step defer2 { INSERT INTO t (d) VALUES (2); }
step upsert2 { INSERT INTO t (k) VALUES (2) ON CONFLICT (k) DO UPDATE SET v = 9 RETURNING k, v; }

# The recheck of an updated row starts the scan, and its row comparison, a second time.
step recheck2 { UPDATE t SET v = v + 10 WHERE (a, b) > (1, 0) RETURNING v; }

permutation insert1 insert2 neighbour1 commit1
permutation insert1 insert2 abort1
permutation delete1 reuse2 commit1
permutation delete1 reuse2 abort1
permutation defer1 defer2 commit1
permutation defer1 defer2 abort1
permutation insert1 upsert2 commit1
permutation update1 recheck2 commit1
