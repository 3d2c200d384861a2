# Where a new key goes, and what the server does to keep it there.
use strict;
use warnings;

use File::Temp ();
use IPC::Run ();
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Keys qw(:all);
use Test::More;

my $place = PostgreSQL::Test::Utils::tempdir_short();
my $program = install_command("$place/vault");
my $node = new_node('care', extension => 0, conf => <<~"END");
	securekv.key_commands = 'vault = $program'
	securekv.key_check_interval = 1s
	securekv.epoch_length = 100ms
	securekv.dropped_key_grace = 0
	END
my $keys = key_directory($node);
my $write = 'CREATE TABLE u USING securekv AS SELECT 1';

sub configure
{
	my ($settings) = @_;

	$node->append_conf('postgresql.conf', $settings);
	return $node->restart;
}

sub problem
{
	return query($node, 'SELECT problem FROM securekv_keys WHERE NOT locked');
}

# The default key directory, on tmpfs, stands in for a container's own layer.
SKIP:
{
	skip 'there is no tmpfs apart from the data', 1 if !-w '/dev/shm' || (stat '/dev/shm')[0] == (stat $node->data_dir)[0];
	my $fleeting = File::Temp->newdir(DIR => '/dev/shm');

	symlink $fleeting, $keys or BAIL_OUT("cannot link: $!");
	like(said($node, 'CREATE EXTENSION securekv'), qr/WARNING: .*overlayfs or tmpfs/s, 'a default directory that will not last');
	fails_like($node, $write, qr/overlayfs or tmpfs.*securekv.key_directory/s, 'takes no key');
	query($node, "ALTER SYSTEM SET securekv.key_directory = '$keys'");
	$node->restart;
	make_rows($node);
	query($node, 'ALTER SYSTEM RESET securekv.key_directory');
	my $offset = -s $node->logfile;
	$node->restart;
	is(erase_row($node, 1), '1|0', 'unless it is named; a key that is there goes on working');
	like(slurp_file($node->logfile, $offset), qr/WARNING: .*keys may be lost/, 'with a warning at each start');
	like(health($node), qr/^critical.*overlayfs or tmpfs/m, 'and in the health');
	fails_like($node, 'SELECT securekv_rotate_key()', qr/overlayfs or tmpfs/, 'a rotation makes no key there either');
	query($node, 'DROP EXTENSION securekv CASCADE; DROP TABLE twin');
	unlink $keys;
}

# A restore into a server whose key directory cannot be written.
query($node, "CREATE DATABASE $_") for qw(source target);
query($node, 'CREATE EXTENSION securekv', 'source');
make_rows($node, 'source');
system_or_bail('pg_dump', '-Fc', '-f', "$place/dump", $node->connstr('source'));
query($node, 'DROP DATABASE source');
chmod 0500, $keys;
my (undef, $errors) = run_command([ 'pg_restore', '-d', $node->connstr('target'), "$place/dump" ]);
like($errors, qr/could not store a new securekv key/, 'a key directory that cannot be written refuses the first write');
is(query($node, q{SELECT amname FROM pg_class JOIN pg_am a ON a.oid = relam WHERE relname = 't'}, 'target'),
	'securekv', 'and a restore makes no heap table');
chmod 0700, $keys;
is(sql_error($node, $write, 'target'), q{}, 'once it can be, a write makes the key');
query($node, 'DROP DATABASE target');

# A first key's store.
for my $store ('passphrase', 'command:unknown')
{
	fails_like($node, "BEGIN; SET securekv.default_key_store = '$store'; CREATE EXTENSION securekv; $write",
		qr/WARNING: .*ERROR: .*default_key_store/s, "$store cannot be a first store");
}
query($node, q{SET securekv.default_key_store = 'command:vault'; CREATE EXTENSION securekv});
make_rows($node);
my ($share) = glob "$place/vault/shares/*";
my $key = pack 'H64', slurp_file($share);
is(scalar files_under_with($keys, $key), 0, 'a first key in another store is never in the key directory');
like(health($node), qr/one copy.*no usable backup/s, 'the health tells of one copy, and of no backup');
unlike(health($node), qr/rotate|data's disk/, 'and of no rotation');

# A stored key vanishes.
my $offset = -s $node->logfile;
unlink $share;
my $remedy = qr/vanished.*securekv_set_key_store[(]'command:vault'[)]/s;
ok(wait_until(sub { problem() =~ $remedy }), 'a share that has vanished is noticed');
like(health($node), qr/^critical.*$remedy/m, 'and shown in the health');
ok(wait_until(sub { slurp_file($node->logfile, $offset) =~ $remedy }), 'and logged');
query($node, q{SELECT securekv_set_key_store('command:vault')});
is(problem(), q{}, 'the call that it names stores the key again');

like(said($node, q{SELECT securekv_set_key_store('file')}), qr/WARNING: .*rotation is still needed/, 'a move asks for a rotation');
is(scalar files_under_with($keys, $key), 1, 'control: the key is now in the key directory');
erase_row($node, 1);
crash_and_restart($node);
has_rows($node, 'nothing was lost');
like(health($node), qr/securekv_rotate_key/, 'the health goes on asking, past rekeys and restarts');
like(health($node), qr/on the data's disk/, q{and tells of a key on the data's disk});
query($node, 'SELECT securekv_rotate_key()');
unlike(health($node), qr/securekv_rotate_key/, 'until there has been one');

