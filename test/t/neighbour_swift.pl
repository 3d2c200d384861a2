# Objects in OpenStack Swift with three replicas, while its object servers are killed.
# Packages: libcurl4-openssl-dev swift swift-proxy swift-object swift-container swift-account memcached
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Bucket qw(declare_probes);
use SecureKV::Neighbours qw(need_packages);
use SecureKV::Swift;
use Test::More;

need_packages();
my $swift = SecureKV::Swift->new(versioned => 1);
my $node = new_node('main', conf => $swift->conf . "securekv.object_timeout = '5min'");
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

$swift->kill_servers('object1');
is(sql("SELECT s3_put('cold', 'b', 'xyz'), s3_get('cold', 'b', 1, 1)"), 't|\x79', 'one server is dead: all goes on');
$swift->kill_servers('object2');
is(sql("SELECT s3_get('cold', 'a/big', 0, 1600000) = $big"), 't', 'two are: reads go on');
fails_like($node, "SET securekv.object_retries = 1; SELECT s3_put('cold', 'c', 'x')", qr/unavailable.*status 503/s, 'and writes fail');

done_testing();
