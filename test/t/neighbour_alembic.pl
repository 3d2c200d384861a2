# Under securekv.transparent, Alembic's autogenerate finds no drift, and writes heap's migration.
# Packages: python3-alembic python3-psycopg2
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Applications qw(:all);
use SecureKV::Neighbours qw(:all);
use Test::More;

need_packages();

my $node = new_node('alembic', extension => 0);

sub migrate
{
	my ($name, $setting) = @_;

	application_database($node, $name, $setting);
	local @ENV{qw(PGHOST PGPORT PGUSER)} = ($node->host, $node->port, $name);
	my ($succeeded, $output) = run_program('/usr/bin/python3', 'test/neighbours/apps/alembic_drift.py', $name);
	ok($succeeded, "it runs in $name") or diag $output;
	return $output;
}

my $on_heap = migrate('on_heap');
my $switched = migrate('switched', 'securekv.transparent = on');

like($switched, qr/\Adrift: \[\]\n.*op[.]drop_index.*\ndrift: \[\]\n/s, 'no drift, before a migration or after');
is($switched, $on_heap, 'the migration and the reflected indexes are those of heap');
like(table_methods($node, 'switched'), qr/\Asecurekv(?: securekv_\w+)+\z/, 'all is sealed');
like(migrate('unswitched', 'default_table_access_method = securekv'), qr/securekv_btree/,
	'without the switch it sees our method');

done_testing;
