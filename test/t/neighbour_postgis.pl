# PostGIS, whose types have statistics of their own: estimates, results and erasure.
# Packages: postgresql-%v-postgis-3 postgresql-%v-postgis-3-scripts
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Neighbours qw(:all);
use Test::More;

BEGIN { need_packages() }
use SecureKV::Forensic qw(:all);

my $node = new_node('postgis', conf => 'autovacuum = off');
$node->safe_psql('postgres', <<~'END');
	CREATE EXTENSION postgis;
	CREATE TABLE twin (id int PRIMARY KEY, g geometry, place geography, nothing geometry);
	INSERT INTO twin SELECT i, p, p::geography
		FROM generate_series(1, 500) i, LATERAL ST_SetSRID(ST_MakePoint(i % 25, i / 25), 4326) p;
	CREATE TABLE ours (LIKE twin INCLUDING ALL) USING securekv WITH (codec = none);
	CREATE TABLE parent (LIKE twin) PARTITION BY HASH (id) WITH (codec = lz4);
	CREATE TABLE first PARTITION OF parent FOR VALUES WITH (MODULUS 2, REMAINDER 0);
	CREATE TABLE second PARTITION OF parent FOR VALUES WITH (MODULUS 2, REMAINDER 1);
	INSERT INTO ours TABLE twin;
	INSERT INTO parent TABLE twin;
	CREATE INDEX ON twin (ST_Expand(g, 1));
	CREATE INDEX ON ours (ST_Expand(g, 1));
	SET client_min_messages = warning;
	ANALYZE twin, ours, parent;
	END

my $box = 'ST_MakeEnvelope(2, 2, 12, 12, 4326)';
my @conditions = (
	"g && $box", "g &&& $box", "place && ${box}::geography",
	"ST_Expand(g, 1) && $box", "nothing && $box", "ST_Intersects(g, $box)");

sub estimates
{
	my ($table) = @_;
	return join q{ }, $node->safe_psql('postgres', join ';', map { "EXPLAIN SELECT FROM $table WHERE $_" } @conditions) =~
	  /Scan .* rows=(\d+)/g;
}

sub results
{
	my ($table) = @_;
	return $node->safe_psql('postgres', join ';',
		map({ "SELECT count(*), sum(id) FROM $table WHERE $_" } @conditions),
		"SELECT count(*) FROM $table a JOIN $table b ON a.g && b.g",
		"SELECT count(*) FROM (SELECT * FROM $table LIMIT 1000) s WHERE g && $box");
}

is(results($_), results('twin'), "$_ gives the results of heap") for 'ours', 'parent';
like(estimates('twin'), qr/^1\d\d /, 'heap expects about 100 rows in the box');
is(estimates('ours'), estimates('twin'), 'our estimates are the same');
$node->safe_psql('postgres', 'SET client_min_messages = warning; VACUUM FULL ours');
$node->restart;
is(estimates('ours'), estimates('twin'), '... after a rewrite and a restart too');
is($node->safe_psql('postgres', q{SELECT count(*) FROM pg_stats WHERE tablename IN ('ours', 'parent', 'first')}),
	0, 'pg_statistic has none of it');

$node->safe_psql('postgres', <<~'END');
	INSERT INTO ours VALUES (0, ST_SetSRID(ST_MakePoint(1, 1), 4326));
	DELETE FROM ours WHERE id = 0;
	SELECT FROM securekv_rekey();
	END
is(estimates('ours'), estimates('twin'), 'erasing a row that was not sampled leaves the statistics');

# The extent in the statistics is this point's abscissa, as a float4 that no row holds as such.
$node->safe_psql('postgres', <<~'END');
	CREATE TABLE far (id int, g geometry) USING securekv WITH (codec = none);
	INSERT INTO far VALUES (1, ST_MakePoint(1234.567, 1)), (2, ST_MakePoint(1, 1)), (3, ST_MakePoint(2, 2));
	ANALYZE far;
	END

sub traces_of_far_point
{
	my $bytes = recovered($node) =~ s/\\x(..)/chr hex $1/ger;
	my $bits = unpack 'L', pack 'f', 1234.567 + (1234.567 - 1) * 0.005;    # PostGIS widens it by 1%

	return join q{ }, (index($bytes, pack 'd', 1234.567) >= 0 ? 'point' : ()),
	  ((grep { index($bytes, pack 'L', $_) >= 0 } $bits - 4 .. $bits + 4) ? 'extent' : ());
}

keep_files($node);
$node->safe_psql('postgres', join ';', 'DELETE FROM far WHERE id = 1', map { "DELETE FROM $_ WHERE id = 7" } 'ours', 'twin');
is(traces_of_far_point(), 'point extent', 'before a rekey, the key reveals a deleted point and the extent');
rekey($node);
is(traces_of_far_point(), q{}, '... and afterwards neither');
like(estimates('ours'), qr/^1 /, 'erasing a sampled row leaves PostGIS its defaults');
is(results('ours'), results('twin'), '... and the same results');
$node->safe_psql('postgres', 'SET client_min_messages = warning; ANALYZE ours, twin');
is(estimates('ours'), estimates('twin'), '... until the next ANALYZE');

fails_like($node, 'CREATE INDEX ON ours USING gist (g)', qr/plaintext_indexes/, 'a spatial index is refused');
$node->safe_psql('postgres', 'ALTER TABLE ours SET (plaintext_indexes = on); CREATE INDEX ON ours USING gist (g)');
like($node->safe_psql('postgres', "SET enable_seqscan = off; EXPLAIN SELECT FROM ours WHERE g && $box"),
	qr/ours_g_idx/, '... until it is allowed');
is(results('ours'), results('twin'), '... and then gives the same results');
is(crashes($node), q{}, 'nothing crashed');

done_testing();
