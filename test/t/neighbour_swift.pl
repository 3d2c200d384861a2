# Objects in OpenStack Swift with three replicas, while its object servers are killed at chosen
# moments.  test/neighbours/swift_chaos.pl kills them at random.
# Packages: libcurl4-openssl-dev swift swift-proxy swift-object swift-container swift-account memcached
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Bucket qw(declare_probes);
use SecureKV::Maintain qw(:all);
use SecureKV::Neighbours qw(need_packages);
use SecureKV::Offload qw(document is_whole);
use SecureKV::Swift;
use Test::More;

need_packages();
my $swift = SecureKV::Swift->new(versioned => 1);
my $node = new_node('main', conf => $swift->conf . "securekv.object_timeout = '5min'\nsecurekv.object_cache_size = 0\nautovacuum = off");
my $big = q{(SELECT string_agg(sha256(int4send(i)), '') FROM generate_series(1, 50000) i)};

sub sql
{
	return $node->safe_psql('postgres', shift);
}

declare_probes($node);
is(sql("SELECT s3_put('cold', 'a/big', $big), s3_get('cold', 'a/big', 0, 1600000, 10) = $big"), 't|t', 'put and get');
is(sql("SELECT s3_put('cold', 'a/small', 'x'), s3_list('cold', 'a/')"), 't|a/big:1600000;a/small:1;', 'list');
is(sql("SELECT s3_delete('cold', 'a/small'), s3_list('cold', '')"), 'gone|a/big:1600000;', 'delete');
fails_like($node, "SELECT s3_get('cold', 'a/small', 0, 1)", qr/is not there/, 'a missing object');
fails_like($node, "SELECT s3_get('cold', 'a/big', $_, 9)", qr/has fewer than/, "a range from $_") for 1599999, 1700000;

my $fill = "INSERT INTO %t SELECT i, md5(i::text), @{[ document('i', 3000) ]} FROM generate_series(1, 4000) i";
make_twins($node, $_, 0, with => 'codec = none') for qw(first second);
on_twins($node, $_, $fill) for qw(first second);

# Each pause comes after the first of three objects.
my $session = pause_at($node, 'offload-sent', q{SELECT securekv_offload('first', 'cold')});
$swift->kill_servers('object1');
release_pause($node);
is(outcome($session), 4000, 'an offload outlasts one object server');
$session->quit;

$session = pause_at($node, 'offload-stubs', q{SET securekv.object_retries = 1; SELECT securekv_offload('second', 'cold')});
$swift->kill_servers('object2');
release_pause($node);
like(outcome($session), qr/is unavailable.*status 503/s, 'and fails clearly without two');
is_whole($node, $_, "while reads of the $_ table go on") for qw(first second);

$session->query_safe('BEGIN; DECLARE c CURSOR FOR SELECT pad FROM first; MOVE 10 IN c');
$swift->kill_servers('object3');
like($session->query('MOVE ALL IN c') . outcome($session), qr/is unavailable/, 'a scan that loses the last one does not just end');
$session->quit;

done_testing();
