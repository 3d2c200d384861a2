# Follows the README's recipe for keys and backups, and the guide's steps to restore, and checks what
# they promise.
use strict;
use warnings;

use File::Path qw(remove_tree);
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Examples qw(example_with);
use SecureKV::Keys qw(:all);
use Test::More;

my $volumes = PostgreSQL::Test::Utils::tempdir_short();
my $node = new_node('original');

make_rows($node);
query($node, example_with('README.md', 'securekv_set_key_store') =~ s{/mnt/(keys\d)/securekv}{$volumes/$1}gr);
wait_until(sub { query($node, 'SHOW securekv.backup_window') eq '7d' }) or BAIL_OUT('no reload');
unlike(health($node), qr/one copy|no usable backup|was moved/, 'the recipe answers what the health check asks');

my ($trial, $heir, $too_old) = map { copy_node($node, $_, keys => 0) } qw(trial heir too_old);
is(erase_row($node, 1), '0|1', 'within the window, erasure is pending');

$trial->start;
query($trial, q{SELECT securekv_set_key_store('file')});
has_rows($trial, 'a trial restores a backup from before the rekey, with no WAL and no key directory');
$trial->stop;
$node->restart;
has_rows($node, 'and leaves the original its key');

# The machine is lost, and with it one volume.  An empty one takes its place.
$node->stop('immediate');
remove_tree(key_directory($node));
remove_tree("$volumes/keys1", { keep_root => 1 });
$heir->start;
query($heir, 'SELECT securekv_claim_key()');
has_rows($heir, 'the other volume restores the backup');

my $destroy = example_with('doc/guide.md', 'securekv_destroy_key');
fails_like($heir, $destroy, qr/backup_window/, q{the original's shares stay while its backups need them});

# Seven days pass.
query($heir, 'ALTER SYSTEM SET securekv.backup_window = 0');
$heir->restart;
query($heir, $destroy);
is_deeply([ stored($heir, 'foreign') ], [], 'then they can be destroyed');
is(erase_row($heir, 1), '1|0', 'and erasure completes');
$heir->stop;

$too_old->start;
said($too_old, 'SELECT securekv_claim_key()');
fails_like($too_old, 'TABLE t', qr/securekv key/, 'after which the volumes no longer open the backup');
$too_old->stop;

done_testing;
