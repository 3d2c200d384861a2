# K4 and K5: restores that find their shares, and copies that harm no original.
use strict;
use warnings;

use File::Path qw(remove_tree);
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Keys qw(:all);
use Test::More;

my $place = PostgreSQL::Test::Utils::tempdir_short();
my $program = install_command("$place/vault");
my $node = new_node('production', has_archiving => 1, conf => <<~"END");
	securekv.key_commands = 'vault = $program'
	securekv.default_key_store = 'command:vault'
	securekv.dropped_key_grace = 0
	END
my $keys = key_directory($node);

sub shares
{
	my @names = map { m{([^/.]+)(?:[.]share)?$} } glob "$place/vault/shares/* $place/disk/*";
	return @names;
}

sub configure
{
	my ($settings) = @_;

	$node->append_conf('postgresql.conf', $settings);
	return $node->restart;
}

sub destroy_foreign
{
	my ($server) = @_;
	return query($server, q{SELECT securekv_destroy_key(name) FROM securekv_stored_keys WHERE state = 'foreign'});
}

# The machine is lost just after a rekey: only what the rekey waited for is archived.
make_rows($node);
my ($drill, $late) = map { copy_node($node, $_, keys => 0) } qw(drill late);
is(erase_row($node, 1), '1|0', 'production erases a row');
my @production = shares();
recover($drill, $node);
fails_like($drill, 'TABLE t', qr/key is missing.*securekv_claim_key/s, 'a restore has no key');
query($drill, 'SELECT securekv_claim_key()');
crash_and_restart($drill);
has_rows($drill, 'until it claims the share that no archived row names');
ok((grep { $_ eq $production[0] } stored($drill, 'foreign')), q{production's share is listed there});
is(erase_row($drill, 2), '0|2', 'and keeps what either has erased pending');
crash_and_restart($node);
has_rows($node, q{production outlives the drill's claim and rekey});

my ($left) = stored($drill, 'in use');
$drill->stop;
is_deeply([ stored($node, 'foreign') ], [], 'control: a service that is not asked lists nothing');
configure('securekv.key_commands_list = on');
is_deeply([ stored($node, 'foreign') ], [$left], q{one that is shows production the drill's share});
is(erase_row($node, 20), '0|2', 'which keeps every erasure pending, since its generation is unknown');
set_command_mode("$place/vault", 'blind');
is(erase_row($node, 21), '0|3', 'and still does when the listing fails');
like(query($node, 'SELECT kept_by FROM securekv_keys'), qr/command:vault, which could not be listed/, 'which is named');
is(query($node, q{SELECT count(*) FROM securekv_ledger WHERE kind = 'erasure'}), 1, 'and gets no receipt');
set_command_mode("$place/vault", 'normal');
configure('securekv.key_commands_list = off');
@production = grep { $_ ne $left } shares();
is(query($node, "SELECT securekv_destroy_key('$left')"), 't', 'the share that a drill has left is destroyed by name');
is("@{[ shares() ]}", "@production", 'and no other');

# Backups in the window have no later WAL, and know of neither later shares nor a later store.
configure('securekv.backup_window = 1h');
erase_row($node, 3);
my $windowed = copy_node($node, 'windowed', keys => 0, start => 1);
configure('securekv.backup_window = 0');
query($node, q{SELECT securekv_import_key(securekv_export_key('x'), 'x')});
isnt("@{[ shares() ]}", "@production", 'control: the store has advanced since the backup');
configure('securekv.backup_window = 1h');
like(said($node, "SELECT securekv_set_key_store('file:$place/disk')"), qr/not destroyed yet.*backup_window/s,
	'a move keeps the old share while backups know of no other');
query($windowed, q{SELECT securekv_set_key_store('file')});
has_rows($windowed, 'so a backup in the window finds its key');
$windowed->stop;
is(scalar shares(), 2, 'and, with a store of its own, leaves no share');
configure('securekv.backup_window = 0');
is(erase_row($node, 4) . q{ } . shares(), '1|0 1', 'after the window the old share goes');

# A directory of shares shows production what a drill has left.
archive_wal($node);
recover($late, $node);
query($late, 'SELECT securekv_claim_key()');
has_rows($late, 'a restore follows the move');
$late->stop;
is(erase_row($node, 5), '0|1', q{a drill's share in the same directory keeps erasure pending});
like(health($node), qr/leftover key/, 'and shows in the health');
destroy_foreign($node);
is(query($node, q{SELECT rows_pending FROM securekv_rekey('3min')}) . q{ } . shares(), '0 1', 'until it is named');

crash_at($node, 'key-written', q{SELECT securekv_set_key_store('command:vault')});
my ($unrecorded) = map { m{-(\w+)-0$} } glob "$place/vault/shares/*";
my $records = "SELECT count(*) FROM securekv_keyring WHERE substr(fact, 65, 9) = '\\x${unrecorded}01'";
my $unrecorded_rows = query($node, $records);
query($node, q{SELECT securekv_rekey('3min')});
is($unrecorded_rows . query($node, $records) . shares(), '011', 'the share of a move that crashed is recorded, and goes');

# A clone that was never used is left a share, of which its keyring has no record.
query($node, 'CREATE DATABASE unused TEMPLATE postgres', 'template1');
query($node, q{SELECT securekv_rekey('3min')});
my $keyless = copy_node($node, 'keyless', keys => 0, start => 1);
query($keyless, q{SELECT securekv_set_key_store('file')}, 'unused');
has_rows($keyless, 'a restore finds the share of an unused clone', 'unused');
$keyless->stop;
query($node, 'DROP DATABASE unused');

# A failover leaves the old primary's share behind.
query($node, q{SELECT securekv_set_key_store('command:vault')});
my $standby = copy_node($node, 'standby', standby => 1, start => 1);
query($standby, 'SELECT securekv_claim_key()');
erase_row($node, 6);
query($node, 'SELECT pg_switch_wal()');
$node->wait_for_catchup($standby);
query($standby, 'SELECT securekv_claim_key()');
is(query($standby, 'SELECT kept_by IS NULL FROM securekv_keys') . key_files($standby), 't1', 'a standby hears that shares are gone');
fails_like($standby, q{SELECT securekv_destroy_key(name) FROM securekv_stored_keys WHERE state = 'foreign'},
	qr/is in use.*primary/s, q{and does not destroy its primary's});
$standby->promote;
is(erase_row($standby, 7), '0|1', q{once promoted, it counts that as pending});
like(said($standby, 'DROP EXTENSION securekv CASCADE'), qr/another server's shares/, 'and a drop names it');
$standby->stop;

# However the key directory was copied or shared, and whatever the copy then does.
query($node, q{SELECT securekv_set_key_store('any(file, command:vault)')});
$node->stop;
my $data = $node->data_dir;

sub production_keys
{
	my (@files) = @_;
	return join q{}, map { -e $_ ? slurp_file($_) : 'gone' } @files;
}

sub does_no_harm
{
	my ($copy, $how, $set_up, $tear_down) = @_;
	my @files = (key_files($node), glob "$place/vault/shares/*");
	my $before = production_keys(@files);

	$set_up->();
	$copy->start;
	query($copy, 'SELECT securekv_claim_key()');
	erase_row($copy, 8);
	query($copy, q{SELECT securekv_set_key_store('file'); DROP EXTENSION securekv CASCADE});
	$copy->stop;
	$tear_down->() if $tear_down;
	return ok($before eq production_keys(@files), "a copy harms no key of the original: $how");
}

for my $how ([ 'hard links', 'cp', '-al' ], [ 'symbolic links', 'cp', '-as' ], [ 'the same directory', 'ln', '-s' ])
{
	my ($name, @command) = @{$how};
	my $copy = copy_node($node, $name =~ s/\W//gr, keys => 0);

	does_no_harm($copy, $name, sub { system_or_bail(@command, $keys, key_directory($copy)) });
}

# As in a container: the paths are the original's, and so is the key directory.
does_no_harm(
	$node,
	'the same paths',
	sub { rename $data, "$data.aside" and copy_directory("$data.aside", $data) },
	sub { remove_tree($data) and rename "$data.aside", $data });
$node->start;
has_rows($node, 'the original has its rows');

# A restore into a new directory at the old path goes on unasked, and leaves the old key to be named.
$node->stop;
rename $data, "$data.aside" or BAIL_OUT("cannot rename: $!");
copy_directory("$data.aside", $data);
$node->start;
has_rows($node, 'a restore in place reads');
is(erase_row($node, 9), '0|1', q{its predecessor's key is pending});
destroy_foreign($node);
is(erase_row($node, 10) . q{ } . key_files($node) . shares(), '1|0 11', 'until it is named');
crash_and_restart($node);
has_rows($node, 'and nothing is lost');

# A key directory that is moved to another data directory, as for pg_upgrade, is handed over.
query($node, q{SELECT securekv_set_key_store('file')});
$node->stop;
my $heir = copy_node($node, 'heir', keys => 0);
rename $keys, key_directory($heir) or BAIL_OUT("cannot rename: $!");
$heir->start;
is(erase_row($heir, 11) . q{ } . key_files($heir), '1|0 1', 'a key directory that was moved leaves nothing over');

# A directory that can be written and not read.
query($heir, 'CREATE DATABASE unlisted TEMPLATE template0');
query($heir, "SET securekv.default_key_store = 'file:$place/box'; CREATE EXTENSION securekv", 'unlisted');
make_rows($heir, 'unlisted');
is(erase_row($heir, 1, 'unlisted'), '1|0', 'control: a directory that is listed erases');
chmod 0300, "$place/box";
like(query($heir, 'SELECT kept_by FROM securekv_keys', 'unlisted'), qr/box, which could not be listed/, 'one that is not is in doubt');
chmod 0700, "$place/box";

done_testing();
