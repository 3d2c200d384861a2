# The planner's choice for a securekv table, beside the best plan that settings can force, over a grid
# of tables, queries and selectivities.  The report has each query's worst cell; all go to plans.txt.
package Bench::Plans;

use strict;
use warnings;

use Exporter qw(import);
use List::Util qw(pairs reduce);

use Bench::Measure qw(summary);
use Bench::Servers qw(sql);
use Bench::Shapes qw(log_line);
use Bench::Workloads qw(row);

our @EXPORT_OK = qw(plan_workloads);

my $ROWS = 100_000;

# The plans take turns, or the first would fill the shared cache for the others.
my $PASSES = 3;
my @COUNTS = (2, 100, 1_000, 5_000, 20_000, 50_000);

# `near` rises in the order of arrival, and `far` is scattered.  In the second table so is the key.
my @TABLES = (
	'rising key' => [ 'PRIMARY KEY (id)', 'i' ],
	'scattered key' => [ 'PRIMARY KEY (id)', "i::bigint * 104729 % $ROWS" ],
	'no key' => [ 'UNIQUE (id)', 'i' ]);

# Each takes the number of rows that its condition admits.
my @QUERIES = (
	'range of id' => 'SELECT max(length(line)) FROM grid WHERE id < %d',
	'range of a rising column' => 'SELECT max(length(line)) FROM grid WHERE near < %d',
	'range of a scattered column' => 'SELECT max(length(line)) FROM grid WHERE far < %d',
	'count of that range' => 'SELECT count(*) FROM grid WHERE far < %d',
	'that range, in half the ids' => "SELECT max(length(line)) FROM grid WHERE far < %d AND id < $ROWS / 2",
	'its first 10 by id' => 'SELECT line FROM grid WHERE far < %d ORDER BY id LIMIT 10',
	'its rows in order' => 'SELECT line FROM grid WHERE far < %d ORDER BY far',
	'first 10 of a range of id, by the scattered column' => 'SELECT line FROM grid WHERE id < %d ORDER BY far LIMIT 10',
	'join on id' => 'SELECT max(length(line)) FROM picks JOIN grid ON id = pick WHERE n < %d',
	'join on the scattered column' => 'SELECT max(length(line)) FROM picks JOIN grid ON far = pick WHERE n < %d');

# What to turn off, to force each kind of plan.
my @SCANS = ('indexscan bitmapscan packscan', 'indexscan bitmapscan seqscan', 'seqscan bitmapscan packscan',
	'seqscan indexscan packscan', 'sort', 'sort packscan');
my @JOINS = ('hashjoin mergejoin seqscan', 'hashjoin mergejoin seqscan packscan', 'nestloop mergejoin', 'nestloop hashjoin');

my $FUNCTION = <<~'END';
	-- Gives each distinct plan's least time.  The first is the planner's own choice.
	CREATE OR REPLACE FUNCTION try_plans(query text, choices text[]) RETURNS TABLE (ms float8, plan text) LANGUAGE plpgsql AS $$
	DECLARE
		choice text;
		explained text;
		seen text[] = '{}';
		start timestamptz;
		took float8;
		spent float8;
		chosen float8;
	BEGIN
		FOREACH choice IN ARRAY '{""}' || choices LOOP
			PERFORM set_config(name, (NOT substring(name FROM '_(.*)') = ANY (string_to_array(choice, ' ')))::text, true)
				FROM pg_settings WHERE name ~ 'enable_((seq|index|bitmap|pack)scan|sort|nestloop|(hash|merge)join)$';
			EXECUTE 'EXPLAIN (COSTS off, FORMAT YAML) ' || query INTO explained;
			SELECT string_agg(m[1], ', ') INTO plan FROM regexp_matches(explained, '(?:Node Type|Index Name): "([^"]*)"', 'g') m;
			CONTINUE WHEN plan = ANY (seen);
			seen = seen || plan;
			EXECUTE 'PREPARE cell AS SELECT count(q) FROM (' || query || ' OFFSET 0) q';
			ms = 'infinity';
			spent = 0;
			FOR i IN 1 .. 200 LOOP
				start = clock_timestamp();
				EXECUTE 'EXECUTE cell';
				took = 1000 * extract(epoch FROM clock_timestamp() - start);
				ms = least(ms, took);
				spent = spent + took;
				EXIT WHEN i >= 2 AND ms > 5 * chosen + 5 OR i >= 4 AND spent > 20;
			END LOOP;
			chosen = coalesce(chosen, ms);
			EXECUTE 'DEALLOCATE cell';
			RETURN NEXT;
		END LOOP;
	END $$;
	END

sub make_tables
{
	my ($constraint, $id) = @_;

	return sql('securekv', <<~"END");
		DROP TABLE IF EXISTS grid, picks;
		CREATE TABLE grid (id int, near int, far int, line text, $constraint) USING securekv;
		INSERT INTO grid SELECT $id, i, row_number() OVER (ORDER BY hashint4(i)) - 1, @{[ log_line() ]}
			FROM generate_series(0, $ROWS - 1) i ORDER BY i;
		CREATE INDEX ON grid (near);
		CREATE INDEX ON grid (far);
		CREATE TABLE picks AS SELECT n, abs(hashint4(-n)) % $ROWS AS pick FROM generate_series(0, $ROWS / 2) n;
		CREATE INDEX ON picks (n);
		CHECKPOINT;
		VACUUM ANALYZE grid, picks;
		$FUNCTION
		END
}

# Gives the chosen plan and the best one of each selectivity.
sub cells
{
	my ($query) = @_;
	my $choices = join ', ', map { "'$_'" } $query =~ /JOIN/ ? @JOINS : @SCANS;
	my $output = sql('securekv', join "\n", 'SET max_parallel_workers_per_gather = 0;',
		map { <<~"END" } @COUNTS);
		SELECT $_, min(ms), plan FROM generate_series(1, $PASSES) pass,
			try_plans('@{[ sprintf $query, $_ ]}' || repeat(' ', pass), ARRAY[$choices]) WITH ORDINALITY
			GROUP BY plan ORDER BY min(ordinality);
		END
	my %plans;

	push @{ $plans{ $_->[0] } }, { ms => $_->[1], plan => $_->[2] } for map { [ split /[|]/ ] } split /\n/, $output;
	return map { { count => $_, chosen => $plans{$_}[0], best => reduce { $b->{ms} < $a->{ms} ? $b : $a } @{ $plans{$_} } } } @COUNTS;
}

sub regret
{
	my ($cell) = @_;

	return $cell->{chosen}{ms} / $cell->{best}{ms};
}

sub grid
{
	my (@rows, @lines);

	for my $table (pairs @TABLES)
	{
		make_tables(@{ $table->value });
		for my $query (pairs @QUERIES)
		{
			my $title = $table->key . ': ' . $query->key;
			my @cells = cells($query->value);
			my $worst = reduce { regret($b) > regret($a) ? $b : $a } @cells;

			push @lines, map {
				sprintf "%5.2f  %s, %d rows: %.3f ms for %s; best %.3f for %s\n", regret($_), $title, $_->{count},
				  @{ $_->{chosen} }{qw(ms plan)}, @{ $_->{best} }{qw(ms plan)}
			} @cells;
			push @rows, row("$title, $worst->{count} rows", 'ms', { map { $_ => summary($worst->{$_}{ms}) } qw(best chosen) });
		}
	}
	open(my $file, '>', 'build/bench/plans.txt') or die "cannot write plans.txt: $!";
	print $file @lines;
	close $file or die "cannot write plans.txt: $!";
	return @rows;
}

sub plan_workloads
{
	return (grid => \&grid);
}

1;
