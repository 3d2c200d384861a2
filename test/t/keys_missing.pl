# K2: a key that is missing, wrong or ahead of the data; and key directories that cannot be used.
use strict;
use warnings;

use File::Path qw(remove_tree);
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Keys qw(:all);
use Test::More;

my $node = new_node('missing', extension => 0);
my $keys = key_directory($node);

my (undef, undef, $said) = $node->psql('postgres', 'CREATE EXTENSION securekv');
like($said, qr/NOTICE: .*"\Q$keys\E".*data in securekv tables is lost/s, 'a notice says where the key is');
make_rows($node);

$node->stop;
my $old = copy_node($node, 'old');
$node->start;
query($node, 'DELETE FROM t WHERE id = 1; DELETE FROM twin WHERE id = 1; SELECT securekv_rekey()');
$old->start;
is(query($old, 'SELECT count(*) FROM t WHERE id = 1'), 1, 'an old copy opens with the old key');
$old->stop;
copy_directory($keys, key_directory($old));
$old->start;
fails_like($old, 'TABLE t', qr/key is ahead of the data.*generation 2.*generation 1.*Replay WAL/s,
	'and not with the new');
ok(slurp_file(key_files($old)) eq slurp_file(key_files($node)), 'which it leaves alone');

query($old, 'CREATE DATABASE other');
query($old, 'CREATE EXTENSION securekv', 'other');
my ($foreign) = grep { !/-5-/ } key_files($old);

query($node, 'INSERT INTO t VALUES (0, 0); INSERT INTO twin VALUES (0, 0)');
$node->stop('immediate');
my ($path) = key_files($node);
my $sound = slurp_file($path);

remove_tree($keys);
$node->start;
fails_like($node, 'TABLE t', qr/key is missing.*\Q$keys\E.*securekv_import_key/s,
	'a missing key, after crash recovery');
fails_like($node, 'CREATE TABLE u USING securekv AS SELECT 1', qr/key is missing/, 'no table is written without it');
fails_like($node, 'SELECT securekv_rekey()', qr/key is missing/);
is(query($node, 'SELECT count(*) FROM twin'), 500, 'other tables work');
ok(!-e $keys, 'no new key was made');

sub flipped
{
	my ($offset, $bits) = @_;
	return $sound ^ ("\0" x $offset . chr $bits);
}

mkdir $keys, oct 700;
for my $case (
	[ 'empty', q{}, qr/is damaged/ ],
	[ 'cut short', substr($sound, 0, -1), qr/is damaged/ ],
	[ 'changed in its header', flipped(40, 1), qr/is damaged/ ],
	[ 'changed in its key', flipped(8620, 1), qr/gave the wrong key/ ],
	[ 'of a later version', flipped(8, 2), qr/later version/ ],
	[ q{another database's}, slurp_file($foreign), qr/wrong key: that of another database/ ])
{
	spew($path, $case->[1]);
	fails_like($node, 'TABLE t', $case->[2], "a key file that is $case->[0]");
}
spew($path, $sound);
has_rows($node, 'when the right key is back, so is every row');

spew($path =~ s/\w{16}[.]key$/0123456789abcdef.key/r, substr $sound, 0, 4096);
crash_and_restart($node);
has_rows($node, 'a torn key file beside the good one does no harm');
is(scalar key_files($node), 1, 'and is cleared away');

my $damaged = $path =~ s/\w{16}[.]key$/0123456789abcdef.key/r;
spew($damaged, flipped(40, 1));
fails_like($node, 'SELECT securekv_rekey()', qr/erasure is pending.*is damaged/s, 'one that may still hold a key is not');
query($node, q{SELECT securekv_destroy_key(name) FROM securekv_stored_keys WHERE state = 'unreadable'});
is(sql_error($node, 'SELECT securekv_rekey()'), q{}, 'until it is named');

chmod 0500, $keys;
fails_like($node, 'SELECT securekv_rekey()', qr/erasure is pending.*Permission denied/s, 'a read-only key directory');
crash_and_restart($node);
has_rows($node, 'loses nothing');
chmod 0700, $keys;

# To a backend that writes nothing else, a limit on the size of its files is a full disk.
SKIP:
{
	skip 'prlimit is not installed', 1 if !grep { -x "$_/prlimit" } split /:/, $ENV{PATH};
	query($node, 'SELECT securekv_rekey()');
	my $session = $node->background_psql('postgres', on_error_stop => 0);
	my $process = $session->query_safe('SELECT pg_backend_pid() FROM securekv_keys');

	system_or_bail('prlimit', "--pid=$process", '--fsize=4096');
	my ($error) = $session->query("SELECT securekv_set_key_store('file');\n\\echo :LAST_ERROR_MESSAGE");
	like($error, qr/could not store/, 'a full key directory');
	$session->quit;
	is(scalar key_files($node), 1, 'is left with no part of a file');
}

unlink key_files($node);
fails_like($node, 'SELECT securekv_rekey()', qr/still in memory.*securekv_set_key_store/s,
	'a key file that is lost while it is loaded');
query($node, q{SELECT securekv_set_key_store('file')});
crash_and_restart($node);
has_rows($node, 'can be written again');

sub restart_old_with
{
	my ($settings) = @_;

	$old->append_conf('postgresql.conf', $settings);
	return $old->restart;
}

my $space = $old->basedir . '/space';
mkdir $space;
query($old, "DROP EXTENSION securekv CASCADE; DROP TABLE twin; CREATE TABLESPACE space LOCATION '$space'");
for my $place ($old->data_dir, $space)
{
	restart_old_with("securekv.key_directory = '$place/keys'");
	fails_like($old, 'BEGIN; CREATE EXTENSION securekv; CREATE TABLE u USING securekv AS SELECT 1',
		qr/ERROR: .*inside the data directory or a tablespace/s, 'a key directory among the data takes no key');
}

restart_old_with("securekv.key_directory = '$space.keys'\nshared_preload_libraries = ''");
(undef, undef, $said) = $old->psql('postgres', 'CREATE EXTENSION securekv');
like($said, qr/WARNING: .*not preloaded/, 'without preloading the extension is created');
fails_like($old, 'CREATE TABLE u (i int) USING securekv', qr/shared_preload_libraries/, 'but no table');
ok(!-e "$space.keys", 'and no key');
restart_old_with("shared_preload_libraries = 'securekv'\nsecurekv.max_databases = 1");
make_rows($old);
crash_and_restart($old);
has_rows($old, 'with preloading, the first write makes it');
like(sql_error($old, 'SELECT securekv_unlock()', 'other'), qr/Raise securekv.max_databases/, 'the limit on databases');

done_testing();
