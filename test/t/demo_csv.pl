# The demo reads a CSV file as people save one, and asks rather than guesses.
use strict;
use warnings;

use Encode qw(encode);
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use Test::More;

my $directory = PostgreSQL::Test::Utils::tempdir;
my $plain = qq{id,name,day\n1,"caf\x{e9}, au lait",2024-01-31\n2,,\n};
my $rows = encode('UTF-8', "1\tcaf\x{e9}, au lait\t2024-01-31\n2\t\\N\t\\N\n");
my $files = 0;

sub file_of
{
	my ($bytes) = @_;
	my $path = "$directory/" . ++$files;

	append_to_file($path, $bytes);
	return $path;
}

sub read_csv
{
	my ($bytes, %settings) = @_;
	local %ENV = (%ENV, %settings);

	my ($out, $error) = run_command([ $^X, 'test/demo/read_csv.pl', file_of($bytes), qw(id integer name text day date) ]);
	return $error || "$out\n" =~ s/^\d+\t//gmr;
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

my $node = new_node('demo');
$node->safe_psql('postgres', 'CREATE TABLE prices (id int PRIMARY KEY, item text, price numeric) USING securekv');

# What loading a file says, and then the prices that it left.
sub load
{
	my ($bytes, %settings) = @_;
	local %ENV = (%ENV, PGHOST => $node->host, PGPORT => $node->port, PGDATABASE => 'postgres', %settings);

	my (undef, $said) = run_command([ 'test/demo/load', file_of($bytes), 'prices' ]);
	my $prices = $node->safe_psql('postgres',
		q{WITH gone AS (DELETE FROM prices RETURNING *) SELECT string_agg(price::text, ' ' ORDER BY id) FROM gone});
	return ($said =~ s/\A\S+ //r) . "[$prices]";
}

is(load("id;item;price\n1;a;12,5\n2;b;1.234\n3;c;-1.234,50\n"), '[12.5 1234 -1234.50]', 'decimal commas');
is(load(qq{id,item,price\n1,a,12.5\n2,b,"1,234"\n}), '[12.5 1234]', 'commas between thousands');
like(load("id;item;price\n1;a;7\n2;b;1,234\n"), qr/^line 3 has 1,234; add DECIMAL=.*\[\]/, 'a doubtful comma is not guessed');
is(load("id;item;price\n1;a;1,234\n", DECIMAL => 'comma'), '[1.234]', 'but can be named');
like(load("id;item;price\n1;a;1.5\n2;b;2,5\n"), qr/^line 2 has 1.5, but line 3 has 2,5/, 'both marks in one file');
like(load("id,item,price\n1,a,2\nTotal,,2\n"), qr/^line 3 is a total.*\[2\]/, 'a total is left out, with a remark');
is(load("id,item,price\n1,a,2\n2,Total,3\n", TOTAL => 'keep'), '[2 3]', 'unless it is wanted');
is(load("id,item,price\n1,a,2\n2,Total recall,3\n"), '[2 3]', 'other words are data');
like(load(qq{Prices\n\nid,item,price\n1,"a\nb\\",2\n\n2,c,free\n}), qr/^line 7, column price: invalid input.*"free"/,
	q{the server's refusal has the file's line});
like(load("id,item,price\n1,a,2\n\n1,b,3\n2,c,4\n"), qr/^line 4: duplicate key.*[(]id[)]=[(]1[)]/s, 'so has a duplicate');

done_testing;
