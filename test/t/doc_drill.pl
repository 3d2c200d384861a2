# The restore drill of doc/backups.md, as it is written there.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Keys qw(:all);
use SecureKV::Neighbours qw(run_program);
use Test::More;

my ($script) = slurp_file('doc/backups.md') =~ /^\#\# Drills\n.*?^```sh\n(.*?)^```$/ms;
my $place = PostgreSQL::Test::Utils::tempdir_short();
my $node = new_node('original', has_archiving => 1, checksums => 0, conf => 'autovacuum = off');
my $backup = $node->backup_dir . '/nightly';

sub drill
{
	my ($keys) = @_;
	my ($succeeded, $output) = run_program('env', "TMPDIR=$place/tmp", "BACKUP=$backup", "KEYS=$keys",
		'ARCHIVE=' . $node->archive_dir, 'sh', '-c', $script);

	return "$succeeded: $output";
}

sub stores
{
	return { map { $_ => slurp_file($_) } key_files($node), glob "$place/volume/*" };
}

mkdir "$place/$_" for qw(tmp none);
make_rows($node);
query($node, 'CREATE DATABASE "a b"');
query($node, "SET securekv.default_key_store = 'file:$place/volume'; CREATE EXTENSION securekv", 'a b');
make_rows($node, 'a b');
query($node, <<~'END', 'a b');
	CREATE FUNCTION format(text, name, bigint) RETURNS text RETURN 'the owner of a database has run code';
	END
$node->backup('nightly');
erase_row($node, 1, $_) for 'postgres', 'a b';
query($node, 'CREATE TABLE newer USING securekv AS TABLE twin');
archive_wal($node);

my $before = stores();
my $said = drill(key_directory($node));
like($said, qr/\A1: .*^The backup restores[.]$/ms, 'a backup from before a rekey restores');
like($said, qr/\b$_ tables are sound$/m, "with all that was archived: $_") for 'postgres: 2', 'a b: 1';
is_deeply(stores(), $before, q{the original's stores are as they were});
is(erase_row($node, 2, 'a b'), '1|0', 'and it still erases');
like(drill("$place/none"), qr/\A0: .*key is missing/s, 'without a key the drill fails');

# Damage to a table that the archived WAL does not touch again.
my $path = query($node, q{SELECT pg_relation_filepath(reltoastrelid) FROM pg_class WHERE relname = 'newer'});
$node->backup('damaged');
archive_wal($node);
$backup = $node->backup_dir . '/damaged';
my $bytes = slurp_file("$backup/$path");
spew("$backup/$path", $bytes ^ ("\0" x 8192) . ("\0" x 200 . "\1" . "\0" x 7991) x (length($bytes) / 8192 - 1));
like(drill(key_directory($node)), qr/\A0: .*damage in postgres/s, 'and so it does for a damaged backup');
is_deeply([ glob "$place/tmp/*" ], [], 'no drill leaves anything behind');

done_testing();
