# What a rekey waits for, how it names it, and what it does not wait for.
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Maintain qw(:all);
use Test::More;

my $node = new_node('blockers', conf => "autovacuum = off\nautovacuum_naptime = 1s");
my $victim = 0;

make_twins($node, $_, 300) for qw(t u);
rekey($node);

sub delete_one
{
	my ($table) = @_;

	$victim++;
	on_twins($node, $table // 't', "DELETE FROM %t WHERE id = $victim");
	return;
}

sub is_blocked_by
{
	my ($pattern, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)

	return fails_like($node, q{SELECT securekv_rekey('20ms')}, qr/ERROR: +erasure is pending.*$pattern/s, $name);
}

sub counts
{
	my ($arguments) = @_;
	my $result = rekey($node, $arguments);

	return "$result->{rows_erased} erased, $result->{rows_pending} pending";
}

my $other = session($node);
my $pid = $other->{pid};
my $rekeyer = session($node);

# An old snapshot.
delete_one('u');
$other->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM t');
is(counts(), '1 erased, 0 pending', 'a snapshot that needs no dead row is no obstacle');
delete_one('u');
$other->query_safe('COMMIT; BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM t');
delete_one();
my $keys = keys_of($node);
is_blocked_by(qr/the snapshot of process $pid \(idle in transaction\)/, 'an old snapshot is named');
is(keys_of($node), $keys, 'and no generation is spent');
is(counts(q{'0', partial => true}), '1 erased, 1 pending', 'a partial rekey erases the rest');
is($other->query_safe("SELECT count(*) FROM t WHERE id = $victim"), 1, 'the snapshot still reads its row');

send_sql($rekeyer, q{SELECT rows_erased, rows_pending FROM securekv_rekey('3min')});
eventually(
	$node,
	"SELECT phase = 'purging' AND waiting_for LIKE '%process $pid %' FROM securekv_rekey_progress",
	'the view shows what a rekey waits for');
is($node->safe_psql('postgres', 'BEGIN; LOCK t IN EXCLUSIVE MODE; LOCK u; SELECT 1; COMMIT'), 1, 'which holds no table meanwhile');

# What dies after the call is not waited for.
my $later = session($node, 'BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
delete_one();
$other->query_safe('COMMIT');
is(outcome($rekeyer), '1|0', 'it goes on once the snapshot has ended, whatever died since');
$later->query_safe('COMMIT');
rekey($node);

# A rewrite copies the dead rows that a snapshot still needs.
$other->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
delete_one();
$node->safe_psql('postgres', 'VACUUM FULL t');
is(counts(q{'0', true}), '0 erased, 1 pending', 'a dead row is still pending after a rewrite');
$other->query_safe('COMMIT');
is(counts(), '1 erased, 0 pending', 'and is then erased from the new file');

# A transaction that began before the delete is in the caller's own snapshot (E9).
$other->query_safe('BEGIN; SELECT pg_current_xact_id()');
delete_one();
is_blocked_by(qr/the transaction of process $pid /, 'an older transaction is named');
fails_like(
	$node, $_,
	qr/calling statement itself.*plain SELECT/s,
	'a caller that must keep its snapshot is told so, without a wait')
  for q{SELECT securekv_rekey('1h') FROM u LIMIT 1},
  q{SET default_transaction_isolation = serializable; SELECT securekv_rekey('1h')};
send_sql($rekeyer, q{SELECT r.rows_erased, k.generation > 0 FROM securekv_rekey('3min') r, securekv_keys k});
eventually($node, 'SELECT waiting_for IS NOT NULL FROM securekv_rekey_progress', 'a plain caller waits');
$other->query_safe('COMMIT');
is(outcome($rekeyer), '1|t', 'and does not wait for its own snapshot');

my $stranger = session($node, 'BEGIN; SELECT pg_current_xact_id()', 'template1');
delete_one();
is(counts(q{'0'}), '1 erased, 0 pending', 'a transaction of another database is no obstacle');
$stranger->quit;

$node->safe_psql('postgres', q{BEGIN; SELECT pg_current_xact_id(); PREPARE TRANSACTION 'old one'});
delete_one();
is_blocked_by(qr/prepared transaction 'old one'/, 'a prepared transaction is named');
$node->safe_psql('postgres', q{COMMIT PREPARED 'old one'});

# Locks.
$other->query_safe('BEGIN; LOCK t IN SHARE MODE');
is_blocked_by(qr/lock on public.t, behind process $pid .*ShareLock/, 'a lock holder is named');
is(counts(q{'0', true}), '0 erased, 1 pending', 'a partial rekey counts the rows behind a lock');
$other->query_safe('COMMIT');
rekey($node);
$other->query_safe('BEGIN; LOCK t IN EXCLUSIVE MODE');
is(counts(q{'0'}), '0 erased, 0 pending', 'a table with nothing to purge need only be readable');
$other->query_safe(q{LOCK t; PREPARE TRANSACTION 'locker'});
is_blocked_by(qr/behind prepared transaction 'locker'/, 'a prepared lock holder is named');
my (undef, $store) = split /[|]/, keys_of($node);
delete_one('u');
like(counts(q{'0', true}), qr/^0 erased/, 'nothing is erased while a file is out of reach');
like(keys_of($node), qr/[|]$store$/, 'and the store stays');
$node->safe_psql('postgres', q{ROLLBACK PREPARED 'locker'});
is(counts(), '1 erased, 0 pending', 'the next rekey erases, and counts, what that one purged');

# A file that cannot be listed yet.
$other->query_safe('BEGIN; CREATE TABLE fresh USING securekv AS SELECT 1 AS id');
is_blocked_by(qr/process $pid/, 'the maker of a new file is named');
$keys = keys_of($node);
is_blocked_by(qr/process $pid/, 'and again');
is(keys_of($node), $keys, 'without another generation');
$other->query_safe('COMMIT');

# A cursor pins the page that it stands on, though its snapshot does not need the dead row.
$later->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
delete_one();
$other->query_safe(
	q{BEGIN; DECLARE c CURSOR FOR SELECT ctid FROM t TABLESAMPLE SYSTEM (100); FETCH c});
$later->query_safe('COMMIT');
is_blocked_by(qr/a pin on block 0 of public.t/, 'a pinned page is named');
$other->query_safe('COMMIT');

# Another session's temporary table is neither read nor in the way.
$other->query_safe('CREATE TEMP TABLE mine USING securekv AS SELECT 1 AS id; DELETE FROM mine');
$other->query_safe('INSERT INTO mine VALUES (2); BEGIN; LOCK mine');
is(counts(q{'0'}), '1 erased, 0 pending', 'a locked temporary table is passed by');
is($other->query_safe('COMMIT; TABLE mine'), 2, 'and unharmed');

# Autovacuum, slowed to a crawl, is made to yield.
make_twins($node, 'slow', 5000, with => 'autovacuum_vacuum_cost_delay = 100, autovacuum_vacuum_cost_limit = 1');
on_twins($node, 'slow', 'DELETE FROM %t WHERE id % 2 = 0');
configure($node, autovacuum => 'on');
eventually($node, q{SELECT count(*) > 0 FROM pg_stat_progress_vacuum WHERE relid = 'slow'::regclass}, 'autovacuum runs');
on_twins($node, 'slow', 'DELETE FROM %t WHERE id = 1');
is(counts(), '2501 erased, 0 pending', 'and a rekey does not wait for it');
ok($node->log_contains('canceling autovacuum task'), 'but cancels it');

$_->quit for $other, $later, $rekeyer;
crash_and_restart($node);
is_sound($node, $_, "$_ is sound") for qw(t u slow);
is($node->safe_psql('postgres', 'TABLE fresh'), 1, 'the new table is readable');
done_testing();
