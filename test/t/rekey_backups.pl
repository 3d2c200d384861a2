# Base backups, point-in-time recovery, the archiver and the backup window.
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Maintain qw(:all);
use Test::More;

my $node = new_node('origin', has_archiving => 1, conf => 'autovacuum = off');
make_twins($node, 't', 2000);

# Starts a copy with the key store as it is now, and lets it replay the archive if asked.
sub restore
{
	my ($copy, $target) = @_;

	unlink $copy->data_dir . '/securekv.paused';
	copy_directory(key_directory($node), key_directory($copy));
	if (defined $target)
	{
		$copy->enable_restoring($node, 0);
		$copy->append_conf('postgresql.conf', "recovery_target_name = '$target'\nrecovery_target_action = promote");
	}
	$copy->start;
	wait_until(sub { $copy->safe_psql('postgres', 'SELECT pg_is_in_recovery()') eq 'f' }) or BAIL_OUT('no promotion');
	return $copy;
}

sub mark
{
	my ($name) = @_;
	my $segment = $node->safe_psql('postgres', "SELECT pg_walfile_name(pg_create_restore_point('$name'))");

	$node->safe_psql('postgres', 'SELECT pg_switch_wal()');
	wait_until(sub { -e $node->archive_dir . "/$segment" }) or BAIL_OUT('nothing is archived');
	return;
}

my ($plain, $bare, $short, $replayed) = map { copy_node($node, $_) } qw(plain bare short replayed);
is_sound(restore($plain), 't', 'a base backup is readable');
$plain->stop;

on_twins($node, 't', 'DELETE FROM %t WHERE id <= 10');
mark('before');
my $rekeyer = pause_at($node, 'rekey-file', q{SELECT rows_erased FROM securekv_rekey('3min')});
my ($during, $abandoned) = map { copy_node($node, $_) } qw(during abandoned);

# With the key of that moment, a backup of half a rekey needs no later WAL.
is_sound(restore($abandoned), 't', 'a backup taken during a rekey is readable with the key of its time');
is(rekey($abandoned)->{rows_erased}, 10, 'and finishes the erasure itself');
$abandoned->stop;

release_pause($node);
is(outcome($rekeyer), 10, 'the rekey ends');
$rekeyer->quit;
on_twins($node, 't', q{UPDATE %t SET v = 'later' WHERE id = 100});
mark('after');

fails_like(restore($bare), 'TABLE t', qr/generation.*HINT/s, 'an older backup is unreadable without later WAL');
is($bare->safe_psql('postgres', 'SELECT count(*) FROM t_twin'), 2000, 'but for its heap tables');
fails_like(restore($short, 'before'), 'TABLE t', qr/generation.*HINT/s, 'and at a point before the rekey');
$_->stop for $bare, $short;

foreach my $copy ($replayed, $during)
{
	my $name = $copy->name;

	is_sound(restore($copy, 'after'), 't', "$name: readable once WAL is replayed past the rekey");
	on_twins($copy, 't', 'DELETE FROM %t WHERE id = 50');
	is(rekey($copy)->{rows_erased}, 2, "$name: rekeys on its new timeline");
	crash_and_restart($copy);
	is_sound($copy, 't', "$name: sound after that");
	$copy->stop;
}

# The old key is kept until the new roots are archived; then the worker destroys it.
my $command = $node->safe_psql('postgres', 'SHOW archive_command');
my ($generation) = split /[|]/, keys_of($node);
configure($node, archive_command => 'false');
on_twins($node, 't', 'DELETE FROM %t WHERE id = 60');
fails_like($node, q{SELECT securekv_rekey('50ms')}, qr/erasure is pending.*not archived/s, 'the archiver is named');
is(keys_of($node), ($generation + 1) . "|$generation", 'and the store stays');
$node->append_conf('postgresql.conf', "archive_command = '$command'\n$WORKERS");
$node->restart;
eventually($node, 'SELECT store_generation = generation FROM securekv_keys', 'the worker advances it later');

# Within the window a backup needs no later WAL.
configure($node, 'securekv.backup_window' => '1h');
my $recent = copy_node($node, 'recent', conf => 'securekv.max_workers = 0');
on_twins($node, 't', 'DELETE FROM %t WHERE id = 70');
my (undef, undef, $notice) = $node->psql('postgres', q{SELECT securekv_rekey('3min')});
like($notice, qr/NOTICE: +erasure will be complete once securekv.backup_window/, 'a rekey speaks of the window');
is_sound(restore($recent), 't', 'a backup within the window is readable');
$recent->stop;
is($node->safe_psql('postgres', 'SELECT generation - store_generation FROM securekv_keys'), 1, 'the store lags');
is($node->safe_psql('postgres', 'SELECT pending_erasure FROM securekv_tables'), 1, 'and the erasure shows as pending');

configure($node, 'securekv.backup_window' => '1s');
rekey($node);
eventually($node, 'SELECT store_generation = generation FROM securekv_keys', 'until the window has passed');
eventually(
	$node,
	q{SELECT max(l.generation) = max(k.generation) FROM securekv_ledger l, securekv_keys k WHERE kind = 'erasure'},
	'and the ledger then records the erasure');
crash_and_restart($node);
is_sound($node, 't', 'the origin is sound');
done_testing();
