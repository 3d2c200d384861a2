# securekv-standby: keys reach standbys and promoted servers, and abandoned ones end on request.
use strict;
use warnings;

use File::Path qw(remove_tree);
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Keys qw(:all);
use SecureKV::Neighbours qw(run_program);
use Test::More;

my $place = PostgreSQL::Test::Utils::tempdir_short();
my $one = new_node('one', conf => "wal_log_hints = on\nlog_statement = all\nautovacuum = off");
my $odd = q{host=x it's \ `odd`};

make_rows($one);
my $two = copy_node($one, 'two', standby => 1, keys => 0, start => 1);
my ($primary, $standby) = ($one, $two);

sub catch_up
{
	$standby->poll_query_until('postgres', sprintf q{SELECT pg_last_wal_replay_lsn() >= '%s'}, $primary->lsn('flush'))
	  or die "no replay\n";
	$standby->poll_query_until('postgres', q{SELECT status = 'streaming' FROM pg_stat_wal_receiver}) or die "no stream\n";
	return;
}

# Runs the program, and gives "STATUS: OUTPUT".
sub program
{
	my ($node, @options) = @_;
	my (undef, $output) = run_program('securekv-standby', '--local', $node->connstr, @options);

	return ($? >> 8) . ": $output";
}

sub follow
{
	my @options = @_;

	catch_up();
	return program($standby, @options);
}

# A standby's store advances in a worker, and one comes at each start.
sub advance_standby
{
	catch_up();
	$standby->append_conf('postgresql.conf', 'securekv.max_workers = 1');
	$standby->restart;
	$standby->poll_query_until('postgres', 'SELECT store_generation = generation AND NOT degraded FROM securekv_keys')
	  or die "the store did not advance\n";
	$standby->append_conf('postgresql.conf', 'securekv.max_workers = 0');
	return $standby->restart;
}

sub swap_roles
{
	($primary, $standby) = ($standby, $primary);
	$standby->append_conf('postgresql.conf', 'port = ' . $standby->port);
	$standby->enable_streaming($primary);
	return $standby->start;
}

sub set_grace
{
	my ($grace) = @_;

	$standby->append_conf('postgresql.conf', "securekv.dropped_key_grace = '$grace'");
	return $standby->restart;
}

sub kept_by { return query(shift, 'SELECT kept_by FROM securekv_keys') }

# A new standby, and a database that is newer still.
query($one, qq{CREATE DATABASE "$odd"});
query($one, 'CREATE SCHEMA "a b"; CREATE EXTENSION securekv SCHEMA "a b"', $odd);
make_rows($one, $odd);

# The owner of a database can set its defaults, and put functions beside ours.
query($one, <<~'END');
	ALTER DATABASE template1 SET default_transaction_isolation = serializable;
	CREATE FUNCTION securekv_end_abandoned_keys(integer) RETURNS SETOF text
		LANGUAGE plpgsql AS $$ BEGIN RAISE 'a namesake has run'; END $$;
	END
like(follow('--check'), qr/\A2: .*odd.*lacks the key\n.*postgres.*lacks the key\n\z/, 'a new standby lacks both keys');
like(health($two), qr/^critical.This standby lacks the key of database "\Q$odd\E"/m, 'and one database tells of the other');
like(follow(), qr/\A0: (?:.*now has the key, in key store file\n){2}\z/, 'the program brings them');
$two->restart;
has_rows($two, 'they last', $_) for 'postgres', $odd;
is(follow('--destroy-abandoned') . follow('--check'), '0: 0: ', 'and then there is nothing to do');
query($two, 'SELECT securekv_lock()');
like(follow(), qr/\A0: .*locked.*\n\z/, 'a locked key is left locked');
query($two, 'SELECT securekv_unlock()');

# What crosses the connection.
said($one, q{SELECT securekv_set_key_store('file'); SELECT securekv_rotate_key()});
catch_up();
my $key = unpack 'H*', file_key(key_files($one, 5));
my $request = query($two, 'SELECT securekv_request_key()');
my $reply = query($one, "SELECT securekv_send_key('$request')");
like(unpack('H*', slurp_file(key_files($one, 5))), qr/$key/, 'control: the key file shows the key');
unlike($reply, qr/$key/, 'a reply does not');
fails_like($two, "SELECT securekv_receive_key('$reply')", qr/awaits no securekv key/, 'and no later session opens it');
fails_like($two, "SELECT securekv_request_key(); SELECT securekv_receive_key('$reply')", qr/invalid request or reply/,
	'even by a request of its own');
fails_like($one, "SELECT securekv_send_key('$_')", qr/invalid request or reply/, 'a bad request')
  for q{}, "${request}00", $request =~ s/.$/x/r, $request =~ s/.{64}$/'0' x 64/er, $request =~ s/.{130}$/'0' x 130/er;
like(sql_error($one, qq{SELECT "a b".securekv_send_key('$request')}, $odd), qr/another database/, 'a misdirected one');
fails_like($one, "SET ROLE pg_monitor; SELECT securekv_send_key('$request')", qr/permission denied/, 'an unprivileged one');
fails_like($one, "BEGIN; GRANT ALL ON ALL FUNCTIONS IN SCHEMA public TO pg_monitor; SET ROLE pg_monitor; SELECT $_",
	qr/permission denied/, 'even after a sweeping grant: ' . s/[(].*//r)
  for "securekv_send_key('$request')", 'securekv_request_key()', q{securekv_receive_key('')}, 'securekv_end_abandoned_keys(1::bigint)';
like(follow(), qr/\A0: .*postgres.*now has the key/, 'a rotation is followed');
advance_standby();

# A failover just after CREATE EXTENSION.  The old primary rekeys once more, unseen.
query($one, 'CREATE DATABASE late');
query($one, 'CREATE EXTENSION securekv', 'late');
make_rows($one, 'late');
catch_up();
$two->promote;
my $lack = qr/primary lacks the (?:securekv )?key of database "late"/;
ok(wait_until(sub { slurp_file($two->logfile) =~ /WARNING: +this $lack/ }), 'a promotion without a key is logged');
like(health($two), qr/^critical.This $lack.*only copy/m, 'and is critical');
like(query($two, 'SELECT remedy FROM securekv_health()', 'late'), qr/old primary, which may hold the only copy/, 'there too');
is(scalar(() = (slurp_file($two->logfile) . health($two)) =~ /primary lacks/g), 2, 'for that database alone');
erase_row($one, 1);
erase_row($one, 2);
$one->stop;
my ($forked) = key_files($one, 5);
my $forked_key = file_key($forked);
erase_row($two, 3);
query($two, 'CHECKPOINT');
system_or_bail('pg_rewind', '--no-sync', '-D', $one->data_dir, '--source-server', $two->connstr('postgres'));
swap_roles();
catch_up();
fails_like($one, 'TABLE t', qr/key is ahead of the data/, 'control: the key of a rewound server does not fit');
like(follow(), qr/\A0: .*late.*the primary now has the key.*\n.*postgres.*this server now has the key.*\n\z/,
	'each server gets what it lacks');
$_->restart for $primary, $standby;
has_rows($two, 'the new primary reads the late database', 'late');
has_rows($one, 'and the old one the new history');
ok(-e $forked && kept_by($one) =~ /another history/, 'unasked, the forked key stays, and keeps erasure pending');

like(follow('--destroy-abandoned'), qr/\A0: .*WARNING: +abandoned securekv key .* will be destroyed at/, 'a request announces its end');
set_grace(0);
is(follow('--destroy-abandoned'), '0: ', 'once');
is(query($one, q{SELECT dies_at > now() + '6 days' FROM securekv_stored_keys WHERE state = 'other history'}),
	't', 'and the time stands');
ok(files_under_with(key_directory($one), $forked_key) && kept_by($one) ne q{}, 'until then it is kept, and pending');

# As if that time had come.
my $file = slurp_file($forked);
substr $file, 8480, 8, pack 'q', 1;
spew($forked, $file);
follow();
ok(-e $forked, 'it then takes another request');
is(follow('--destroy-abandoned') . kept_by($one), '0: ', 'which ends it');
is(scalar files_under_with(key_directory($one), $forked_key), 0, 'without a trace');

# A key that is only ahead of the data is not abandoned.
catch_up();
query($one, 'SELECT pg_wal_replay_pause()');
$one->poll_query_until('postgres', q{SELECT pg_get_wal_replay_pause_state() = 'paused'});
erase_row($two, 4);
system_or_bail('cp', key_files($two, 5), key_directory($one));
is(program($one, '--destroy-abandoned') . stored($one, 'other history'), '0: 1', 'a key that is ahead of the data stays');
query($one, 'SELECT pg_wal_replay_resume()');
advance_standby();

# Cloned again, beside its old key directory.
$one->stop;
rename $one->data_dir, $one->data_dir . '.old' or die "cannot move the data: $!\n";
system_or_bail(qw(pg_basebackup --no-sync -c fast -D), $one->data_dir, '-d', $two->connstr);
($primary, $standby) = ($one, $two);
swap_roles();
set_grace(0);
follow('--destroy-abandoned');
is(scalar stored($one, 'foreign'), 3, 'the keys of an earlier data directory stay while they erase nothing');
erase_row($two, 5);
advance_standby();
isnt(kept_by($one), q{}, 'control: after a rekey one of them keeps erasure pending');
is(follow('--destroy-abandoned') . kept_by($one) . stored($one, 'foreign'), '0: 2', 'and that one goes');
$one->restart;
has_rows($one, 'the new clone has every row');

# The primary moves to a safer store, and the standby does not keep the next key in a plain file.
said($two, q{SELECT securekv_set_key_store('passphrase', 'open sesame'); SELECT securekv_rotate_key()});
like(follow(), qr/\A0: .*in key store passphrase\n\z/, q{a standby takes over its primary's store});
$one->restart;
like(follow(), qr/\A0: .*locked/, 'so it starts locked');
query($one, q{SELECT securekv_unlock('open sesame')});
has_rows($one, 'and has the same passphrase');

# With shares outside, a new primary cannot know that the old one has destroyed its own.
said($two, "SELECT securekv_set_key_store('file:$place/two'); SELECT securekv_rotate_key()");
like(follow('--store', "file:$place/one"), qr{\A0: .*in key store file:\S+/one\n\z}, 'a store can be named');
$two->stop;
$one->promote;
swap_roles();
is(erase_row($one, 6), '0|1', q{after a switchover the old primary's share keeps erasure pending});
follow('--destroy-abandoned');
ok(kept_by($one) ne q{} && glob("$place/two/*"), 'for as long as that server needs it');
my %shares = map { $_ => slurp_file($_) } glob "$place/two/*";
advance_standby();
SKIP:
{
	skip 'this file system gives no time of birth', 3 if (run_program(qw(stat -c %W), key_directory($two)))[1] !~ /^[1-9]/;

	# As if only the key file had been deleted, by hand.
	spew($_, $shares{$_}) for keys %shares;
	isnt(query($two, 'SELECT securekv_end_abandoned_keys(generation) FROM securekv_keys'), q{}, 'it then says that its key is gone');
	is(scalar(grep { -e } keys %shares), 0, 'having seen to it');
	is(follow('--destroy-abandoned') . kept_by($one), '0: ', 'which ends the wait');
}
$_->restart for $one, $two;
has_rows($_, 'both servers have every row') for $one, $two;

$one->stop;
remove_tree(key_directory($two));
$two->restart;
like(program($two), qr/\A2: .*lacks the key/, 'without a primary there is no key to be had');
like(program($one), qr/\A1: /, 'a server that is down is an error');
like(program($two, '--every', '0'), qr/\A1: Gives/, 'and so is a bad option');

done_testing();