$offset = -s $node->logfile;
unlink key_files($node);
like(problem(), qr/vanished.*securekv_set_key_store/s, 'a key file that has vanished shows at once');
ok(wait_until(sub { slurp_file($node->logfile, $offset) =~ /vanished/ }), 'and is logged unasked');
fails_like($node, 'SELECT securekv_lock()', qr/only in memory/, 'locking would lose it');
query($node, "SELECT securekv_set_key_store('any(file, file:$place/disk)')");
unlike(health($node), qr/one copy|vanished/, 'a key in two stores has no one copy');
unlink glob "$place/disk/*";
ok(wait_until(sub { health($node) =~ /^warning.A share of the stored key has vanished/m }), 'until one loses it');
query($node, q{SELECT securekv_set_key_store('file')});
query($node, q{SELECT securekv_destroy_key(name) FROM securekv_stored_keys WHERE state = 'superseded'});

# Rows stay pending for as long as the store opens them.
configure('securekv.backup_window = 1h');
is(erase_row($node, 2) . q{ } . erase_row($node, 3), '0|1 0|2', 'a second rekey counts what the first left pending');
configure('securekv.backup_window = 0');
is(erase_row($node, 5), '1|0', 'and none once the old key is gone');

SKIP:
{
	my $trace = "$place/trace";
	my $rekey = "SELECT securekv_rekey()\n";

	skip 'strace cannot run here', 1 if !eval { IPC::Run::run([ qw(strace -o), $trace, 'true' ], '2>', \my $ignored) };
	$node->stop;
	IPC::Run::run([ qw(strace -y -e), 'trace=fsync,pwrite64', '-o', $trace, qw(postgres --single -c fsync=off -D), $node->data_dir, 'postgres' ],
		'<', \$rekey, '>&', \my $output);
	my @calls = map { m{^(\w+)[(]\d+<[^>]*[.]keys(/?)[^>]*>(?:, "(SKVENTRY|\\0))?} ? "$1$2" . ($3 // q{}) : () } split /\n/, slurp_file($trace);
	is("@calls", 'pwrite64/SKVENTRY fsync/ fsync pwrite64/\0 fsync/', 'with fsync off, a new key is synced before the old is zeroed');
	$node->start;
}

SKIP:
{
	skip 'swtpm is not installed', 1 if !have_swtpm();
	start_tpm($place);
	query($node, "SELECT securekv_set_key_store('tpm:swtpm:path=$place/tpm.sock')");
	configure("securekv.max_workers = 1\nsecurekv.key_check_interval = 0");

	# Commands 0x12A, 0x137 and 0x122 define, write and undefine an index.
	my $writes = sub { scalar(() = slurp_file("$place/bus") =~ /SWTPM_IO_Read.*\n 80 0[12] (?:\S\S ){6}01 (?:2A|37|22)/g) };
	my $before = $writes->();
	my $generation = query($node, q{SELECT generation FROM securekv_rekey('3min')});
	my $spacing = query($node, q{SELECT setting FROM pg_settings WHERE name = 'securekv.tpm_rekey_spacing'});
	my $each = $writes->() - $before;
	ok($each > 0 && $each * 10 * 365.25 * 86400 / $spacing < 500_000, 'ten years of spaced rekeys are within 500,000 writes');

	# The worker comes to expire rows only after it has passed over the requests.
	query($node, <<~'END');
		SELECT securekv_secure_delete('t', 10);
		CREATE TABLE expiring USING securekv WITH (retain = '1 day', retain_column = day) AS SELECT date '2000-01-01' AS day;
		END
	$node->poll_query_until('postgres', 'SELECT count(*) = 0 FROM expiring') or BAIL_OUT('no worker came');
	is(query($node, 'SELECT generation FROM securekv_keys'), $generation, 'the worker lets a TPM rest');
	configure('securekv.tpm_rekey_spacing = 1s');
	ok($node->poll_query_until('postgres', "SELECT store_generation > $generation FROM securekv_keys"), 'and then erases');
}

done_testing();
