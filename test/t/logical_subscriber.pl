# A server that knows nothing of securekv subscribes to tables with logical = on.
use strict;
use warnings;

use List::Util qw(sum0);
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Logical qw(:all);
use SecureKV::Maintain qw(:all);
use Test::More;

my $publisher = new_node('publisher', conf => "$LOGICAL\n$WORKERS");
my $subscriber = new_subscriber('subscriber');
my $columns = 'id int PRIMARY KEY, v text';

sub sql { return $publisher->safe_psql('postgres', shift) }

sub insert
{
	my ($table, $word, $from, $to) = @_;
	return "INSERT INTO $table SELECT i, '$word-' || i || ';' FROM generate_series($from, $to) i";
}

sql(<<~"END");
	CREATE TABLE t ($columns) USING securekv WITH (logical = on, codec = none);
	CREATE TABLE parted ($columns) PARTITION BY RANGE (id) USING securekv WITH (logical = on);
	CREATE TABLE low PARTITION OF parted FOR VALUES FROM (0) TO (500);
	CREATE TABLE high PARTITION OF parted DEFAULT;
	CREATE TABLE few ($columns, hidden text DEFAULT 'hidden') USING securekv WITH (logical = on);
	CREATE TABLE control ($columns) USING heap;
	CREATE PUBLICATION feed FOR TABLE t, parted, few (id, v) WHERE (id % 2 = 0), control WITH (publish_via_partition_root);
	END
$subscriber->safe_psql('postgres', "CREATE TABLE $_ ($columns)") for qw(t parted few control);
sql(join ';', map { insert($_, 'first', 1, 1000) } qw(t parted few));

sub all_converge
{
	my ($when) = @_;

	converges($publisher, $subscriber, $_, "$when: " . (ref $_ ? 'a part of a table' : $_))
	  for qw(t parted), [ '(SELECT id, v FROM few WHERE id % 2 = 0)', 'few' ];
	return;
}

subscribe($subscriber, $publisher, 'feed', 'two_phase = on, streaming = off');
all_converge('the first copy');

sql(join ';', map { ("UPDATE $_ SET id = id + 1001 WHERE id % 7 = 0", "DELETE FROM $_ WHERE id % 5 = 0") } qw(t parted few));
sql(q{UPDATE t SET v = (SELECT string_agg(md5(i::text), '') FROM generate_series(1, 20000) i) WHERE id = 1});
sql('UPDATE t SET id = -1 WHERE id = 1');
all_converge('changes');

eventually($subscriber, q{SELECT subtwophasestate = 'e' FROM pg_subscription}, 'two phases are in use');
sql('BEGIN; ' . insert('t', 'prepared', 3000, 3010) . q{; PREPARE TRANSACTION 'p'});
eventually($subscriber, 'SELECT count(*) = 1 FROM pg_prepared_xacts', 'a prepared transaction arrives as one');
sql(q{COMMIT PREPARED 'p'});
converges($publisher, $subscriber, 't', 'and is committed');

# The walsender spills an open transaction, in a file for each WAL segment.
my $writer = session($publisher, join ';', 'BEGIN', insert('control', 'control', 1, 100), insert('t', 'spilled', 4000, 9000));
sql('CHECKPOINT');
my $spills = $publisher->data_dir . '/pg_replslot/feed';
ok(wait_until(sub { 200_000 < sum0 map { -s } glob "$spills/*.spill" }), 'the decoder has spilled');
ok(scalar files_under_with($spills, 'control-1;'), 'rows of heap in plaintext');
is_deeply([ files_with($publisher, 'spilled-') ], [], 'and none of ours');
$writer->query_safe('COMMIT');
converges($publisher, $subscriber, 't', 'which arrive');

# The option takes effect with the next walsender, which streams nothing that the last has passed.
my $sender = sql(q{SELECT active_pid FROM pg_replication_slots WHERE slot_name = 'feed'});
$subscriber->safe_psql('postgres', 'ALTER SUBSCRIPTION feed SET (streaming = on)');
eventually($publisher, "SELECT active_pid <> $sender FROM pg_replication_slots WHERE slot_name = 'feed'", 'the subscriber connects again');
$writer->query_safe(join ';', 'BEGIN', insert('t', 'streamed', 10_000, 13_000), 'SAVEPOINT s', 'DELETE FROM t', 'ROLLBACK TO s',
	q{UPDATE t SET v = v || '+' WHERE id > 12000}, 'COMMIT');
converges($publisher, $subscriber, 't', 'a stream with a savepoint');
eventually($publisher, q{SELECT stream_txns > 0 FROM pg_stat_replication_slots WHERE slot_name = 'feed'}, 'was streamed');

sql('DELETE FROM t WHERE id > 3000');
is(rekey($publisher)->{rows_pending}, 0, 'a rekey waits for a subscriber that keeps up, and succeeds');

# The walsender has had the key, and is given the commit only after the lock.
$writer->query_safe('BEGIN; ' . insert('t', 'locked', 20_000, 20_010));
sql('CHECKPOINT');
$publisher->wait_for_catchup('feed', 'sent');
my $logged = -s $subscriber->logfile;
sql('SELECT securekv_lock()');
$writer->query_safe('COMMIT');
$writer->quit;
$subscriber->wait_for_log(qr/securekv key is locked/, $logged);
is($subscriber->safe_psql('postgres', 'SELECT count(*) FROM t WHERE id >= 20000'), 0, 'a locked key pauses the stream');
sql('SELECT securekv_unlock()');
converges($publisher, $subscriber, 't', 'and loses nothing');

$subscriber->stop;
sql(join ';', 'TRUNCATE t', insert('t', 'behind', 1, 50), 'DELETE FROM t WHERE id = 1');

# A rekey that does not wait may first meet the snapshot of a worker, and name that.  None may succeed.
my $refusal;
wait_until(sub { ($refusal = sql_error($publisher, q{SELECT securekv_rekey('0')})) !~ /ERROR/ || $refusal =~ /replication slot/ });
like($refusal, qr/replication slot feed,/, 'one that is down holds erasure back');
crash_and_restart($publisher);
$subscriber->start;
all_converge('after a crash');
eventually($publisher, 'SELECT store_generation = generation FROM securekv_keys', 'the worker then finishes the erasure');

done_testing();
