# Under securekv.transparent, Active Record dumps heap's schema.rb, and loads it again with no drift.
# Packages: ruby-activerecord ruby-pg
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Applications qw(:all);
use SecureKV::Neighbours qw(:all);
use Test::More;

need_packages();

my $node = new_node('rails', extension => 0);

sub dump_schema
{
	my ($name, $setting, @schema) = @_;

	application_database($node, $name, $setting);
	local @ENV{qw(PGHOST PGPORT PGUSER)} = ($node->host, $node->port, $name);
	my ($succeeded, $output) = run_program('/usr/bin/ruby', 'test/neighbours/apps/rails_drift.rb', $name, @schema);
	ok($succeeded, "it runs in $name") or diag $output;
	return $output;
}

my $switched = dump_schema('switched', 'securekv.transparent = on');
my $file = $node->basedir . '/schema.rb';

like($switched, qr/by_lower_email/, 'the dump has the indexes');
is($switched, dump_schema('on_heap'), 'and is that of heap');
append_to_file($file, $switched);
is(dump_schema('loaded', 'securekv.transparent = on', $file), $switched, 'loading it changes nothing');
like(table_methods($node, $_), qr/\Asecurekv(?: securekv_\w+)+\z/, "all is sealed in $_") for qw(switched loaded);
like(dump_schema('unswitched', 'default_table_access_method = securekv'), qr/using: :securekv_btree/,
	'without the switch it names our method');

done_testing;
