# Running SQL and pgbench, and comparing sides by taking turns.
package Bench::Measure;

use strict;
use warnings;

use Exporter qw(import);
use IPC::Run;
use List::Util qw(max min);
use Time::HiRes qw(time);

our @EXPORT_OK = qw(%option sql timed wal_bytes pgbench compare median summary run);
our %EXPORT_TAGS = (all => \@EXPORT_OK);
our %option = (rows => 1_000_000, rounds => 5, seconds => 3, only => '', data => '');

sub run
{
	my ($command, $input) = @_;
	my ($out, $err);

	$input //= '';
	IPC::Run::run($command, \$input, \$out, \$err) or die "@$command failed:\n$input\n$err";
	chomp $out;
	return $out;
}

sub sql
{
	my ($text, @arguments) = @_;

	return run([ qw(psql -XAtq -v ON_ERROR_STOP=1), @arguments ],
		"SET client_min_messages = warning;\n$text");
}

# The seconds that a statement takes, after others that are not timed, in one session.
sub timed
{
	my ($statement, $before) = @_;
	my $out = sql(($before // '') . ";\n\\timing on\n$statement;");

	return $out =~ /^Time: ([\d.]+) ms[^\n]*\z/m ? $1 / 1000 : die "no time in: $out";
}

sub wal_bytes
{
	return sql("SELECT pg_current_wal_insert_lsn() - '0/0'");
}

# Transactions a second.  `script` is the text of one, or `builtin` names one of pgbench's.
sub pgbench
{
	my (%how) = @_;
	my $clients = $how{clients} // 2;
	my $out = run(
		[
			qw(pgbench -n -M prepared), "-c$clients",
			'-j' . min($clients, 2), '-T' . ($how{seconds} // $option{seconds}),
			'-Drows=' . ($how{rows} // $option{rows}),
			$how{builtin} ? "-b$how{builtin}" : '-f-', @{ $how{arguments} // [] }
		],
		($how{script} // q{}) . "\n");

	return $out =~ /^tps = ([\d.]+)/m ? $1 : die "no result in: $out";
}

sub median
{
	my (@values) = @_;

	@values = sort { $a <=> $b } @values;
	return ($values[ $#values / 2 ] + $values[ @values / 2 ]) / 2;
}

# The median, and half the range as a share of it.
sub summary
{
	my (@values) = @_;
	my $median = median(@values);

	return { median => $median, spread => $median ? (max(@values) - min(@values)) / 2 / $median : 0 };
}

# Measures each side once a round, starting with another side each time.
sub compare
{
	my ($sides, $measure, $rounds) = @_;
	my %values;

	for my $round (1 .. $rounds // $option{rounds})
	{
		for my $turn (0 .. $#$sides)
		{
			my $side = $sides->[ ($round + $turn) % @$sides ];

			push @{ $values{$side} }, $measure->($side);
		}
	}
	return { map { $_ => summary(@{ $values{$_} }) } @$sides };
}

1;
