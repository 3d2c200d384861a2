# K4 and K5 where two servers, or two histories of one, look alike.
use strict;
use warnings;

use File::Path qw(remove_tree);
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Keys qw(:all);
use Test::More;

my $place = PostgreSQL::Test::Utils::tempdir_short();
my $node = new_node('lost', conf => "securekv.default_key_store = 'file:$place/disk'");
my $destroy = q{SELECT securekv_destroy_key(name) FROM securekv_stored_keys WHERE state = 'foreign'};

# A server takes over, and is asked to destroy the only shares that backups know of.
make_rows($node);
$node->stop;
my ($heir, $early, $late) = map { copy_node($node, $_, keys => 0) } qw(heir early late);
$heir->enable_archiving;
$heir->append_conf('postgresql.conf', 'securekv.backup_window = 1h');
$heir->start;
query($heir, 'SELECT securekv_claim_key()');
fails_like($heir, $destroy, qr/is in use.*backup_window/s, 'they stay for the backup window');
$early->start;
said($early, q{SELECT securekv_set_key_store('file')});
has_rows($early, 'so a backup in the window finds its key');
$early->stop;

$heir->append_conf('postgresql.conf', 'securekv.backup_window = 0');
$heir->reload;
wait_until(sub { query($heir, 'SHOW securekv.backup_window') eq '0' });
is(query($heir, "SET securekv.key_store_timeout = '3min'; $destroy"), 't', 'without a window they go');
$heir->stop('immediate');
recover($late, $heir);
said($late, 'SELECT securekv_claim_key()');
has_rows($late, 'but only once the archive tells of the new ones');
$late->stop;
$heir->start;
is(erase_row($heir, 1), '0|1', q{control: that restore's share keeps erasure pending});
like(said($heir, q{SELECT securekv_set_key_store('file')}), qr/listed no more/, 'a move that leaves it behind says so');
$heir->stop;

# After a restore, a new clone gets the OID of one whose key is still in the key directory.
$node = new_node('restored');
make_rows($node);
$node->stop;
my $data = $node->data_dir;

sub make_clone
{
	return query($node, <<~'END', 'template1');
		CREATE DATABASE clone TEMPLATE postgres;
		SELECT oid FROM pg_database WHERE datname = 'clone'
		END
}

copy_directory($data, "$data.backup");
$node->start;
my $oid = make_clone();
erase_row($node, 1, 'clone');
$node->stop;
remove_tree($data, { keep_root => 1 });
system_or_bail('cp', '-a', "$data.backup/.", $data);
$node->start;
is(make_clone(), $oid, 'control: an OID is used again');
is(erase_row($node, 2), '0|1', q{the template's rekey leaves that clone a key});
has_rows($node, 'which opens its rows', 'clone');
query($node, 'SET securekv.dropped_key_grace = 0; DROP DATABASE clone');
$node->stop;

# To a snapshot of the data's disk on another machine, a shared key file differs only in its owner.
my ($file) = key_files($node);
my $original = slurp_file($file);
substr $original, 8448, 16, 'another machine.';
spew($file, $original);
$node->start;
is(erase_row($node, 3), '0|1', q{a snapshot counts the original's key as pending});
ok(-e $file && slurp_file($file) eq $original, 'and leaves it alone');

done_testing();
