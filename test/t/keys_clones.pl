# K1: an entry belongs to one database of one server.
use strict;
use warnings;

use File::Path qw(remove_tree);
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Keys qw(:all);
use Test::More;

# With no worker, nothing but the statements below gives a clone its key.
my $node = new_node('clones', conf => 'securekv.dropped_key_grace = 0');

sub files_of
{
	my ($database) = @_;
	my @files = key_files($node, query($node, "SELECT oid FROM pg_database WHERE datname = '$database'"));
	return @files;
}

sub rekey_says
{
	my ($database) = @_;
	my (undef, undef, $said) = $node->psql($database, 'SET client_min_messages = warning; SELECT securekv_rekey()');
	return $said;
}

make_rows($node);
query($node, 'CREATE DATABASE a TEMPLATE postgres');
query($node, 'CREATE DATABASE b TEMPLATE a STRATEGY file_copy');
query($node, 'VACUUM FULL securekv_keyring; ALTER SEQUENCE securekv_keyring_mark RESTART');
like(rekey_says('postgres'), qr/erasure is pending.*database "[ab]"/s, 'a rekey says that a clone keeps the old key');
query($node, 'CREATE TABLE gone USING securekv AS SELECT 1; DELETE FROM gone');
is(($node->psql('postgres', 'SELECT rows_erased, rows_pending FROM securekv_rekey()'))[1],
	'0|1', 'and meanwhile counts no row as erased');
is(query($node, 'SELECT rows_erased, rows_pending FROM securekv_rekey()'), '0|1', 'nor does the next one');
is(query($node, q{SELECT pending_erasure FROM securekv_tables WHERE relation = 'gone'::regclass}), 1, 'nor the view');
crash_and_restart($node);
has_rows($node, 'a clone that was never used outlives a rekey of its template', 'a');
has_rows($node, 'as does a clone of that clone', 'b');

rekey_says('b');
is(rekey_says('a'), q{}, 'a clone erases with no regard to its template');
query($node, 'CREATE DATABASE c TEMPLATE a; INSERT INTO t VALUES (0, 0); INSERT INTO twin VALUES (0, 0)');
rekey_says('postgres');
has_rows($node, 'a clone of a clone takes the key of the right relative', 'c');
is(rekey_says('postgres'), q{}, 'once its clones have had a rekey, the template erases too');
crash_and_restart($node);
has_rows($node, "$_ has its rows", $_) for qw(postgres a b c);
is(join(q{}, map { scalar files_of($_) } qw(postgres a b c)), '1111', 'each has one key file');

query($node, 'CREATE DATABASE d TEMPLATE b');
my ($doomed) = files_of('b');
query($node, 'DROP DATABASE b');
ok(!-e $doomed, 'DROP DATABASE destroys the key');
crash_and_restart($node);
has_rows($node, 'but not before an unused clone has its copy', 'd');

query($node, q{SELECT securekv_set_key_store('passphrase', 'sesame')}, 'd');
query($node, 'CREATE DATABASE e TEMPLATE d; DROP DATABASE d');
crash_and_restart($node);
query($node, q{SELECT securekv_unlock('sesame')}, 'e');
has_rows($node, 'even if only the passphrase can give it', 'e');

query($node, <<~'END', 'a');
	BEGIN; DROP EXTENSION securekv CASCADE; ROLLBACK;
	BEGIN; SAVEPOINT s; DROP EXTENSION securekv CASCADE; ROLLBACK TO s; COMMIT;
	BEGIN; DROP EXTENSION securekv CASCADE; PREPARE TRANSACTION 'p'; ROLLBACK PREPARED 'p';
	END
crash_and_restart($node);
has_rows($node, 'a DROP EXTENSION that is rolled back destroys nothing', 'a');
query($node, 'DROP EXTENSION securekv CASCADE', 'a');
is(scalar files_of('a'), 0, 'one that commits destroys the key');
query($node, <<~'END', 'a');
	BEGIN; CREATE EXTENSION securekv; ROLLBACK;
	BEGIN; SAVEPOINT s; CREATE EXTENSION securekv; ROLLBACK TO s; COMMIT;
	END
is(scalar files_of('a'), 0, 'a CREATE EXTENSION that is rolled back leaves none');
crash_and_restart($node);
has_rows($node, "$_ is untouched", $_) for qw(postgres c);

$node->append_conf('postgresql.conf', "securekv.epoch_length = 100ms\nsecurekv.max_workers = 2");
$node->stop;
my $copy = copy_node($node, 'copy', keys => 0, start => 1,
	conf => "securekv.key_directory = '@{[ key_directory($node) ]}'");
my $before = join q{}, map { slurp_file($_) } key_files($node);
fails_like($copy, 'TABLE t', qr/belongs to another server.*\Q@{[ $node->data_dir ]}\E/s,
	'a copy at the live store is refused');
fails_like($copy, "SELECT securekv_$_", qr/belongs to another server/) for 'rekey()', q{set_key_store('file')};
query($copy, 'DROP DATABASE c; DROP EXTENSION securekv CASCADE');
$copy->stop;
ok($before eq join(q{}, map { slurp_file($_) } key_files($node)), 'and changes nothing there, even by dropping');

# The server goes back in time, within its data directory, to before a database and a rekey.
copy_directory($node->data_dir, $node->basedir . '/earlier');
$node->start;
query($node, 'CREATE DATABASE later');
query($node, 'CREATE EXTENSION securekv', 'later');
query($node, 'SELECT securekv_rekey()', 'c');
my ($later) = files_of('later');
$node->stop;
remove_tree($node->data_dir, { keep_root => 1 });
system_or_bail('cp', '-a', $node->basedir . '/earlier/.', $node->data_dir);
$node->start;
like(sql_error($node, 'TABLE t', 'c'), qr/key is ahead of the data/, 'a restore in place finds its key ahead');

query($node, q{BEGIN; DROP EXTENSION securekv CASCADE; PREPARE TRANSACTION 'p'; COMMIT PREPARED 'p'});
$node->restart;
ok(wait_until(sub { !files_of('postgres') }), 'the server destroys the key after a prepared DROP EXTENSION');
ok(-e $later && files_of('c'), 'but no key whose data is merely absent or older');
is(query($node, 'SELECT string_agg(state, $$, $$ ORDER BY state) FROM securekv_stored_keys WHERE state <> $$in use$$', 'e'),
	'orphaned, other history', 'those are listed');

done_testing();
