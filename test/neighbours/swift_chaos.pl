# Offloads, reads, recalls and rekeys on OpenStack Swift, while its object servers are killed at random.
# With one dead nothing may fail; with more, only in a clear way.  SKV_ROUNDS and SKV_SEED vary it.
# Packages: libcurl4-openssl-dev swift swift-proxy swift-object swift-container swift-account memcached
use strict;
use warnings;

use List::Util qw(shuffle);
use SecureKV qw(:all);
use SecureKV::Maintain qw(:all);
use SecureKV::Neighbours qw(need_packages crashes);
use SecureKV::Offload qw(:all);
use SecureKV::Swift;
use Test::More;
use Time::HiRes qw(usleep);

need_packages();
srand($ENV{SKV_SEED} // 1);
my $swift = SecureKV::Swift->new(versioned => 1);
my $node = new_node('main',
	conf => $swift->conf . "securekv.object_timeout = '5min'\nsecurekv.object_cache_size = 1MB\nautovacuum = off");
my $digest = 'SELECT count(*), sum(hashtext(r::text)) FROM';

make_twins($node, 't', 0, with => 'codec = none');
on_twins($node, 't',
	"INSERT INTO %t SELECT i, md5(i::text), @{[ document('i', 'CASE i % 40 WHEN 0 THEN 100000 ELSE 2000 END') ]} FROM generate_series(1, 4000) i");

for my $round (1 .. $ENV{SKV_ROUNDS} // 6)
{
	my @victims = (shuffle map { "object$_" } 1 .. 3)[ 0 .. $round % 3 ];
	my $wanted = $node->safe_psql('postgres', "$digest t_twin r");
	my ($mover, $reader) = map { session($node) } 1, 2;

	send_sql($mover, q{SELECT securekv_offload('t', 'cold') < 0; SELECT securekv_recall('t') < 0;} x 2 . q{SELECT securekv_offload('t', 'cold') < 0});
	send_sql($reader, "$digest t r;" x 8);
	for my $victim (@victims)
	{
		usleep rand 1_000_000;
		$swift->kill_servers($victim);
	}
	my @said = grep { !/^(?:f|\Q$wanted\E|(?:DETAIL|HINT|CONTEXT):.*|)$/ } map { split /\n/, outcome($_) =~ s/psql:\S+ /\n/gr } $mover, $reader;
	note "with @victims killed: ", scalar @said, ' errors';

	# A replica may lack an object that was put while it was dead, and no replicator runs here.
	@said = grep { !/object store "cold" (?:is unavailable|lacks data)/ } @said if @victims > 1;
	is_deeply(\@said, [], "round $round, with @victims killed: no wrong result, and no other error");
	$_->quit for $mover, $reader;
	$swift->start_servers(@victims);
	is_whole($node, 't', 'the table is whole once they are back');
	on_twins($node, 't', "DELETE FROM %t WHERE id % 211 = $round");
	is(rekey($node)->{rows_pending}, 0, 'and deleted rows are erased');
}

offload($node, 't');
$node->safe_psql('postgres', q{SELECT securekv_delete_objects('cold')});
rekey($node);
cmp_ok($node->safe_psql('postgres', q{SELECT sum(objects) FROM securekv_delete_objects('cold') WHERE state = 'deleted'}), '>', 0,
	'unused objects are deleted');
is_whole($node, 't', 'and no other');
my $value = $node->safe_psql('postgres', 'SELECT left(pad, 32) FROM t WHERE id = 40');
ok(scalar files_with($node, $value), 'a value is in the files of the heap twin');
is_deeply([ files_under_with($swift->versions_dir, $value) ], [], "and in none of Swift's");
is(crashes($node), q{}, 'nothing crashed');

done_testing();
