# A scan beside an offload reads ahead into an object that is not yet written.
use strict;
use warnings;

use SecureKV::Maintain qw(:all);
use SecureKV::Offload qw(:all);
use Test::More;

my ($node, $store) = node_with_store('main', 'securekv.object_cache_size = 0');
my @requests;

make_twins($node, 't', 0, with => 'codec = none');
on_twins($node, 't', q{INSERT INTO %t SELECT i, i, repeat('x', 3000) FROM generate_series(1, 2000) i});

$store->fault('hang', method => 'PUT', after => 1);
my ($mover, $reader) = map { session($node) } 1, 2;
send_sql($mover, q{SELECT securekv_offload('t', 'cold')});
$store->wait_for_fault;
$store->requests;

# Each step lets the reads in flight move on.
$reader->query_safe('BEGIN; DECLARE c CURSOR FOR SELECT pad FROM t; MOVE 400 IN c');
my $read = 400;
ok( wait_until(
		sub {
			$reader->query_safe('MOVE 1 IN c') if $read < 1000 && ++$read;
			return grep { /^GET \S+1 0-/ } @requests = (@requests, $store->requests);
		}),
	'the scan has asked for the second object');
$store->heal;
is(outcome($mover), 2000, 'which is then written');
is($reader->query("MOVE ALL IN c;\n\\echo :ROW_COUNT") . outcome($reader), 2000 - $read, 'and the scan asks again');
$_->quit for $mover, $reader;

done_testing();
