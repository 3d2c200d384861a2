# Playing the adversary of an erasure: keep every old file, take the key store last.
# Only the database "postgres" is searched.
package SecureKV::Forensic;

use strict;
use warnings;

use Carp;
use Exporter qw(import);
use File::Temp qw(tempdir);
use IPC::Run;
use PostgreSQL::Test::Utils;
use SecureKV qw(key_directory copy_directory);
use Test::More;

our @EXPORT_OK = qw(keep_files set_files_aside recall_files read_files recovered markers rekey erases);
our %EXPORT_TAGS = (all => \@EXPORT_OK);

my $program = "$ENV{TESTDATADIR}/forensic";
my $pile = tempdir('pile_XXXX', DIR => $ENV{TESTDATADIR}, CLEANUP => 1);
my $copies = 0;
my ($first_segment, $first_copy) = (q{}, 1);

system_or_bail('make', '-s', 'forensic', "FORENSIC=$program") if !-x $program;

sub _relation_files
{
	my ($node) = @_;
	return grep { m{/(?:t\d+_)?(\d+)$} && $1 >= 16_384 } glob $node->data_dir . '/base/5/*';
}

# keep_files(NODE [, wal => 1]) adds the present state of a node's own relations to the pile.  A node
# from new_node() keeps its WAL itself, unless recovery is about to write over it.
sub keep_files
{
	my ($node, %options) = @_;
	my $copy = "$pile/" . ++$copies;

	$node->safe_psql('postgres', 'CHECKPOINT') if -e $node->data_dir . '/postmaster.pid';
	mkdir $copy or croak "cannot make $copy: $!";
	run_log([ 'cp', _relation_files($node), $copy ]);
	copy_directory($node->data_dir . '/pg_wal', "$copy/wal") if $options{wal};
	return;
}

# read_files(PATH...) gives all that the forensic program prints.
sub read_files
{
	my @paths = @_;
	my ($output, $summary);

	IPC::Run::run([ $program, @paths ], '>', \$output, '2>', \$summary)
	  or croak "the forensic program failed: $summary";
	return $output;
}

# recovered(NODE [, PATH...]) is that for the pile, and the node's files and key store as they are.
sub recovered
{
	my ($node, @paths) = @_;
	my @wal = grep { m{/([[:xdigit:]]{24})$} && $1 ge $first_segment } glob $node->data_dir . '/pg_wal/*';

	return read_files(map({ "$pile/$_" } $first_copy .. $copies), _relation_files($node), @wal, key_directory($node), @paths);
}

# To save time, leaves all but the present state of the files out of recovered(), until recall_files().
sub set_files_aside
{
	my ($node) = @_;

	$first_segment = $node->safe_psql('postgres', 'SELECT FROM pg_switch_wal(); SELECT pg_walfile_name(pg_current_wal_insert_lsn())') =~ s/\s//gr;
	$first_copy = $copies + 1;
	keep_files($node);
	return;
}

sub recall_files
{
	($first_segment, $first_copy) = (q{}, 1);
	return;
}

# markers(TEXT, WORD) lists the distinct numbers N for which the text has "WORD-N;".
sub markers
{
	my ($text, $word) = @_;
	my %numbers = map { $_ => 1 } $text =~ /\Q$word\E-(\d+);/g;
	my @sorted = sort { $a <=> $b } keys %numbers;

	return @sorted;
}

sub rekey
{
	my ($node) = @_;
	return $node->safe_psql('postgres', 'SELECT rows_erased FROM securekv_rekey()');
}

# erases(NODE, NAME, dead => WORD, count => N, live => WORD [, paths => [...]]) rekeys, and tests that
# so many dead markers could be read before and none after, and that no live one was lost.
sub erases
{
	my ($node, $name, %wanted) = @_;
	my @paths = @{ $wanted{paths} // [] };
	local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)

	keep_files($node);
	my $before = recovered($node, @paths);
	rekey($node);
	my $after = recovered($node, @paths);
	my $live = markers($before, $wanted{live});

	is(scalar markers($before, $wanted{dead}), $wanted{count}, "$name: readable before the rekey");
	is(join(q{ }, markers($after, $wanted{dead})), q{}, "$name: not after");
	return ok($live > 0 && markers($after, $wanted{live}) == $live, "$name: live rows still are");
}

1;
