# Results as Markdown tables and SVG charts.
package Bench::Report;

use strict;
use warnings;

use Exporter qw(import);
use List::Util qw(max);

use Bench::Measure qw(summary);

our @EXPORT_OK = qw(table_head table_line chart);

my %COLOUR = (securekv => '#1b6ca8', pgcrypto => '#c9863b');

sub number
{
	my ($value) = @_;
	my $text = sprintf($value >= 100 ? '%.0f' : $value >= 10 ? '%.1f' : '%.2f', $value);

	1 while $text =~ s/^(\d+)(\d{3})/$1,$2/;
	return $text;
}

# The sides of one round ran together, so they are divided round by round.
sub ratios
{
	my ($row, $side, $base) = @_;
	my ($above, $below) = map { $row->{results}{$_}{values} } $side, $base;

	return summary(map { $above->[$_] / ($below->[$_] || 1e-9) } 0 .. $#$above);
}

sub ratio
{
	my (@which) = @_;

	return ratios(@which)->{median};
}

sub spread
{
	my ($result) = @_;

	return $result->{spread} >= 0.005 ? sprintf(' ±%.0f%%', 100 * $result->{spread}) : '';
}

sub table_head
{
	my ($sides) = @_;
	my @columns = ('workload', 'unit', @$sides, "$sides->[1] / $sides->[0]");

	return '| ' . join(' | ', @columns) . " |\n" . '|---' x @columns . "|\n";
}

sub table_line
{
	my ($sides, $row) = @_;
	my $ratio = ratios($row, @$sides[ 1, 0 ]);
	my @cells = map { number($_->{median}) . spread($_) } @{ $row->{results} }{@$sides};
	my $share = sprintf('**%.*f**', $row->{places} // 2, $ratio->{median}) . spread($ratio);

	return '| ' . join(' | ', $row->{title}, $row->{unit}, @cells, $share) . " |\n";
}

sub text
{
	my ($x, $y, $words, $attributes) = @_;

	return sprintf(qq{<text x="%.0f" y="%.0f" %s>%s</text>\n}, $x, $y, $attributes // '', $words =~ s/&/&amp;/gr);
}

# Bars of throughput as a share of heap's, which is a line at 1.
sub chart
{
	my ($title, $sides, $rows) = @_;
	my @bars = grep { $_ ne 'heap' } @$sides;
	my @rates = grep { $_->{unit} =~ m{/s$} } @$rows;
	my ($left, $width, $y, $body) = (380, 380, 56, '');
	my $scale = $width / max(1.1, map { my $row = $_; map { ratio($row, $_, 'heap') } @bars } @rates);

	for my $row (@rates)
	{
		$body .= text($left - 8, $y + 8 * @bars + 3, $row->{title}, 'text-anchor="end"');
		for my $side (@bars)
		{
			my $ratio = ratio($row, $side, 'heap');

			$body .= sprintf(qq{<rect x="$left" y="$y" width="%.1f" height="14" fill="$COLOUR{$side}"/>\n}, $ratio * $scale);
			$body .= text($left + $ratio * $scale + 5, $y + 12, sprintf('%.2f', $ratio) . (@bars > 1 ? " $side" : ''), 'font-size="11"');
			$y += 16;
		}
		$y += 10;
	}
	return sprintf(qq{<svg xmlns="http://www.w3.org/2000/svg" width="860" height="%d" font-family="sans-serif" font-size="13">\n}, $y + 4)
	  . qq{<rect width="100%" height="100%" fill="white"/>\n}
	  . text(12, 22, "$title: throughput as a share of heap's", 'font-weight="bold"')
	  . sprintf(qq{<path d="M%.1f 48V$y" stroke="#999" stroke-dasharray="4"/>\n}, $left + $scale)
	  . text($left + $scale, 43, 'heap', 'text-anchor="middle" fill="#555"')
	  . "$body</svg>\n";
}

1;
