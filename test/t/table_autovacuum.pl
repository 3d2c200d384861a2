# Autovacuum purges a securekv table, and freezes it and its companion against wraparound.
use strict;
use warnings;

use SecureKV qw(:all);
use Test::More;

my $node = new_node('autovacuum', conf => <<~'END');
	autovacuum = on
	autovacuum_naptime = 1
	autovacuum_vacuum_cost_delay = 0
	autovacuum_freeze_max_age = 100000
	vacuum_freeze_min_age = 0
	END

$node->safe_psql('postgres', <<~'END');
	CREATE TABLE t (k integer PRIMARY KEY, v text) USING securekv;
	INSERT INTO t SELECT g, md5(g::text) FROM generate_series(1, 5000) g;
	CREATE TABLE twin USING heap AS SELECT * FROM t WHERE k % 2 = 1;
	CREATE TABLE idle USING securekv WITH (autovacuum_enabled = off) AS TABLE twin;
	DELETE FROM t WHERE k % 2 = 0;
	END

# A worker that meets an older snapshot keeps the rows, and leaves them to the next.
ok( $node->poll_query_until('postgres', <<~'END'), 'dead rows are purged');
	SELECT (SELECT sum(rows) FROM securekv_packs('t')) = 2500 AND reltuples = 2500
	FROM pg_class WHERE oid = 't'::regclass
	END
same_rows($node, 't', 'twin', 'and live ones kept');

my $age_by = <<~'END';
	SET synchronous_commit = off;
	DO $$ BEGIN FOR i IN 1 .. 101000 LOOP PERFORM pg_current_xact_id(); COMMIT; END LOOP; END $$
	END
my $young = <<~'END';
	SELECT age(c.relfrozenxid) < 100000 AND age(companion.relfrozenxid) < 100000
	FROM pg_class c JOIN pg_class companion ON companion.oid = c.reltoastrelid
	WHERE c.oid = 'idle'::regclass
	END

$node->safe_psql('postgres', "SELECT securekv_lock(); $age_by");
ok($node->poll_query_until('postgres', $young), 'an idle table is frozen, even with the key locked');
$node->safe_psql('postgres', 'SELECT securekv_unlock()');
crash_and_restart($node);
same_rows($node, 'idle', 'twin', 'and keeps its rows');

done_testing();
