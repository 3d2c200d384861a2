# DDL, prepared transactions and other rekeys beside a rekey, on a server that logs as little as it
# can.  A file that a rekey missed would be unreadable after the restart.
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Maintain qw(:all);
use Test::More;

my $node = new_node('beside', conf => <<~'END');
	autovacuum = off
	wal_level = minimal
	max_wal_senders = 0
	wal_skip_threshold = 0
	allow_in_place_tablespaces = on
	END
$node->safe_psql('postgres', q{CREATE TABLESPACE elsewhere LOCATION ''});

# Tables are taken in order of age: a rekey that has done one file stands in "first".
make_twins($node, 'first', 50);
my $home = 0;
my %ddl = (
	vacuumed => sub { 'VACUUM FULL vacuumed' },
	truncated => sub { 'BEGIN; TRUNCATE truncated; INSERT INTO truncated TABLE truncated_twin; COMMIT' },
	undone => sub { 'BEGIN; TRUNCATE undone; INSERT INTO undone VALUES (1); ROLLBACK' },
	moved => sub {
		my $place = $home++ % 2 ? 'pg_default' : 'elsewhere';
		"ALTER TABLE moved SET TABLESPACE $place; ALTER INDEX moved_v SET TABLESPACE $place";
	},
	reindexed => sub { 'REINDEX TABLE reindexed' },
	retyped => sub { 'ALTER TABLE retyped ALTER v TYPE varchar; ALTER TABLE retyped ALTER v TYPE text' },
	remade => sub {
		'DROP TABLE remade; CREATE TABLE remade USING securekv AS TABLE remade_twin; CREATE INDEX ON remade (v)';
	},
	converted => sub { 'ALTER TABLE converted SET ACCESS METHOD heap; ALTER TABLE converted SET ACCESS METHOD securekv' },
	relogged => sub { 'ALTER TABLE relogged SET UNLOGGED; ALTER TABLE relogged SET LOGGED' });
make_twins($node, $_, 200) for sort keys %ddl;

sub restart_and_check
{
	my ($name, @tables) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)

	crash_and_restart($node);
	like(keys_of($node), qr/^(\d+)[|]\1$/, "$name: the old key is gone");
	is_sound($node, $_, "$name: $_ is sound") for @tables;
	return;
}

foreach my $point (qw(rekey-purged rekey-generation rekey-file rekey-files-done))
{
	my $rekeyer = pause_at($node, $point, q{SELECT rows_pending FROM securekv_rekey('3min')});

	$node->safe_psql('postgres', $ddl{$_}->()) for sort keys %ddl;
	release_pause($node);
	is(outcome($rekeyer), 0, "DDL at $point: the rekey succeeds");
	$rekeyer->quit;
	restart_and_check("DDL at $point", sort keys %ddl);
}

# REINDEX CONCURRENTLY stands between its steps, and holds the table, while a rekey goes by.
rekey($node);
my $reader = session($node, 'BEGIN; LOCK reindexed IN ACCESS SHARE MODE');
my $builder = session($node);
send_sql($builder, 'REINDEX TABLE CONCURRENTLY reindexed');
eventually($node, q{SELECT phase LIKE 'waiting for readers%' FROM pg_stat_progress_create_index}, 'indexes are swapped');
rekey($node);
$reader->query_safe('COMMIT');
is(outcome($builder), q{}, 'REINDEX CONCURRENTLY ends well');

# A failed concurrent build leaves an invalid index that writers keep up.
$reader->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
send_sql($builder, 'CREATE INDEX CONCURRENTLY invalid ON reindexed (pad)');
eventually($node, q{SELECT phase = 'waiting for old snapshots' FROM pg_stat_progress_create_index}, 'an index is ready');
$node->safe_psql('postgres', "SELECT pg_cancel_backend($builder->{pid})");
like(outcome($builder), qr/canceling statement/, 'and is left invalid');
$_->quit for $reader, $builder;
rekey($node);
restart_and_check('concurrent builds', 'reindexed');
on_twins($node, 'reindexed', q{INSERT INTO %t VALUES (0, 'v', 'pad')});

# Two rekeys take turns.
my $one = pause_at($node, 'rekey-file', q{SELECT generation FROM securekv_rekey('3min')});
fails_like($node, q{SELECT securekv_rekey('0')}, qr/the rekey of process $one->{pid}/, 'a second rekey names the first');
my $two = session($node);
send_sql($two, q{SELECT generation FROM securekv_rekey('3min')});
eventually($node, q{SELECT count(*) = 1 FROM securekv_rekey_progress WHERE phase = 'waiting for its turn'}, 'or waits');
release_pause($node);
is(outcome($one) + 1, outcome($two), 'and then makes the next generation');
$_->quit for $one, $two;
restart_and_check('two rekeys', 'first', 'moved');

# The files of a prepared transaction hold the store back, across a crash too.
$node->safe_psql('postgres', <<~'END');
	BEGIN;
	CREATE TABLE prepared (id int PRIMARY KEY, v text, pad text) USING securekv;
	INSERT INTO prepared TABLE first;
	CREATE TABLE prepared_twin USING heap AS TABLE first;
	PREPARE TRANSACTION 'maker';
	END
crash_and_restart($node);
fails_like($node, q{SELECT securekv_rekey('0')}, qr/prepared transaction/, 'a prepared table blocks a rekey');
$node->safe_psql('postgres', q{COMMIT PREPARED 'maker'});
rekey($node);
$node->safe_psql('postgres', q{BEGIN; DROP TABLE prepared; PREPARE TRANSACTION 'dropper'});
rekey($node, q{'0', partial => true});
$node->safe_psql('postgres', q{ROLLBACK PREPARED 'dropper'});
rekey($node);
restart_and_check('prepared transactions', 'prepared');

# An unlogged table outlasts a clean restart, and is empty and usable after a crash.
make_twins($node, 'loose', 500, kind => 'UNLOGGED');
on_twins($node, 'loose', 'DELETE FROM %t WHERE id < 10');
is(rekey($node)->{rows_erased}, 9, 'rows of an unlogged table are erased');
$node->restart;
is_sound($node, 'loose', 'an unlogged table after a rekey and a restart');
rekey($node);
crash_and_restart($node);
is($node->safe_psql('postgres', 'SELECT count(*) FROM loose'), 0, 'a crash empties it');
on_twins($node, 'loose', q{INSERT INTO %t VALUES (1, 'v', 'pad')});
rekey($node);
$node->restart;
is_sound($node, 'loose', 'and it works on');
done_testing();
