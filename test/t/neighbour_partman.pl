# pg_partman, which makes partitions with LIKE and then attaches them.
# Packages: postgresql-%v-partman
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Neighbours qw(:all);
use Test::More;

need_packages();

my $node = new_node('partman');
my $options = q{codec = none, pack_key = 'at, id', retain = '30 days', retain_column = at};
$node->safe_psql('postgres', 'CREATE SCHEMA partman; CREATE EXTENSION pg_partman SCHEMA partman');

# pg_partman 5 has only native partitioning.
my $kind = $node->safe_psql('postgres', q{SELECT extversion < '5' FROM pg_extension WHERE extname = 'pg_partman'}) eq 't'
  ? q{p_type => 'native',} : q{};

# Has pg_partman manage a new parent, fills that, and gives the warnings.
sub manage
{
	my ($name, $settings) = @_;
	my (undef, undef, $warnings) = $node->psql('postgres', <<~"END", on_error_die => 1);
		$settings;
		CREATE TABLE $name (id int NOT NULL, at date NOT NULL, note text, PRIMARY KEY (id)) PARTITION BY RANGE (id)
			WITH ($options);
		SELECT partman.create_parent('public.$name', 'id', $kind p_interval => '100', p_premake => 1);
		INSERT INTO $name SELECT i, '2100-01-01', '$name-' || i FROM generate_series(1, 199) i;
		SELECT partman.run_maintenance('public.$name');
		INSERT INTO $name SELECT i, '2100-01-01', '$name-' || i FROM generate_series(200, 350) i;
		SELECT partman.partition_data_id('public.$name');
		END
	return $warnings;
}

sub partitions
{
	my ($name) = @_;
	return $node->safe_psql('postgres', <<~"END");
		SELECT count(*), securekv_is_encrypted(oid), reloptions @> '{"retain=30 days", "pack_key=at, id", codec=none}'
			FROM pg_partition_tree('$name') JOIN pg_class ON oid = relid WHERE isleaf GROUP BY 2, 3
		END
}

like(manage('plain', q{}), qr/WARNING:  table "plain_p0" keeps rows .* in plaintext/, 'heap partitions bring warnings');
is(partitions('plain'), '5|f|', '... and stay what they are');
like(manage('defaulted', 'SET default_table_access_method = securekv'),
	qr/WARNING:  rows of table "defaulted_p0" will not expire/, 'so do partitions that lack the retention');
is(partitions('defaulted'), '5|t|', '... which stay as they are too');

unlike(manage('switched', 'SET securekv.transparent = on'), qr/WARNING/, 'under the switch there are none');
is(partitions('switched'), '5|t|t', '... and every partition is like its parent');
is($node->safe_psql('postgres', 'SELECT count(*), sum(id) FROM switched'), '350|61425', '... with all rows');
is(scalar files_with($node, 'switched-'), 0, 'no file shows their values');
isnt(scalar files_with($node, 'plain-1'), 0, '... as it does those of heap partitions');

done_testing();
