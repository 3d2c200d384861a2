#!/usr/bin/perl
# read_csv.pl FILE [NAME TYPE]...: prints a file's rows as COPY's text, in UTF-8, each after its line number.
# Given no columns, it prints a column list made from the file's header instead.
#
# What the file marks is detected.  Where it is ambiguous, this stops and asks for one of
# ENCODING, DELIMITER, HEADER, DATESTYLE or DECIMAL in the environment.
use strict;
use warnings;

use Encode qw(decode find_encoding FB_QUIET);
use List::Util qw(all any first max pairkeys pairvalues);
use Text::CSV;

my ($path, @columns) = @ARGV;
my @names = map { decode('UTF-8', $_) } pairkeys @columns;
my @types = pairvalues @columns;
my %MARKS = (point => q{.}, comma => q{,});
my %ESCAPES = ("\\" => '\\\\', "\t" => '\t', "\n" => '\n');

binmode $_, ':encoding(UTF-8)' for *STDOUT, *STDERR;

sub remark
{
	my ($message) = @_;

	print {*STDERR} decode('UTF-8', $path), ": $message\n";
	return;
}

sub stop
{
	my ($message) = @_;

	remark($message);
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

# Removes a last row that has only a label such as "Total", and figures.
sub take_total
{
	my ($rows) = @_;
	return if @{$rows} < 2 || lc($ENV{TOTAL} // q{}) eq 'keep';

	my ($line, $fields) = @{ $rows->[-1] };
	my @words = grep { defined && /\p{L}/ } @{$fields};
	return if @words != 1 || simplified($words[0]) !~ /\A(?:(?:grand|sub)?totals?|sum|summe|gesamt)\z/;
	remark("line $line is a total, and is left out; add TOTAL=keep to load it");
	pop @{$rows};
	return;
}

# A number as the server writes it, if it is well formed with that decimal mark.
sub plain_number
{
	my ($value, $mark) = @_;
	my $grouped = qr/[1-9]\d{0,2}(?:(?!\Q$mark\E)[.,'\h]\d{3})+/;
	my ($sign, $whole, $fraction, $exponent) =
	  $value =~ /\A\s*([-+]?)($grouped|\d*)(?:\Q$mark\E(\d+))?([eE][-+]?\d+)?\s*\z/
	  or return;

	return $sign . ($whole =~ s/\D//gr) . (defined $fraction ? ".$fraction" : q{}) . ($exponent // q{});
}

# The file's decimal mark, from its numbers: a list of [line, value].  12,5 shows it; 1,234 does not.
sub find_mark
{
	my ($delimiter, @numbers) = @_;
	my (%shown, $doubt);

	return $MARKS{ lc $ENV{DECIMAL} } // stop('DECIMAL must be comma or point') if $ENV{DECIMAL};
	for (grep { $_->[1] =~ /[.,]/ } @numbers)
	{
		my ($line, $value) = @{$_};
		my @fit = grep { defined plain_number($value, $_) } q{.}, q{,};

		$shown{ $fit[0] } //= "line $line has $value" if @fit == 1;

		# Spreadsheets write semicolons where a point marks thousands.
		$doubt //= "line $line has $value" if @fit == 2 && ($value =~ /,/ || $delimiter eq q{;});
	}
	stop("$shown{q{.}}, but $shown{q{,}}; write all numbers with one decimal mark") if keys %shown == 2;
	stop("$doubt; add DECIMAL=comma or DECIMAL=point to say which marks the decimals") if $doubt && !%shown;
	return (keys %shown)[0] // q{.};
}

sub convert_numbers
{
	my ($rows, $delimiter) = @_;
	my @numeric = grep { $types[$_] =~ /\A(?:smallint|integer|bigint|numeric|real|double precision)\z/ } 0 .. $#types;
	my @numbers;

	for my $row (@{$rows})
	{
		push @numbers, map { [ $row->[0], $$_, $_ ] } grep { ($$_ // q{}) =~ /\d\D+\d|^\W*[.,]\d/ }
		  map { \$row->[1][$_] } @numeric;
	}
	my $mark = find_mark($delimiter, @numbers);
	for (@numbers)
	{
		my ($line, $value, $field) = @{$_};
		${$field} = plain_number($value, $mark) // stop("line $line has $value, which is no number with \"$mark\" before its decimals");
	}
	return;
}

# Leaves each row with one value for each column.
sub select_columns
{
	my ($rows, $width, @positions) = @_;

	for my $row (@{$rows})
	{
		my ($line, $fields) = @{$row};
		stop(sprintf 'line %d has %d fields, not %d', $line, scalar @{$fields}, $width) if @{$fields} < $width;
		stop(sprintf 'line %d has %d fields, not %d; put a value that holds the delimiter in quotes',
			$line, scalar @{$fields}, $width)
		  if any { defined && /\S/ } @{$fields}[ $width .. $#{$fields} ];
		my @values = @{$fields}[@positions];
		for my $i (grep { $types[$_] !~ /^(?:text|character)/ && defined $values[$_] } 0 .. $#values)
		{
			stop("line $line has the date $values[$i]; add DATESTYLE=DMY or DATESTYLE=MDY")
			  if !$ENV{DATESTYLE} && $types[$i] =~ /^(?:date|timestamp)/
			  && $values[$i] =~ m{^\s*\d\d?[-/.]\d\d?[-/.]\d};
			$values[$i] = undef if $values[$i] !~ /\S/;
		}
		$row->[1] = \@values;
	}
	return;
}

sub print_rows
{
	my ($rows, $delimiter) = @_;
	my @layout = take_header($rows);

	stop('it has no rows') if !@{$rows};
	take_total($rows);
	select_columns($rows, @layout);
	convert_numbers($rows, $delimiter);
	print join("\t", $_->[0], map { defined ? s/([\\\t\n])/$ESCAPES{$1}/gr : '\N' } @{ $_->[1] }), "\n" for @{$rows};
	return;
}

my $text = read_text();
my $delimiter = $text =~ s/\Asep=(.)\n/\n/ ? $1 : $ENV{DELIMITER} || find_delimiter($text);
my ($rows, $fault) = parse($text, $delimiter);
stop($fault) if $fault;
stop('it is empty') if !@{$rows};

if (@names)
{
	print_rows($rows, $delimiter);
}
else
{
	print join q{, }, map { sprintf '"%s" text', s/^\s+|\s+$//gr =~ s/"/""/gr } grep { defined } @{ $rows->[0][1] };
}
