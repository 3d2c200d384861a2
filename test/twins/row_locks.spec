# Each row lock against each kind of write, and against each other.

setup
{
	CREATE TABLE t (k integer PRIMARY KEY, u integer UNIQUE, i integer, v text);
	CREATE INDEX ON t (i);
	INSERT INTO t VALUES (1, 1, 1, 'one'), (2, 2, 2, 'two');
}
teardown { DROP TABLE t; }

session holder
setup { BEGIN; }
step key_share { SELECT * FROM t WHERE k = 1 FOR KEY SHARE; }
step share { SELECT * FROM t WHERE k = 1 FOR SHARE; }
step no_key { SELECT * FROM t WHERE k = 1 FOR NO KEY UPDATE; }
step exclusive { SELECT * FROM t WHERE k = 1 FOR UPDATE; }
step change { UPDATE t SET v = v || '+' WHERE k = 1; }
step move { UPDATE t SET k = 3 WHERE k = 1; }
step remove { DELETE FROM t WHERE k = 1; }
step add { INSERT INTO t VALUES (3, 3, 3, 'three'); }
step commit { COMMIT; }
step rollback { ROLLBACK; }

session other
step set_plain { UPDATE t SET v = v || '!' WHERE k = 1 RETURNING *; }
step set_indexed { UPDATE t SET i = i + 10 WHERE k = 1 RETURNING *; }
step set_unique { UPDATE t SET u = u + 10 WHERE k = 1 RETURNING *; }
step set_same_key { UPDATE t SET k = 1 WHERE k = 1 RETURNING *; }
step set_by_value { UPDATE t SET i = 0 WHERE v = 'one' RETURNING *; }
step set_by_join { UPDATE t SET v = t.v || o.v FROM t o WHERE t.u = 1 AND o.k = 2 RETURNING t.*; }
step delete { DELETE FROM t WHERE u = 1 RETURNING *; }
step lock { SELECT * FROM t WHERE u = 1 FOR SHARE; }
step skip { SELECT k FROM t ORDER BY k FOR NO KEY UPDATE SKIP LOCKED; }
step nowait { SELECT k FROM t ORDER BY k FOR KEY SHARE NOWAIT; }
step upsert { INSERT INTO t VALUES (1, 9), (3, 8) ON CONFLICT (k) DO UPDATE SET i = t.i + 1 RETURNING *; }
step merge
{
	MERGE INTO t USING (VALUES (1)) s (g) ON k = g WHEN MATCHED THEN UPDATE SET v = v || '?'
		WHEN NOT MATCHED THEN INSERT VALUES (g, 7);
}
step read { SELECT * FROM t ORDER BY k; }

permutation key_share set_plain set_indexed set_same_key skip nowait set_unique commit read
permutation key_share delete commit read
permutation share lock skip nowait set_plain commit read
permutation no_key nowait lock commit
permutation exclusive skip nowait set_plain commit read
permutation change nowait set_plain commit read
permutation change set_by_value commit read
permutation change set_by_value rollback read
permutation change set_by_join commit read
permutation change delete commit read
permutation change merge commit read
permutation change upsert commit read
permutation move nowait lock commit
permutation move set_plain commit read
permutation move delete commit read
permutation move merge commit read
permutation remove set_plain commit read
permutation remove upsert commit read
permutation add upsert commit read
permutation add upsert rollback read
