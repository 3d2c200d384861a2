# Images in WAL are sealed, last as long as a slot needs them, and then die with their generation.
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Forensic qw(recovered markers);
use SecureKV::Logical qw(:all);
use SecureKV::Maintain qw(:all);
use Test::More;

my $node = new_node('main', conf => "$LOGICAL\nautovacuum = off");

sub sql { return $node->safe_psql('postgres', shift) }

sub insert
{
	my ($word, $from, $to) = @_;
	return "INSERT INTO t SELECT i, '$word-' || i || ';' FROM generate_series($from, $to) i";
}

sub in_images
{
	my ($word) = @_;
	return scalar markers(join("\n", recovered($node) =~ /^image\t.*$/mg), $word);
}

sub is_held_by
{
	my ($who, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)

	return fails_like($node, q{SELECT securekv_rekey('0')}, qr/erasure is pending.*waiting for $who/s, $name);
}

sub succeeds
{
	my ($name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)

	return is(sql_error($node, q{SELECT securekv_rekey('0')}) . keys_of($node) =~ s/^(\d+)[|]\1$/advanced/r, 'advanced', $name);
}

my $health = q{SELECT severity FROM securekv_health() WHERE problem LIKE 'Replication slot %'};

make_slot($node, $_) for qw(quick slow);
sql(<<~'END');
	CREATE TABLE t (id int PRIMARY KEY, v text) USING securekv WITH (codec = none);
	CREATE TABLE control (v text) USING heap;
	INSERT INTO control VALUES ('control-1;');
	INSERT INTO t VALUES (0, 'live-0;'), (-1, 'early-1;');
	DELETE FROM t WHERE id = -1;
	END
succeeds('a slot holds nothing back while no table logs images');

my $writer = session($node, q{BEGIN; INSERT INTO t VALUES (-2, 'live-2;')});
fails_like($node, q{SET lock_timeout = '50ms'; ALTER TABLE t SET (logical = on)}, qr/lock timeout/, 'setting the option waits for writers');
$writer->query_safe('COMMIT');
sql('ALTER TABLE t SET (logical = on), REPLICA IDENTITY FULL');
like(take_changes($node, $_), qr/INSERT: id\[integer\]:null/, 'what came before it has no values') for qw(quick slow);

sql(join ';', insert('dead', 1, 300), insert('live', 301, 310), q{UPDATE t SET v = 'live-1;' WHERE id = 1},
	q{DELETE FROM t WHERE v LIKE 'dead%'}, 'BEGIN', insert('dead', 400, 409), 'ROLLBACK', 'CHECKPOINT');
is(in_images('dead'), 310, 'with the key, the forensic program reads the images');
is_deeply([ files_with($node, 'dead-', 'live-') ], [], 'no file holds a value in plaintext');
ok(grep({/pg_wal/} files_with($node, 'control-1;')), 'as WAL does of heap');

my $changes = take_changes($node, 'quick');
is(scalar markers($changes, 'dead'), 300, 'one slot has decoded them');
is(sql($health), 'notice', 'securekv_health() mentions the other');
is_held_by('replication slot slow, which must confirm', 'a rekey names the slot that has not');
is(sql($health), 'warning', 'and securekv_health() now warns');
is_held_by('replication slot slow,', 'a second rekey names it too');
fails_like($node, q{SELECT securekv_rotate_key('0')}, qr/replication slot slow,/, 'and a rotation');
fails_like($node, 'DROP EXTENSION securekv CASCADE', qr/while replication slot "slow" needs its key/);

sql('VACUUM FULL securekv_keyring');
crash_and_restart($node);
is(take_changes($node, 'slow'), $changes, 'after all that and a crash, it gets the same changes');
take_changes($node, 'quick');
is(sql($health), q{}, 'which ends the finding');
succeeds('then the store advances');
is(markers(recovered($node), 'dead') + 0, 0, 'and no erased row can be read, in images or elsewhere');
ok(markers(recovered($node), 'live') > 10, 'as live rows can');

# The server does not save a slot that has only confirmed more.
sql(insert('live', 500, 501));
take_changes($node, $_) for qw(quick slow);
sql(q{INSERT INTO control VALUES ('unread')});
succeeds('a slot that has confirmed the last image holds nothing back');
crash_and_restart($node);
is(take_changes($node, 'slow'), q{table public.control: INSERT: v[text]:'unread'}, 'and a crash does not send it back');
sql(q{SELECT pg_drop_replication_slot('quick')});

