# An index-only scan must not trust a TID that VACUUM freed after the scan read its entry.
#
# The rows are dead before the cursor's snapshot is taken, so VACUUM removes them and marks
# their pages all-visible while the cursor still has their entries in hand.

setup
{
	CREATE TABLE t (k int, v int) USING securekv WITH (autovacuum_enabled = off);
	INSERT INTO t SELECT g, g FROM generate_series(1, 2000) g;
	CREATE INDEX ON t (k);
}
teardown { DROP TABLE t; }

session reader
setup
{
	SET enable_seqscan = off;
	SET enable_bitmapscan = off;
}
step explain { EXPLAIN (COSTS OFF) SELECT k FROM t ORDER BY k; }
step open { BEGIN; DECLARE c SCROLL CURSOR FOR SELECT k FROM t ORDER BY k; }
step first { FETCH 3 FROM c; }
step rest { FETCH ALL FROM c; }
step back { FETCH BACKWARD ALL FROM c; }
step close { COMMIT; }

session writer
step delete { DELETE FROM t WHERE k > 3 AND k % 500 <> 0; }
step vacuum { VACUUM (TRUNCATE off, INDEX_CLEANUP on) t; }
step reuse { INSERT INTO t SELECT -g, 0 FROM generate_series(1, 500) g; }

# The first VACUUM makes the map, which the reader would otherwise remember as absent.
permutation vacuum explain delete open first vacuum rest back close
permutation vacuum delete open first vacuum reuse rest close
