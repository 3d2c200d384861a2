# Each script and isolation spec in test/twins prints the same on securekv tables as on heap.
# One whose name ends in a number needs that version of PostgreSQL.
use strict;
use warnings;

use File::Basename;
use IPC::Run qw(run);
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use Test::More;

my $tester = dirname($ENV{PG_REGRESS}) . '/../isolation/isolationtester';
my $node = new_node('twins', conf => "max_prepared_transactions = 4\nautovacuum = off\njit = off");

# Gives a file's output, line by line, in a new schema whose tables take a method.
sub output_of
{
	my ($file, $method) = @_;
	my @command = $file =~ /[.]spec$/ ? ($tester) : ('psql', '-X', '--echo-all', '-d');
	my $output;

	$node->safe_psql('postgres', 'DROP SCHEMA IF EXISTS twin CASCADE; CREATE SCHEMA twin');
	local $ENV{PGOPTIONS} = "-c search_path=twin,public -c default_table_access_method=$method";
	ok(run([ @command, $node->connstr('postgres') ], '<', $file, '>&', \$output),
		"$file runs on $method")
	  or diag(substr $output, -500);
	return split /\n/, $output;
}

for my $file (grep { !/_(\d+)[.]\w+$/ || $node->pg_version >= $1 } glob 'test/twins/*')
{
	my @expected = output_of($file, 'heap');
	my @got = output_of($file, 'securekv');
	my ($line) = grep { ($got[$_] // q{}) ne ($expected[$_] // q{}) } 0 .. @expected;

	note(join "\n", @got);
	is(join("\n", grep { /ERROR: .*(?:syntax error|does not exist)/ } @expected),
		q{}, "$file has no slip that would fail on both");
	ok(!defined $line, "$file prints the same")
	  or diag(join "\n", map { ("\n", grep { defined } @$_[ $line - 8 .. $line + 3 ]) } \@got, \@expected);
	next if $file =~ /[.]spec$/;
	is( $node->safe_psql('postgres', <<~'END'), 't', "$file made securekv tables");
		SELECT bool_and(relam = (SELECT oid FROM pg_am WHERE amname = 'securekv')) FROM pg_class
		WHERE relnamespace = 'twin'::regnamespace AND relkind = 'r'
		END
}

done_testing();
