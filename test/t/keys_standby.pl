# Export, import and rotation, on standbys and restored copies; and what the store waits for.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Keys qw(:all);
use Test::More;

my $primary = new_node('primary', conf => "securekv.epoch_length = 100ms\nsecurekv.max_workers = 2\nsecurekv.dropped_key_grace = 0");

make_rows($primary);
my $escrow = query($primary, q{SELECT securekv_export_key('escrow')});
my $standby = copy_node($primary, 'standby', standby => 1, keys => 0, start => 1);

sub reaches_primary
{
	my ($node, $name) = @_;
	my $generation = query($primary, 'SELECT generation FROM securekv_keys');

	return ok($node->poll_query_until('postgres', "SELECT store_generation = $generation FROM securekv_keys"), $name);
}

sub restart_primary_with
{
	my ($settings) = @_;

	$primary->append_conf('postgresql.conf', $settings);
	return $primary->restart;
}

query($primary, 'SELECT securekv_rekey(); SELECT securekv_rekey()');
$primary->wait_for_catchup($standby);
fails_like($standby, 'TABLE t', qr/key is missing/, 'a standby replays without a key');
like(health($standby), qr/^critical.This standby has no key.*securekv_import_key/m, 'and its health says so');
fails_like($standby, "SELECT securekv_import_key('$escrow', 'other')", qr/wrong passphrase/, 'a wrong passphrase');
fails_like($standby, "SELECT securekv_import_key(left('$escrow', -8), 'escrow')",
	qr/invalid exported key/, 'part of an export');
query($standby, "SELECT securekv_import_key(E'\\n$escrow\\r\\n', 'escrow')");
is(query($standby, 'SELECT store_generation FROM securekv_keys'), 3, 'an old export is stored as of now');
$standby->restart;
has_rows($standby, 'and opens the standby');

# It can follow a clone's rekey only if it is connected by then.
$primary->wait_for_catchup($standby);
my $reader = $standby->background_psql('postgres');
$reader->query_safe('SELECT count(*) FROM t');
query($primary, 'CREATE DATABASE clone TEMPLATE postgres; SELECT securekv_rekey()');
reaches_primary($standby, 'the standby advances its own store');
is($reader->query_safe('SELECT count(*) FROM t'), 500, 'its sessions follow');
$reader->quit;
query($primary, 'SELECT securekv_rekey()', 'clone');
$primary->wait_for_catchup($standby);
$standby->restart;
has_rows($standby, 'it opens a clone that came by WAL', 'clone');
query($primary, 'DROP DATABASE clone');
ok(wait_until(sub { key_files($standby) == 1 }), 'and destroys its key when it is dropped');

$standby->stop;
restart_primary_with("synchronous_standby_names = '*'\nsynchronous_commit = local");
fails_like($primary, q{SELECT securekv_rekey('0')}, qr/synchronous standby/, 'the store waits for a synchronous standby');
is(query($primary, 'SELECT generation - store_generation FROM securekv_keys'), 1, 'and keeps the old key');
$standby->start;
reaches_primary($primary, 'until it is back');
restart_primary_with(q{synchronous_standby_names = ''});

my (undef, undef, $said) = $primary->psql('postgres', 'SELECT securekv_rotate_key()');
like($said, qr/WARNING: .*standbys.*securekv_import_key/s, 'a rotation warns of standbys');
crash_and_restart($primary);
has_rows($primary, 'and keeps every row');
$primary->wait_for_catchup($standby);
fails_like($standby, 'TABLE t', qr/missing.*rotat/s, 'the old key does not follow it');
fails_like($standby, "SELECT securekv_import_key('$escrow', 'escrow')", qr/before a rotation/, 'nor does the old export');

my $fresh = query($primary, q{SELECT securekv_export_key('escrow')});
query($standby, "SELECT securekv_import_key('$fresh', 'escrow')");
reaches_primary($standby, 'a new export does');
is(scalar key_files($standby), 1, 'and the standby destroys the old key');

my $restored = copy_node($primary, 'restored', keys => 0, start => 1);
query($restored, "SELECT securekv_import_key('$fresh', 'escrow'); SELECT securekv_rekey()");
crash_and_restart($restored);
has_rows($restored, 'an import opens a restored copy');
$restored->stop;

query($primary, 'SELECT securekv_rekey()');
copy_directory(key_directory($primary), key_directory($restored));
$restored->start;
fails_like($restored, 'TABLE t', qr/wrong for this data.*another history/s, 'the key of another history is told apart');
query($restored, "SELECT securekv_import_key('$fresh', 'escrow')");
has_rows($restored, 'an import from before the fork mends that');
like(query($restored, 'SELECT kept_by FROM securekv_keys'), qr/another history/, 'the other key is kept, and shown');
$restored->stop;

reaches_primary($standby, 'the standby follows the new ratchet');
$standby->promote;
query($standby, 'SELECT securekv_rekey()');
crash_and_restart($standby);
has_rows($standby, 'and rekeys once it is promoted');
$standby->stop;

for my $point (qw(fresh-key-stored before-store-advance key-written))
{
	crash_at($primary, $point, 'SELECT securekv_rotate_key()');
	has_rows($primary, "a rotation that crashes at $point loses nothing");
}
query($primary, 'SELECT securekv_rotate_key()');
is(scalar key_files($primary), 1, 'the next one leaves a single key');

my $gate = $primary->basedir . '/gate';
restart_primary_with("archive_mode = on\narchive_command = 'test -e $gate'");
fails_like($primary, q{SELECT securekv_rekey('0')}, qr/not archived yet/, 'the store waits for the archive');
spew($gate, q{});
is(sql_error($primary, q{SELECT securekv_rekey('3min')}), q{}, 'until that works');

restart_primary_with('securekv.backup_window = 1h');
query($primary, 'SELECT securekv_rekey(); CREATE DATABASE brief');
is(query($primary, 'SELECT generation - store_generation FROM securekv_keys'), 1, 'and for the backup window');
query($primary, 'CREATE EXTENSION securekv', 'brief');
query($primary, 'DROP DATABASE brief');
is(scalar key_files($primary), 2, 'which keeps the key of a dropped database too');
restart_primary_with('securekv.backup_window = 1s');
reaches_primary($primary, 'the store advances when it has passed');
is(query($primary, q{SELECT dies_at > now() + '50min' FROM securekv_stored_keys WHERE state = 'dropped'}),
	't', 'and the dropped key keeps the time that was announced');

done_testing();
