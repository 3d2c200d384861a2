# Random SQL gives the same results and errors on a securekv table as on a heap twin, across a crash.
#
# SKV_SEED is the first seed, SKV_SEEDS their number, and SKV_STATEMENTS the length of a script.
use strict;
use warnings;

use IPC::Run qw(run);
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::RandomSql qw(random_scripts);
use Test::More;

my $first_seed = $ENV{SKV_SEED} || 1;
my @seeds = $first_seed .. $first_seed + ($ENV{SKV_SEEDS} || 8) - 1;
my $statements = $ENV{SKV_STATEMENTS} || 100;
my $scratch = PostgreSQL::Test::Utils::tempdir;

# Every commit is flushed, so that both twins keep the same ones in a crash.
my $node = new_node('random', conf => <<~'END');
	max_prepared_transactions = 2
	wal_keep_size = 0
	autovacuum = off
	jit = off
	statement_timeout = 150s
	min_parallel_table_scan_size = 0
	min_parallel_index_scan_size = 0
	parallel_tuple_cost = 0
	END

# Runs a script in the seed's schema for a method, and gives its output for each statement.
sub run_script
{
	my ($script, $seed, $method) = @_;
	my $output;
	my $preamble = <<~"END";
		\\set ours ${\ ($method eq 'securekv' ? 'true' : 'false')}
		\\set VERBOSITY sqlstate
		\\set ON_ERROR_ROLLBACK on
		\\cd $scratch
		SET client_min_messages = error;
		CREATE SCHEMA IF NOT EXISTS ${method}_$seed;
		SET search_path = ${method}_$seed, public;
		SET default_table_access_method = $method;
		SET client_min_messages = warning;
		END

	run [ 'psql', '-XAt', '-d', $node->connstr('postgres') ], '<', \"$preamble$script", '>&', \$output
	  or BAIL_OUT("seed $seed lost its connection:\n" . substr $output, -300);

	# What only securekv runs prints nothing but errors; heap passes over it in silence.
	return split /^(?=statement )/m, $output;
}

sub same_output
{
	my ($script, $seed) = @_;
	my @expected = run_script($script, $seed, 'heap');
	my @got = run_script($script, $seed, 'securekv');

	for my $i (grep { $got[$_] ne $expected[$_] } 0 .. $#expected)
	{
		my ($name) = $expected[$i] =~ /^(statement \S+)/;
		my ($sql) = $name ? $script =~ /^\\echo \Q$name\E\n(.*?)(?:^\\echo|\z)/ms : 'the start';

		diag("seed $seed, $sql");
		return is($got[$i], $expected[$i], "seed $seed");
	}
	note("seed $seed, errors: ", join q{ }, sort map { /ERROR: +(\w+)/ } @got);
	return cmp_ok(scalar(grep { !/ERROR/ } @got), '>', $statements / 4,
		"seed $seed: the same output, and not only errors");
}

while (my @batch = splice @seeds, 0, 8)
{
	my %scripts = map { $_ => [ random_scripts($_, 2, $statements) ] } @batch;
	my @sound = grep { same_output($scripts{$_}[0], $_) } @batch;

	crash_and_restart($node);
	for my $seed (grep { same_output($scripts{$_}[1], $_) } @sound)
	{
		is( $node->safe_psql('postgres', <<~"END"), 't|', "seed $seed: the table is ours, and sound");
			SELECT securekv_is_encrypted('securekv_$seed.t'),
				(SELECT string_agg(v::text, ', ') FROM securekv_verify('securekv_$seed.t') v)
			END
	}
	$node->safe_psql('postgres', "DROP SCHEMA heap_$_, securekv_$_ CASCADE") for @batch;
}

done_testing();
