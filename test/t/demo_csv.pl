# The demo reads a CSV file as people save one, and asks rather than guesses.
use strict;
use warnings;

use Encode qw(encode);
use PostgreSQL::Test::Utils;
use Test::More;

my $directory = PostgreSQL::Test::Utils::tempdir;
my $plain = qq{id,name,day\n1,"caf\x{e9}, au lait",2024-01-31\n2,,\n};
my $rows = encode('UTF-8', qq{"1","caf\x{e9}, au lait","2024-01-31"\n"2",,\n});
my $files = 0;

sub read_csv
{
	my ($bytes, %settings) = @_;
	my $path = "$directory/" . ++$files;
	local %ENV = (%ENV, %settings);

	append_to_file($path, $bytes);
	my ($out, $error) = run_command([ $^X, 'test/demo/read_csv.pl', $path, qw(id integer name text day date) ]);
	return $error || "$out\n";
}

is(read_csv(encode('UTF-8', $plain)), $rows, 'UTF-8');
is(read_csv(encode('UTF-16', $plain =~ s/\n/\r\n/gr)), $rows, 'UTF-16 with CRLF');
is(read_csv(encode('UTF-8', qq{\x{feff}Orders\n\nDay;ID;Name\n2024-01-31;1;caf\x{e9}, au lait\n;;\n;2;\n})),
	$rows, 'a byte-order mark, a title, semicolons, empty rows and another order');
is(read_csv(encode('UTF-8', $plain =~ s/,(?! )/, /gr)), $rows, 'a space after each comma');
like(read_csv(encode('cp1252', $plain)), qr/line 2 is not UTF-8.*ENCODING/, 'a code page is not guessed');
is(read_csv(encode('cp1252', $plain), ENCODING => 'windows-1252'), $rows, 'but can be named');
like(read_csv("1,a,\n"), qr/HEADER=yes/, 'nor is a header');
like(read_csv("id,name,day\n1,a,01/02/2024\n"), qr/line 2 .*DATESTYLE/, 'nor the order of a date');
like(read_csv("id,name,day\n1,a\n"), qr/line 2 has 2 fields, not 3/, 'a short row');

done_testing;
