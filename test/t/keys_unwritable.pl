# Keys that a server must not, or cannot, destroy.
use strict;
use warnings;

use File::Basename qw(basename);
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Keys qw(:all);
use SecureKV::Logical qw(:all);
use Test::More;

my $node = new_node('mounted', conf => "$LOGICAL\nautovacuum = off");
my $keys = key_directory($node);

# A newer key is imported while the one that a slot needs is locked away, pages back in the keyring.
make_rows($node);
query($node, 'CREATE TABLE sent (id int PRIMARY KEY) USING securekv WITH (logical = on)');
make_slot($node, 'slow');
query($node, 'INSERT INTO sent VALUES (1)');
query($node, q{SELECT securekv_rekey('0', partial => true);} x 25);
my $copy = copy_node($node, 'copy', start => 1);
my $export = query($copy, q{SELECT securekv_claim_key() \gset} . qq{\nSELECT securekv_export_key('escrow')});
is(join(q{ }, map { query($_, 'SELECT store_generation FROM securekv_keys') } $node, $copy),
	'1 26', 'control: a slot holds the store back, and a copy has none');
$copy->stop;
query($node, "SELECT securekv_lock(); SELECT securekv_import_key('$export', 'escrow')");
is(query($node, 'SELECT store_generation FROM securekv_keys'), 1, 'an import passes no key that a slot needs');
like(($node->psql('postgres', q{SELECT data FROM pg_logical_slot_peek_changes('slow', NULL, NULL)}))[1],
	qr/INSERT: id\[integer\]:1/, 'and the slot goes on');

# Behind a passphrase, the import cannot load that key either.
said($node, q{SELECT securekv_set_key_store('passphrase', 'open sesame')});
$node->restart;
said($node, "SELECT securekv_import_key('$export', 'escrow'); SELECT securekv_rekey('0', partial => true)");
is(query($node, 'SELECT store_generation FROM securekv_keys'), 1, 'nor one that it cannot read');
$node->restart;
said($node, q{SELECT securekv_unlock('open sesame')});
like(take_changes($node, 'slow'), qr/INSERT: id\[integer\]:1/, 'which serves the slot once it is unlocked');
said($node, q{SELECT pg_drop_replication_slot('slow'); SELECT securekv_set_key_store('file')});
is(erase_row($node, 1) . key_files($node), '1|01', 'without the slot, one key is left');

# To a snapshot on another machine, a shared key file of version 0.1.0 has another owner and no identities.
$node->stop;
my ($file) = key_files($node);
my $legacy = slurp_file($file);
substr $legacy, 8448, 16, 'another machine.';
substr $legacy, 8488, 24, "\0" x 24;
spew($file, $legacy);
$node->start;
is(erase_row($node, 2), '0|1', q{a snapshot counts the original's key from 0.1.0 as pending});
ok(-e $file && slurp_file($file) eq $legacy, 'and leaves it alone');
query($node, q{SELECT securekv_destroy_key(name) FROM securekv_stored_keys WHERE state = 'foreign'});

# A mounted secret: links into a directory of files, none of which can be written.
$node->stop;
($file) = key_files($node);
my $name = basename($file);
my $secret = slurp_file($file);
mkdir "$keys/..data";
spew("$keys/..data/$name", $secret);
unlink $file;
symlink "..data/$name", $file or die "cannot link $file: $!\n";
chmod 0400, "$keys/..data/$name";
chmod 0500, $keys, "$keys/..data";
$node->start;
has_rows($node, 'a key in a mounted secret opens the data');
like(health($node), qr/read-only, as a mounted secret is, so no rekey can erase/, 'and the health says what it cannot do');

sub erases_nothing
{
	my ($id, $where) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)

	query($node, "DELETE FROM t WHERE id = $id; DELETE FROM twin WHERE id = $id");
	is(query($node, q{SELECT rows_erased, rows_pending > 0 FROM securekv_rekey('0', partial => true)}),
		'0|t', "$where: a rekey reports no erasure");
	$node->command_checks_all([ 'securekv-rekey', '--wait', '0' ], 2, [qr/pending/], [], 'nor does the script');
	crash_and_restart($node);
	return has_rows($node, 'and no row is lost');
}

erases_nothing(3, 'a read-only directory');
fails_like($node, q{SELECT securekv_rekey('0')}, qr/erasure is pending/, 'a plain rekey fails');
fails_like($node, 'SELECT securekv_rotate_key()', qr/could not store|erasure is pending/, 'and so does a rotation');

$node->stop;
chmod 0700, $keys, "$keys/..data";
$node->start;
erases_nothing(4, 'a link to the secret');

$node->stop;
unlink $file;
spew($file, $secret);
chmod 0400, $file;
$node->start;
erases_nothing(5, 'one read-only file');

done_testing();
