#!/usr/bin/perl
# read_csv.pl FILE [NAME TYPE]...: prints a file's rows as COPY's CSV, in UTF-8 and with no header.
# Given no columns, it prints a column list made from the file's header instead.
#
# What the file marks is detected.  Where it is ambiguous, this stops and asks for one of
# ENCODING, DELIMITER, HEADER or DATESTYLE in the environment.
use strict;
use warnings;

use Encode qw(decode find_encoding FB_QUIET);
use List::Util qw(all any first max pairkeys pairvalues);
use Text::CSV;

my ($path, @columns) = @ARGV;
my @names = map { decode('UTF-8', $_) } pairkeys @columns;
my @types = pairvalues @columns;

sub stop
{
	my ($message) = @_;

	binmode STDERR, ':encoding(UTF-8)';
	print {*STDERR} decode('UTF-8', $path), ": $message\n";
	exit 1;
}

sub read_text
{
	open my $file, '<:raw', $path or stop("cannot read it: $!");
	my $bytes = do { local $/ = undef; <$file> };
	close $file or stop("cannot read it: $!");

	my $encoding =
		$bytes =~ /\A(?:\xFF\xFE\0\0|\0\0\xFE\xFF)/ ? 'UTF-32'
	  : $bytes =~ /\A(?:\xFF\xFE|\xFE\xFF)/ ? 'UTF-16'
	  : $ENV{ENCODING} || 'UTF-8';
	find_encoding($encoding) or stop("there is no encoding named $encoding");
	my $text = decode($encoding, $bytes, FB_QUIET);
	my $bad_at = $bytes ne q{} ? length $text : index $text, "\0";
	stop(sprintf 'line %d is not %s text; name the encoding, as in ENCODING=windows-1252',
		1 + (substr($text, 0, $bad_at) =~ tr/\n//), $encoding)
	  if $bad_at >= 0;
	return $text =~ s/\A\x{FEFF}+//r =~ s/\x1A\z//r =~ s/\r+\n|\r/\n/gr;
}

# Gives [line number, fields] for each row that is not empty, and what stopped the parser, if any.
sub parse
{
	my ($text, $delimiter, $limit) = @_;

	# Spaces beside a delimiter are data, unless the first line has one after each.
	my $spaced = $text =~ /\A.*\Q$delimiter\E[ ]/ && $text !~ /\A.*\Q$delimiter\E[^ ]/;
	my $csv = Text::CSV->new(
		{ binary => 1, sep_char => $delimiter, blank_is_undef => 1, allow_whitespace => $spaced ? 1 : 0 });
	my ($line, @rows) = (1);

	utf8::encode($text);
	open my $input, '<:encoding(UTF-8)', \$text or stop("cannot buffer it: $!");    ## no critic (RequireBriefOpen)
	while (my $fields = $csv->getline($input))
	{
		push @rows, [ $line, $fields ] if any { defined && /\S/ } @{$fields};
		$line = $input->input_line_number + 1;
		return \@rows if $limit && @rows == $limit;
	}
	my ($code, $reason) = $csv->error_diag;
	return \@rows, $code == 0 || $code == 2012 ? undef : "line $line is not CSV: $reason";
}

# The delimiter that gives the first rows the most fields, or the wanted number.
sub find_delimiter
{
	my ($text) = @_;
	my %score;

	for my $delimiter (q{,}, q{;}, "\t", q{|})
	{
		my ($rows) = parse(substr($text, 0, 1 << 20), $delimiter, 20);
		my @widths = map { scalar @{ $_->[1] } } @{$rows};
		$score{$delimiter} = @names ? grep { $_ >= @names } @widths : $widths[0] // 0;
	}
	return first { $score{$_} == max values %score } q{,}, q{;}, "\t", q{|};
}

sub simplified
{
	my ($name) = @_;
	return lc($name // q{}) =~ s/[\W_]+//gr;
}

# Removes the header and any title above it, and gives the position of each column.
sub take_header
{
	my ($rows) = @_;

	for my $i (grep { $_ < @{$rows} } 0 .. 19)
	{
		my $fields = $rows->[$i][1];
		my %position = map { simplified($fields->[$_]) => $_ } reverse 0 .. $#{$fields};
		next if !all { exists $position{ simplified($_) } } @names;
		splice @{$rows}, 0, $i + 1;
		return max(grep { defined $fields->[$_] } 0 .. $#{$fields}) + 1,
		  map { $position{ simplified($_) } } @names;
	}
	my $header = lc($ENV{HEADER} // q{});
	stop("line $rows->[0][0] does not name the columns; add HEADER=yes to skip it, or HEADER=no to load it")
	  if $header ne 'yes' && $header ne 'no';
	shift @{$rows} if $header eq 'yes';
	return scalar @names, 0 .. $#names;
}

sub print_rows
{
	my ($rows) = @_;
	my ($width, @positions) = take_header($rows);
	my $csv = Text::CSV->new({ binary => 1, always_quote => 1, eol => "\n" });

	stop('it has no rows') if !@{$rows};
	for (@{$rows})
	{
		my ($line, $fields) = @{$_};
		stop(sprintf 'line %d has %d fields, not %d', $line, scalar @{$fields}, $width)
		  if @{$fields} < $width || any { defined && /\S/ } @{$fields}[ $width .. $#{$fields} ];
		my @values = @{$fields}[@positions];
		for my $i (grep { $types[$_] !~ /^(?:text|character)/ && defined $values[$_] } 0 .. $#values)
		{
			stop("line $line has the date $values[$i]; add DATESTYLE=DMY or DATESTYLE=MDY")
			  if !$ENV{DATESTYLE} && $types[$i] =~ /^(?:date|timestamp)/
			  && $values[$i] =~ m{^\s*\d\d?[-/.]\d\d?[-/.]\d};
			$values[$i] = undef if $values[$i] !~ /\S/;
		}
		$csv->print(\*STDOUT, \@values);
	}
	return;
}

my $text = read_text();
my $delimiter = $text =~ s/\Asep=(.)\n/\n/ ? $1 : $ENV{DELIMITER} || find_delimiter($text);
my ($rows, $fault) = parse($text, $delimiter);
stop($fault) if $fault;
stop('it is empty') if !@{$rows};

binmode STDOUT, ':encoding(UTF-8)';
if (@names)
{
	print_rows($rows);
}
else
{
	print join q{, }, map { sprintf '"%s" text', s/^\s+|\s+$//gr =~ s/"/""/gr } grep { defined } @{ $rows->[0][1] };
}
