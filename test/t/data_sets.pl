# Real data reads back as from heap after loading, a rekey and a crash, and takes far less space.
use strict;
use warnings;

use List::Util qw(product);
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use Test::More;

my $node = new_node('data');
my @public = data_sets();
my @sets = ('orders', @public);

my $orders = $node->basedir . '/orders.csv';
$node->safe_psql('postgres', slurp_file('test/demo/sample.sql') =~ s/TO STDOUT/TO '$orders'/r);
for ([ 'orders', 'securekv' ], [ 'orders_twin', 'heap' ])
{
	my ($table, $method) = @{$_};
	$node->safe_psql('postgres', <<~"END");
		CREATE TABLE $table (id int PRIMARY KEY, email text, placed timestamp, item text,
			quantity int, status text) USING $method;
		COPY $table FROM '$orders' (FORMAT csv);
		END
}
for my $data_set (@public)
{
	load_data_set($node, $data_set, $data_set, 'USING securekv');
	load_data_set($node, $data_set, "${data_set}_twin", 'USING heap');
}

my %ratio = map {
	$_ => $node->safe_psql('postgres',
		"SELECT pg_total_relation_size('${_}_twin')::float8 / pg_total_relation_size('$_')")
} @sets;
note sprintf '%s: %.2f times smaller', $_, $ratio{$_} for @sets;
cmp_ok($ratio{orders}, '>', 1.5, 'narrow made-up rows take less space than in heap');
SKIP:
{
	skip 'no data sets in ../shared/data', 1 if !@public;
	cmp_ok(product(@ratio{@public})**(1 / @public), '>=', 3, 'the public sets are 3 times smaller');
}

same_rows($node, $_, "${_}_twin", "$_ after loading") for @sets;

$node->safe_psql('postgres', "DELETE FROM $_ r WHERE hashtext(r::text) % 10 = 0") for map { ($_, "${_}_twin") } @sets;
cmp_ok($node->safe_psql('postgres', 'SELECT rows_erased FROM securekv_rekey()'), '>', 1000, 'a rekey erases a tenth');
same_rows($node, $_, "${_}_twin", "$_ after a rekey") for @sets;

crash_and_restart($node);
same_rows($node, $_, "${_}_twin", "$_ after a crash") for @sets;

done_testing;
