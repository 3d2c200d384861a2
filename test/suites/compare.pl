# compare.pl SUITE SCHEDULE RESULTS DIFFERENCES...
#
# Compares the outputs in RESULTS/SUITE-heap and RESULTS/SUITE-securekv.  A regression test is
# compared statement by statement, and each difference must have a cause that DIFFERENCES lists
# for that test; see the top of the first.  Those that have none go to RESULTS/SUITE.unexplained.
use strict;
use warnings;

use File::Basename qw(dirname);
use List::Util qw(any first);

my $MAX_DIFFERING_SPECS = 3;    # of PostgreSQL 15's; later versions add specs that print plans
my @CAUSES = qw(names plans order physical refusal);

my ($suite, $schedule, $results, @lists) = @ARGV;
my @unexplained;

sub lines_of
{
	my ($path) = @_;

	open my $file, '<', $path or die "cannot read $path: $!\n";
	chomp(my @lines = <$file>);
	close $file or die "cannot read $path: $!\n";
	return @lines;
}

# Each rule has a test, a cause, and perhaps words that the statement must contain.
sub read_rules
{
	my %rules;

	for my $line (grep { !/^\s*(?:\#|$)/ } map { lines_of($_) } @lists)
	{
		my ($test, $cause, $words) = split ' ', $line, 3;

		die "\"$line\" gives no allowed cause\n" if !any { $_ eq ($cause // '') } @CAUSES;
		push @{ $rules{$test} }, { cause => $cause, words => $words };
	}
	return \%rules;
}

# The places in a script from which psql may echo next: it leaves out empty lines and COPY's data.
sub next_echoes
{
	my ($script, $at, $after_copy) = @_;
	my @places = ($at);

	if ($after_copy)
	{
		my $end = first { $script->[$_] eq '\\.' } $at .. $#{$script};
		push @places, $end + 1 if defined $end;
	}
	return map {
		my $from = $_;
		first { $script->[$_] ne '' } $from .. $#{$script}
	} @places;
}

# Maps the number of each line of a script to the output that follows its echo.
sub outputs_by_line
{
	my ($script, @output) = @_;
	my ($at, $after_copy, %outputs) = (0, 0);
	my @places = next_echoes($script, 0, 0);

	for my $line (@output)
	{
		my $echoed = first { defined && $script->[$_] eq $line } @places;

		if (!defined $echoed)
		{
			push @{ $outputs{$at} }, $line;
			next;
		}
		$after_copy = $line =~ /\b(?:stdin|stdout)\b/i || ($after_copy && $line !~ /;/)
		  || ($after_copy && $script->[$at] !~ /;/);
		$at = $echoed;
		@places = next_echoes($script, $at + 1, $after_copy);
	}
	return \%outputs;
}

# The statement that ends on a line, without comments and on one line.
sub statement_at
{
	my ($script, $end) = @_;
	my $start = $end;

	$start-- while $start > 0 && $script->[ $start - 1 ] !~ /;\s*(?:--.*)?$|^\s*\\/;
	return join ' ', map { split ' ', s/--.*//r } @{$script}[ $start .. $end ];
}

# Column widths follow the values, so they are no difference of their own.
sub unpadded
{
	my (@lines) = @_;
	return map { s/\s+/ /gr =~ s/^ | $//gr =~ s/-{2,}/-/gr } @lines;
}

sub renamed
{
	my (@lines) = @_;
	return map { s/securekv_btree/btree/gr =~ s/securekv/heap/gr } @lines;
}

# The cause of a difference, if the two outputs show it by themselves.
sub evident_cause
{
	my ($heap, $ours) = @_;
	my @heap = unpadded(renamed(@{$heap}));
	my @ours = unpadded(renamed(@{$ours}));

	return 'names' if join("\n", @heap) eq join("\n", @ours);
	return 'order' if join("\n", sort @heap) eq join("\n", sort @ours);
	return 'plans' if 2 == grep { ($_->[0] // '') eq 'QUERY PLAN' } \@heap, \@ours;
	return '';
}

sub explain
{
	my ($rules, $statement, $cause) = @_;
	return first {
		my $words = $_->{words};
		defined $words ? $words eq '*' || index($statement, $words) >= 0 : $_->{cause} eq $cause
	} @{$rules};
}

sub compare_statements
{
	my ($test, $rules, $heap_lines, $our_lines) = @_;
	my @script = lines_of(dirname($schedule) . "/sql/$test.sql");
	my $heap = outputs_by_line(\@script, @{$heap_lines});
	my $ours = outputs_by_line(\@script, @{$our_lines});

	for my $at (0 .. $#script)
	{
		my ($theirs, $mine) = map { $_->{$at} // [] } $heap, $ours;
		next if @{$theirs} == @{$mine} && join("\n", @{$theirs}) eq join("\n", @{$mine});

		my $statement = statement_at(\@script, $at);
		my $cause = evident_cause($theirs, $mine);
		next if explain($rules, $statement, $cause);
		push @unexplained, join "\n", "== $test [$cause] line ${\($at + 1)}: $statement",
		  (map { "- $_" } @{$theirs}), (map { "+ $_" } @{$mine}), '';
	}
	return;
}

my $rules = read_rules();
my @tests = map { /^test:(.*)/ ? split ' ', $1 : () } lines_of($schedule);
my @differing;

for my $test (@tests)
{
	my ($heap, $ours) = map { [ lines_of("$results/$suite-$_/$test.out") ] } qw(heap securekv);

	die "$test has no output on heap\n" if !@{$heap};
	next if join("\n", @{$heap}) eq join("\n", @{$ours});
	push @differing, $test;
	if ($suite eq 'regress')
	{
		compare_statements($test, $rules->{$test} // [], $heap, $ours);
	}
	elsif (!$rules->{"$test.spec"})
	{
		push @unexplained, "== $test.spec\n";
	}
}

open my $report, '>', "$results/$suite.unexplained" or die "cannot write in $results: $!\n";
print {$report} @unexplained;
close $report or die "cannot write in $results: $!\n";

printf "%s: %d of %d identical; %d differences have no listed cause\n", $suite,
  @tests - @differing, scalar @tests, scalar @unexplained;
print "see $results/$suite.unexplained\n" if @unexplained;
exit(@unexplained || ($suite eq 'isolation' && @lists == 1 && @differing > $MAX_DIFFERING_SPECS) ? 1 : 0);