$writer->{run}->kill_kill;
$writer = session($node, 'BEGIN; ' . insert('open', 600, 600));
is_held_by("the transaction of process $writer->{pid}, which has written", 'an open writer holds the store');
$writer->query_safe(insert('open', 601, 601) . q{; PREPARE TRANSACTION 'p'});
$writer->quit;
crash_and_restart($node);
is(take_changes($node, 'slow'), q{}, 'a slot passes a transaction that is prepared');
is_held_by('a prepared transaction, which has written', 'which holds the store even so, after a crash');
sql(q{COMMIT PREPARED 'p'});
is_held_by('replication slot slow,', 'and then the slot does');
is(scalar markers(take_changes($node, 'slow'), 'open'), 2, 'until it has the rows');
succeeds('and no longer');

# A stream meets these rows before their rollback.
sql(join ';', 'BEGIN', insert('dead', 1000, 3000), 'ROLLBACK');
succeeds('no slot needs what was rolled back');
sql(insert('live', 700, 700));
like(sql(q{SELECT data FROM pg_logical_slot_get_changes('slow', NULL, NULL, 'stream-changes', 'on')}),
	qr/live-700;/, 'and a stream goes on past it');

my $rekey = pause_at($node, 'rekey-generation', q{SELECT rows_pending FROM securekv_rekey('3min')});
sql(insert('beside', 800, 800));
take_changes($node, 'slow');
is(in_images('beside'), 1, 'a row is written during a rekey');
release_pause($node);
is(outcome($rekey), 0, 'which ends');
is(in_images('beside'), 0, 'and takes its image along');
$rekey->quit;

sql(q{ALTER TABLE t SET (codec = zstd); } . insert('packed', 5000, 5999));
is(in_images('packed'), 1000, 'the forensic program reads compressed images too');
is(scalar markers(take_changes($node, 'slow'), 'packed'), 1000, 'as the decoder does');

sql(insert('live', 900, 900));
sql('SELECT securekv_lock()');
fails_like($node, q{SELECT pg_logical_slot_get_changes('slow', NULL, NULL)}, qr/securekv key is locked/, 'a locked key stops decoding');
make_slot($node, 'new');
sql('SELECT securekv_unlock()');
is(scalar markers(take_changes($node, 'slow'), 'live'), 1, 'and nothing is lost');

sql(insert('live', 901, 901));
sql(q{SELECT pg_replication_slot_advance('new', pg_current_wal_lsn())});
is_held_by('replication slot slow,', 'a slot that was advanced holds nothing');
sql(q{SELECT pg_drop_replication_slot('slow')});
succeeds('nor one that was dropped');

sql(insert('live', 902, 902));
configure($node, max_slot_wal_keep_size => 0, wal_keep_size => 0);
sql(q{INSERT INTO control VALUES (''); SELECT pg_switch_wal(); CHECKPOINT}) for 1 .. 2;
is(sql('SELECT wal_status FROM pg_replication_slots'), 'lost', 'a slot has been invalidated');
succeeds('and holds nothing either');

# A clone has its template's facts, and must not take them for its own.
$node->safe_psql('template1', 'CREATE DATABASE clone TEMPLATE postgres');
my $changed = q{SELECT data FROM pg_logical_slot_get_changes('cloned', NULL, NULL) WHERE data LIKE 'table %'};
configure($node, max_slot_wal_keep_size => -1);
$node->safe_psql('clone', q{SELECT pg_create_logical_replication_slot('cloned', 'test_decoding'); } . insert('cloned', 9001, 9002));
sql(insert('live', 903, 903));
succeeds("a clone's slot does not hold its template back");
like(sql_error($node, q{SELECT securekv_rekey('0')}, 'clone'), qr/replication slot cloned,/, 'but the clone');
is(scalar markers($node->safe_psql('clone', $changed), 'cloned'), 2, 'whose rows it decodes');
is(sql_error($node, 'DROP EXTENSION securekv CASCADE', 'clone'), q{}, 'then the extension can be dropped');
is($node->safe_psql('clone', $changed), q{}, 'and the slot goes on');

done_testing();
