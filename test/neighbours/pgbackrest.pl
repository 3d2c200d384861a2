# pgBackRest's full, differential and incremental backups, restored across rekeys.
# Packages: pgbackrest
use strict;
use warnings;

use File::Path qw(remove_tree);
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Neighbours qw(:all);
use Test::More;

need_packages();

my $home = PostgreSQL::Test::Utils::tempdir_short();
my @program = ('pgbackrest', "--config=$home/conf", '--stanza=main');
my $node = new_node('main', start => 0, conf => <<~"END");
	archive_mode = on
	archive_command = '@program archive-push %p'
	END

append_to_file("$home/conf", sprintf <<~"END", $node->data_dir, $node->port, $node->host);
	[global]
	repo1-path=$home/repository
	repo1-retention-full=9
	lock-path=$home/locks
	spool-path=$home/spool
	log-level-file=off
	compress-type=none
	start-fast=y
	[main]
	pg1-path=%s
	pg1-port=%d
	pg1-socket-path=%s
	pg1-user=postgres
	END

sub backrest
{
	my @arguments = @_;
	my ($succeeded, $output) = run_program(@program, @arguments);

	ok($succeeded, "pgbackrest @arguments") or diag($output);
	unlike($output, qr/invalid page checksum/, '... and finds every page sound') if $arguments[-1] eq 'backup';
	return;
}

sub to_both
{
	my ($sql) = @_;
	return $node->safe_psql('postgres', join ';', map { $sql =~ s/%t/$_/gr } 'ours', 'twin');
}

sub rekey
{
	return $node->safe_psql('postgres', q{SELECT rows_erased FROM securekv_rekey(wait => '3 min')});
}

# Restores a backup beside the server, with a copy of the key store as it is now.
sub restore
{
	my ($name, @arguments) = @_;
	my $copy = new_node($name, start => 0);

	remove_tree($copy->data_dir);
	backrest('--pg1-path=' . $copy->data_dir, '--archive-mode=off', @arguments, 'restore');
	copy_directory(key_directory($node), key_directory($copy));
	$copy->append_conf('postgresql.conf', 'port = ' . $copy->port);
	$copy->start;
	$copy->poll_query_until('postgres', 'SELECT NOT pg_is_in_recovery()') or die "$name was not promoted\n";
	return $copy;
}

system_or_bail('pg_checksums', '--enable', '--no-sync', $node->data_dir)
  if (run_program('pg_controldata', $node->data_dir))[1] =~ /checksum version:\s+0/;
$node->start;
backrest('stanza-create');
$node->safe_psql('postgres', <<~'END');
	CREATE EXTENSION securekv;
	CREATE TABLE ours (id int PRIMARY KEY, note text) USING securekv WITH (codec = none);
	CREATE TABLE twin (id int PRIMARY KEY, note text);
	CREATE TABLE secrets (id int PRIMARY KEY, note text) USING securekv WITH (codec = none);
	INSERT INTO secrets VALUES (1, 'sealed-marker'), (2, 'sealed-marker');
	END
to_both(q{INSERT INTO %t SELECT i, 'plain-marker ' || i FROM generate_series(1, 5000) i});
backrest('--type=full', 'backup');
my ($full) = (run_program(@program, 'info'))[1] =~ /full backup: (\S+)/;

my $round = 0;
for my $type ('incr', 'diff', 'incr')
{
	$round++;
	to_both("DELETE FROM %t WHERE id % 10 = $round; UPDATE %t SET note = 'round $round' WHERE id % 70 = 0");
	cmp_ok(rekey(), '>=', 500, "rekey $round erases rows, with pgBackRest as the archiver");
	backrest("--type=$type", 'backup');
}
isnt(scalar files_under_with("$home/repository", 'plain-marker'), 0, 'the repository shows the values of heap');
is(scalar files_under_with("$home/repository", 'sealed-marker'), 0, '... and none of ours');

my $newest = restore('newest', '--type=immediate', '--target-action=promote');
same_rows($newest, 'ours', 'twin', 'the last incremental backup opens by itself');
is($newest->safe_psql('postgres', q{SELECT count(*) FROM securekv_verify('ours')}), 0, '... and is sound');
$newest->stop;

my $replayed = restore('replayed', "--set=$full", '--target-timeline=current');
same_rows($replayed, 'ours', 'twin', 'the full backup opens once WAL is replayed past the rekeys');
is($replayed->safe_psql('postgres', 'SELECT count(*) FROM ours'), 3500, '... with the latest rows');
$replayed->stop;

my $early = restore('early', "--set=$full", '--type=immediate', '--target-action=promote');
is($early->safe_psql('postgres', 'SELECT count(*) FROM twin'), 5000, 'without that WAL heap has the deleted rows');
fails_like($early, 'SELECT count(*) FROM ours', qr/generation/, '... and ours cannot be read');
$early->stop;

done_testing();
