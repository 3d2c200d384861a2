# The benchmark; test/bench/run starts its servers.  doc/performance.md gives the method.
use strict;
use warnings;

use Getopt::Long;
use IO::Handle;
use List::Util qw(pairkeys pairs);

use Bench::Logical qw(logging_workloads decoding_workloads);
use Bench::Measure qw(:all);
use Bench::Offload qw(size_workloads request_workloads overlap_workloads);
use Bench::Plans qw(plan_workloads);
use Bench::Report qw(table_head table_line chart);
use Bench::Scale qw(capped_workloads growth_workloads);
use Bench::Search qw(search_workloads);
use Bench::Servers qw(sql);
use Bench::Shapes qw(shape_workloads);
use Bench::Tables qw(:all);
use Bench::Workloads qw(main_workloads other_workloads);

my @sections = (
	[ main => 'Everything cached', [qw(heap securekv pgcrypto)], [ main_workloads() ] ],
	[ other => 'Other workloads', [qw(heap securekv)], [ other_workloads() ] ],
	[ shapes => 'What one backend spends on hard shapes', [qw(heap securekv)], [ shape_workloads() ] ],
	[ plans => "The planner's choice, at its worst", [qw(best chosen)], [ plan_workloads() ] ],
	[ logical => 'Writes with logical = on', [qw(securekv logical)], [ logging_workloads() ] ],
	[ decoding => 'Logical decoding with pgoutput', [qw(heap securekv)], [ decoding_workloads() ] ],
	[ search => 'Sealed GIN', [qw(heap securekv)], [ search_workloads() ] ],
	[ offload => 'Offloaded to Swift: local size', [qw(heap securekv)], [ size_workloads() ] ],
	[ offload => 'Offloaded to Swift: requests', [qw(count requests)], [ request_workloads() ] ],
	[ offload => 'Offloaded to Swift: a full scan', [qw(apart together)], [ overlap_workloads() ] ],
	[ capped => 'Ten times the rows, short of memory', [qw(heap securekv)], [ capped_workloads() ] ],
	[ growth => 'Growth', [qw(small large)], [ growth_workloads() ] ]);

sub save
{
	my ($name, $text) = @_;

	open(my $file, '>', "build/bench/$name") or die "cannot write $name: $!";
	print $file $text;
	close $file or die "cannot write $name: $!";
	return;
}

# By exiting, so that suspended servers are resumed.
local @SIG{qw(INT TERM HUP)} = (sub { exit 1 }) x 3;

GetOptions(\%option, qw(rows=i rounds=i seconds=i only:s data:s)) or exit 2;
my %known = map { $_ => 1 } map { ($_->[0], pairkeys @{ $_->[3] }) } @sections;
my %wanted = map { $_ => 1 } split /[\s,]+/, $option{only};
$known{$_} or die "no workload is called $_; there are: @{[ sort keys %known ]}\n" for keys %wanted;

my $report = '';
my $say = sub { $report .= $_[0]; print $_[0]; STDOUT->flush };

make_lines($option{data});
$say->(sprintf("%s; %d rows with %d bytes of text each, %s.\n",
	sql('heap', "SELECT 'PostgreSQL ' || current_setting('server_version')"), $option{rows},
	sql('heap', 'SELECT round(avg(octet_length(line))) FROM lines'),
	$option{data} eq '' ? 'generated' : 'repeated from ' . $option{data} =~ s{.*/}{}r));

for my $section (@sections)
{
	my ($name, $title, $sides, $workloads) = @$section;
	my @chosen = grep { !%wanted || $wanted{$name} || $wanted{ $_->key } } pairs @$workloads;
	my @rows;

	next if !@chosen;
	$say->("\n### $title\n\n" . table_head($sides));
	for my $workload (@chosen)
	{
		for my $row ($workload->value->())
		{
			$say->(table_line($sides, $row));
			push @rows, $row;
		}
	}
	save("bench-$name.svg", chart($title, $sides, \@rows)) if $sides->[0] eq 'heap';
}
save('report.md', $report);
