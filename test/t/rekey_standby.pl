# Standbys during rekeys: reading, advancing their own stores, promotion and pg_rewind.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Maintain qw(:all);
use Test::More;

my $primary = new_node('primary', conf => <<~'END');
	autovacuum = off
	wal_log_hints = on
	wal_consistency_checking = 'securekv'
	wal_receiver_status_interval = 1s
	max_standby_streaming_delay = -1
	END
make_twins($primary, 't', 600);
$primary->safe_psql('postgres', q{SELECT pg_create_physical_replication_slot('kept')});
my $standby = copy_node($primary, 'standby', standby => 1, start => 1, conf => $WORKERS);
my $keyless = copy_node($primary, 'keyless', standby => 1, start => 1, keys => 0, conf => $WORKERS);

sub caught_up_keys
{
	my ($node, $leader, $name) = @_;
	my ($generation) = split /[|]/, keys_of($leader);

	return eventually($node, "SELECT store_generation = $generation FROM securekv_keys", $name);
}

# A reader that compares the twins, each time under one snapshot, until told to stop.
$primary->safe_psql('postgres', <<~'END');
	CREATE TABLE stop () USING heap;
	CREATE PROCEDURE compare(INOUT rounds int = 0) LANGUAGE plpgsql AS $$
	BEGIN
		WHILE NOT EXISTS (TABLE stop) LOOP
			ASSERT (SELECT sum(hashtext(r::text)) FROM t r) = (SELECT sum(hashtext(r::text)) FROM t_twin r);
			ASSERT (SELECT count(*) FROM t WHERE v < '1') = (SELECT count(*) FROM t_twin WHERE v < '1');
			rounds := rounds + 1;
			COMMIT;
			PERFORM pg_sleep(0.002);
			COMMIT;
		END LOOP;
	END $$;
	END
$primary->wait_for_catchup($standby);
my $reader = session($standby);
send_sql($reader, 'CALL compare()');
foreach my $round (1 .. 8)
{
	on_twins($primary, 't', "DELETE FROM %t WHERE id % 40 = $round; UPDATE %t SET v = md5(v) WHERE id % 40 = $round + 20");
	$primary->safe_psql('postgres', q{SELECT securekv_merge('t')}) if $round % 3 == 0;
	rekey($primary);
	$primary->wait_for_catchup($standby);
}
$primary->safe_psql('postgres', 'INSERT INTO stop DEFAULT VALUES');
like(outcome($reader), qr/\A[1-9]\d*\z/, 'a standby reads right during rekeys');
caught_up_keys($standby, $primary, 'and advances its own store');
fails_like($standby, 'SELECT securekv_rekey()', qr/during recovery.*primary/s, 'it refuses to rekey');
fails_like($standby, q{SELECT securekv_merge('t')}, qr/during recovery/, 'or to merge');
$reader->quit;
crash_and_restart($standby);
is_sound($standby, 't', 'it is sound after a crash');

# A standby with no key.
$primary->wait_for_catchup($keyless);
is($keyless->safe_psql('postgres', 'SELECT count(*) FROM stop'), 1, 'a standby with no key replays everything');
fails_like($keyless, 'TABLE t', qr/key.*HINT/s, 'and reads nothing sealed');
my $key = $primary->safe_psql('postgres', q{SELECT securekv_export_key('a long passphrase')});
$keyless->safe_psql('postgres', "SELECT securekv_import_key('$key', 'a long passphrase')");
is_sound($keyless, 't', 'until it is given the key');
unlike(slurp_file($keyless->logfile), qr/CONTEXT: +securekv:/, 'its worker has kept quiet');
$keyless->stop;

# Feedback, with and without a slot.
sub blocked_by_feedback
{
	my ($view, $column, $pattern, $id) = @_;
	my $holder = session($standby, 'BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM t');

	eventually($primary, "SELECT count($column) = 1 FROM $view", "feedback reaches $view");
	on_twins($primary, 't', "DELETE FROM %t WHERE id = $id");
	fails_like($primary, q{SELECT securekv_rekey('0')}, $pattern, "the blocker in $view is named");
	$holder->quit;
	return;
}
configure($standby, hot_standby_feedback => 'on');
blocked_by_feedback('pg_stat_replication', 'backend_xmin', qr/feedback of standby standby/, 10);
configure($standby, primary_slot_name => 'kept');
blocked_by_feedback('pg_replication_slots', 'xmin', qr/replication slot kept/, 11);
configure($standby, hot_standby_feedback => 'off', primary_slot_name => q{});
wait_until(sub { $primary->psql('postgres', q{SELECT pg_drop_replication_slot('kept')}) == 0 });
is(rekey($primary)->{rows_erased}, 2, 'the rows go once the feedback does');

# The old key is kept until a synchronous standby has the new roots.
$standby->stop;
configure($primary, synchronous_standby_names => 'standby', synchronous_commit => 'local');
fails_like($primary, q{SELECT securekv_rekey('50ms')}, qr/synchronous standby/, 'an absent synchronous standby is named');
$standby->start;
rekey($primary);
configure($primary, synchronous_standby_names => q{});

# Failover in the middle of a rekey, with an erasure still owed.
$primary->safe_psql('postgres', q{BEGIN; SELECT securekv_secure_delete('t', 12); DELETE FROM t_twin WHERE id = 12; COMMIT});
like(sql_error($primary, q{SET securekv.fault = 'rekey-file:error:2'; SELECT securekv_rekey('3min')}), qr/was hit/, 'a rekey stops');
$primary->safe_psql('postgres', 'CHECKPOINT');
$primary->wait_for_catchup($standby, 'replay', $primary->lsn('insert'));
$standby->promote;
eventually($standby, 'SELECT count(*) = 0 FROM securekv_erasure_requests WHERE horizon > 0', 'the promoted standby does the erasure');
is_sound($standby, 't', 'and is sound');

# The old primary goes its own way, and is rewound.
on_twins($primary, 't', 'DELETE FROM %t WHERE id = 13');
$primary->safe_psql('postgres', 'VACUUM t');
$primary->stop;
on_twins($standby, 't', q{UPDATE %t SET v = 'new timeline' WHERE id = 14});
rekey($standby);

sub rewind
{
	my ($target, $source) = @_;
	my $settings = slurp_file($target->data_dir . '/postgresql.conf');

	$source->safe_psql('postgres', 'CHECKPOINT');
	command_ok([ 'pg_rewind', '--no-sync', '-D', $target->data_dir, '--source-server', $source->connstr('postgres') ], 'pg_rewind');
	unlink $target->data_dir . '/postgresql.conf';
	$target->append_conf('postgresql.conf', $settings . $WORKERS);
	$target->enable_streaming($source);
	$target->start;
	$source->wait_for_catchup($target, 'replay', $source->lsn('flush'));
	return;
}
rewind($primary, $standby);
is_sound($primary, 't', 'the rewound server reads with its own key');
caught_up_keys($primary, $standby, 'and advances its store');

# This time the abandoned timeline has a rekey, so its key is of no use afterwards.
$primary->promote;
rekey($standby);
$standby->stop;
rekey($primary);
rewind($standby, $primary);
fails_like($standby, 'TABLE t', qr/key.*HINT/s, 'a key that went ahead on an abandoned timeline is refused');
$key = $primary->safe_psql('postgres', q{SELECT securekv_export_key('a long passphrase')});
$standby->safe_psql('postgres', "SELECT securekv_import_key('$key', 'a long passphrase')");
$standby->restart;
is_sound($standby, 't', 'and the new primary\'s key replaces it');
done_testing();
