# K5 after a switchover: the former primary's share may be the only one that the archive knows of.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Keys qw(:all);
use Test::More;

my $place = PostgreSQL::Test::Utils::tempdir_short();
my $former = new_node('former', has_archiving => 1, conf => "securekv.default_key_store = 'file:$place/shares'");

make_rows($former);
my $backup = copy_node($former, 'backup', keys => 0);
my $present = copy_node($former, 'present', standby => 1, keys => 0, conf => "archive_mode = on\narchive_command = ''", start => 1);
my ($share) = glob "$place/shares/*";
query($present, 'SELECT securekv_claim_key()');
archive_wal($former);

$former->stop;
$present->promote;
$former->enable_streaming($present);
$former->start;

# An import advances a standby's store as far as it may go, as its worker would.
my $export = query($present, q{SELECT securekv_export_key('escrow')});

sub follow
{
	$former->poll_query_until('postgres', sprintf q{SELECT pg_last_wal_replay_lsn() >= '%s'}, $present->lsn('flush'))
	  or die "no replay\n";
	return said($former, "SELECT securekv_import_key('$export', 'escrow')");
}

# This one ends before it turns to the store.
crash_at($present, 'rekey-completed', 'SELECT securekv_rekey()');
follow();
ok(-e $share, 'the former primary keeps its share through a rekey');

said($present, q{SELECT securekv_rekey('0', partial => true)});
is(query($present, 'SELECT generation, store_generation FROM securekv_keys'), '3|1', 'control: the new primary waits for its archive');
follow();
ok(-e $share, 'and so does the former one');
recover($backup, $former);
unlike(said($backup, q{SELECT securekv_set_key_store('file')}), qr/ERROR/, 'so a restore finds a share');
has_rows($backup, 'and opens the rows');
$backup->stop;

$present->append_conf('postgresql.conf', 'archive_command = true');
$present->restart;
said($present, q{SELECT securekv_rekey('3min')});
follow();
ok(!-e $share, 'once the archive has caught up, that share goes');
is(query($former, 'SELECT store_generation = generation, degraded FROM securekv_keys'), 't|f', 'and the store has advanced');

done_testing();
