# The worker merges and vacuums with no configuration, and gets out of everyone's way.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Maintain qw(:all);
use Test::More;

my $node = new_node('manners', conf => "$WORKERS\nautovacuum = off\ndeadlock_timeout = 50ms");
my $next = 1000;

sub append
{
	my ($rows) = @_;

	on_twins($node, 'log', "INSERT INTO %t SELECT i, i / 50, 'reading' FROM generate_series($next + 1, $next + $rows) i");
	$next += $rows;
	return;
}

sub is_merged
{
	my ($name, $database) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)

	return eventually($node, 'SELECT sum(unmerged_rows) = 0 FROM securekv_tables', $name, $database);
}

sub pid_of
{
	my ($type) = @_;
	return $node->safe_psql('template1', "SELECT pid FROM pg_stat_activity WHERE backend_type = 'securekv $type'");
}

sub stop_workers
{
	configure($node, 'securekv.max_workers' => 0);
	wait_until(sub { pid_of('worker') eq q{} }) or BAIL_OUT('a worker stays');
	return;
}

make_twins($node, 'log', 10, with => 'mode = append');
append(500);
is_merged('closed epochs are merged');

# A worker is stopped in the middle of a merge; those after it are not.
sub catch_worker
{
	my ($database) = @_;

	unlink $node->data_dir . '/securekv.paused';
	stop_workers();
	$database ? $node->safe_psql($database, 'INSERT INTO log SELECT max(id) + generate_series(1, 99) FROM log') : append(99);
	configure($node, 'securekv.fault' => 'merge-installed:pause', 'securekv.max_workers' => 1);
	await_pause($node);
	configure($node, 'securekv.fault' => q{});
	return;
}

catch_worker();
is( $node->safe_psql('postgres', q{SELECT datname, query FROM pg_stat_activity WHERE backend_type = 'securekv worker'}),
	'postgres|securekv: merging public.log',
	'a worker shows in pg_stat_activity');
is(sql_error($node, 'ALTER TABLE log ALTER pad SET DEFAULT 1'), q{}, 'it yields to DDL');
is_merged('and takes the merge up again');

catch_worker();
on_twins($node, 'log', 'DELETE FROM %t WHERE id = 1');
is(rekey($node)->{rows_erased}, 1, 'it yields to a rekey');

make_twins($node, 'other', 10);
catch_worker();
on_twins($node, 'other', 'DELETE FROM %t WHERE id = 1');
eventually($node, q{SELECT pg_stat_get_dead_tuples('other'::regclass) = 1}, 'the server counts a dead row');
$node->safe_psql('postgres', 'VACUUM other');
is($node->safe_psql('postgres', q{SELECT n_dead_tup FROM pg_stat_user_tables WHERE relname = 'other'}),
	0, 'its merge keeps no dead row of another table');
release_pause($node);

catch_worker();
$node->safe_psql('postgres', 'SELECT pg_terminate_backend(' . pid_of('worker') . ')');
is_merged('a terminated worker is followed by another');

catch_worker();
kill 'KILL', pid_of('worker');
await_crash($node);
$node->start;
is_merged('and so is a killed one');
is_sound($node, 'log', 'the table is sound');

catch_worker();
is(sql_error($node, 'CREATE DATABASE copy TEMPLATE postgres', 'template1'), q{}, 'it does not block a template copy');
is_merged("$_ is merged afterwards", $_) for qw(postgres copy);
catch_worker('copy');
is(sql_error($node, 'ALTER DATABASE copy RENAME TO renamed'), q{}, 'nor a rename');
is_merged('the renamed database is merged', 'renamed');
catch_worker('renamed');
is(sql_error($node, 'DROP DATABASE renamed'), q{}, 'nor DROP DATABASE');

my $launcher = pid_of('launcher');
$node->safe_psql('postgres', "SELECT pg_terminate_backend($launcher)");
append(100);
is_merged('a terminated launcher is restarted');

# Locked.
stop_workers();
append(100);
$node->safe_psql('postgres', 'SELECT securekv_lock()');
my $offset = -s $node->logfile;
configure($node, 'securekv.max_workers' => 2, log_min_messages => 'debug1');
ok(wait_until(sub { 2 <= (() = slurp_file($node->logfile, $offset) =~ /unregistering background worker "securekv worker"/g) }),
	'workers come and go while the key is locked');
unlike(slurp_file($node->logfile, $offset), qr/ERROR|WARNING|FATAL|exit code [1-9]/, 'without complaint');
configure($node, log_min_messages => 'warning');
$node->safe_psql('postgres', 'SELECT securekv_unlock()');
is_merged('and merge once it is unlocked');

# Sustained appends: the pages of single rows are used again.  The writer keeps within a few
# batches of the worker, so that the outcome does not depend on how the two are scheduled.
$node->safe_psql('postgres', <<~'END');
	CREATE TABLE stream (id serial, v text DEFAULT repeat('reading ', 25)) USING securekv WITH (mode = append);
	CREATE PROCEDURE feed(batches int) LANGUAGE plpgsql AS $$
	BEGIN
		FOR batch IN 1 .. batches LOOP
			INSERT INTO stream SELECT FROM generate_series(1, 500);
			COMMIT;
			WHILE (SELECT unmerged_rows > 3000 FROM securekv_tables WHERE relation = 'stream'::regclass) LOOP
				PERFORM pg_sleep(0.02);
				COMMIT;
			END LOOP;
		END LOOP;
	END $$;
	SET statement_timeout = '3min';
	CALL feed(60);
	END
cmp_ok($node->safe_psql('postgres', q{SELECT pg_relation_size(reltoastrelid) FROM pg_class WHERE relname = 'stream'}),
	'<', 30_000 * 200 / 3, 'under sustained appends the file stays far below the rows\' raw size');

# Churn, with autovacuum off.  A file that shrank between two rounds would seem to grow in the next.
make_twins($node, 'churn', 1500, with => 'vacuum_truncate = off');
my @sizes;
foreach (1 .. 8)
{
	on_twins($node, 'churn', 'UPDATE %t SET v = md5(v)');
	wait_until(sub { $node->safe_psql('postgres', q{SELECT vacuum_count FROM pg_stat_user_tables WHERE relname = 'churn'}) > @sizes })
	  or BAIL_OUT('no vacuum came');
	push @sizes, $node->safe_psql('postgres', q{SELECT pg_total_relation_size('churn')});
}
cmp_ok($sizes[-1], '<', 1.3 * $sizes[2], "under churn a table stops growing: @sizes");
is_sound($node, $_, "$_ is sound") for qw(log churn);

# ANALYZE, like pruning, makes the server forget the old versions of HOT updates.
stop_workers();
$node->safe_psql('postgres', <<~'END');
	CREATE TABLE counter (id int PRIMARY KEY, n int) USING securekv;
	INSERT INTO counter VALUES (1, 0);
	SET synchronous_commit = off;
	DO $$ BEGIN FOR i IN 1 .. 3000 LOOP UPDATE counter SET n = i; COMMIT; END LOOP; END $$
	END
eventually($node, q{SELECT pg_stat_get_tuples_updated('counter'::regclass) = 3000}, 'a row is updated many times');
$node->safe_psql('postgres', 'ANALYZE counter');
is( $node->safe_psql('postgres', q{SELECT pg_stat_get_dead_tuples('counter'::regclass) < 1000, sum(rows) FROM securekv_packs('counter')}),
	't|3001', 'the server counts few of its old versions');
configure($node, 'securekv.max_workers' => 2);
eventually($node, q{SELECT sum(rows) = 1 FROM securekv_packs('counter')}, 'yet the worker purges them');
done_testing();
