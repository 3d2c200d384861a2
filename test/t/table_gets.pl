# A get finds its one visible version wherever that lies: in a full pack, a single one, or an earlier leaf.
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Maintain qw(:all);
use Test::More;

my $node = new_node('main', conf => "autovacuum = off\nenable_seqscan = off\nenable_hashjoin = off\nenable_mergejoin = off");

sub sql { return $node->safe_psql('postgres', shift) }

make_twins($node, 't', 600, with => 'codec = none');
sql('VACUUM ANALYZE t');

# Keys of the column's type and of another, present or not.
my @gets = map { "SELECT count(r), md5(string_agg(r::text, ',' ORDER BY k)) FROM generate_series(-1::$_, 700) k,"
	  . ' LATERAL (SELECT * FROM %t WHERE id = k OFFSET 0) r' } qw(int bigint);
like(sql('EXPLAIN ' . s/%t/t/r), qr/SecurekvPackScan/, 'a pack scan serves the gets') for @gets;

# Each cursor keeps its snapshot, and reads nothing until the end.
my $reader = session($node, 'BEGIN');
my @changes = (
	'SELECT',
	q{UPDATE %t SET v = 'once' WHERE id % 9 = 0},
	'DELETE FROM %t WHERE id % 7 = 0',
	q{INSERT INTO %t SELECT i, 'back' FROM generate_series(14, 650, 14) i},
	join(q{;}, map { "UPDATE %t SET v = '$_' WHERE id IN (1, 300, 600)" } 1 .. 20),
	join(q{;}, map { "UPDATE %t SET v = '$_' WHERE id IN (1, 300, 600)" } 21 .. 150),
	'DELETE FROM %t WHERE id = 300');
for my $step (0 .. $#changes)
{
	on_twins($node, 't', $changes[$step]);
	same_result($node, join(q{;}, @gets), 't', 't_twin', "gets after step $step");
	$reader->query_safe(join q{;}, map { "DECLARE ${_}_$step CURSOR FOR " . $gets[ $step % 2 ] =~ s/%t/$_/r } qw(t t_twin));
}
my ($ours, $twins) = map {
	my $table = $_;
	$reader->query_safe(join q{;}, map { "FETCH ${table}_$_" } 0 .. $#changes)
} qw(t t_twin);
is($ours, $twins, 'older snapshots get their own versions');
$reader->quit;

sql(q{BEGIN; UPDATE t SET v = 'never'; ROLLBACK});
same_result($node, $gets[0], 't', 't_twin', 'an update that was rolled back hides no row');
sql('VACUUM t');
same_result($node, $gets[0], 't', 't_twin', 'nor does a purge');

done_testing();
