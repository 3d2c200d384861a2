# pg_upgrade keeps every row, and the ability to rekey.  SKV_OLD_INSTALL may name an installation
# of an older PostgreSQL, with securekv, to upgrade from.
use strict;
use warnings;

use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Sample qw(create_sample describe_sample $MARK);
use Test::More;

my $old = PostgreSQL::Test::Cluster->new('old', install_path => $ENV{SKV_OLD_INSTALL});
{
	delete local $ENV{INITDB_TEMPLATE};
	$old->init(extra => [qw(--wal-segsize=1 -U postgres -E UTF8 --no-locale)]);
}
$old->append_conf('postgresql.conf', "shared_preload_libraries = 'securekv'\ntimezone = 'UTC'");
$old->start;
note 'upgrading from ', $old->safe_psql('postgres', 'SHOW server_version');
$old->safe_psql('postgres', 'CREATE EXTENSION securekv');
create_sample($old);
$old->safe_psql('postgres', <<~'END');
	DELETE FROM people WHERE id = 100;
	SELECT securekv_rekey();
	DELETE FROM people WHERE id = 101;
	REFRESH MATERIALIZED VIEW names;
	CREATE SCHEMA mixed CREATE TABLE parent (k integer) PARTITION BY LIST (k);
	CREATE TABLE mixed.plain PARTITION OF mixed.parent FOR VALUES IN (1) USING heap;
	CREATE TABLE mixed.sealed PARTITION OF mixed.parent DEFAULT USING securekv;
	INSERT INTO mixed.parent SELECT g % 2 FROM generate_series(1, 1000) g;
	ANALYZE mixed.parent;
	END
my $expected = describe_sample($old);
my $generation = $old->safe_psql('postgres', 'SELECT generation FROM securekv_keys');
my $checksums = $old->safe_psql('postgres', 'SHOW data_checksums') eq 'on';
my $old_bindir = $old->config_data('--bindir');
$old->stop;

my $new = new_node('new', checksums => $checksums, start => 0);
chdir $new->basedir or BAIL_OUT("cannot enter the new node's directory: $!");
command_ok(
	[   'pg_upgrade', '--no-sync', '-b', $old_bindir, '-B', $new->config_data('--bindir'),
		'-d', $old->data_dir, '-D', $new->data_dir, '-s', $new->host, '-p', $old->port, '-P', $new->port
	],
	'pg_upgrade')
  or diag map { slurp_file($_) } glob $new->data_dir . '/pg_upgrade_output.d/*/log/pg_upgrade_dump_*.log';
chdir q{/} or BAIL_OUT("cannot leave it: $!");

$new->start;
fails_like($new, 'SELECT count(*) FROM people', qr/ERROR:.*key/, 'the rows need the old key directory');
$new->stop;
copy_directory(key_directory($old), key_directory($new));
$new->start;
is(describe_sample($new), $expected, 'rows, order, options and indexes are the same');
is( $new->safe_psql('postgres', <<~'END'),
	SELECT string_agg(tablename || most_common_vals::text, ' ' ORDER BY tablename) FROM pg_stats
	WHERE schemaname IN ('public', 'mixed') AND tablename !~ '^securekv'
	END
	$new->pg_version >= 18 ? 'parent{1} plain{1}' : q{}, "the catalog is given no statistics but heap's");
like($new->safe_psql('postgres', 'ANALYZE mixed.sealed; EXPLAIN SELECT FROM mixed.sealed WHERE k = 0'),
	qr/rows=500 /, 'ANALYZE gives a sealed table its own again');
is(join(q{ }, files_with($new, $MARK)), q{}, 'no file holds plaintext');
is($new->safe_psql('postgres', "SELECT generation > $generation, rows_erased FROM securekv_rekey()"),
	't|1', 'a rekey goes on from the old generation, and erases what was left dead');

crash_and_restart($new);
$new->safe_psql('postgres', 'INSERT INTO keyless VALUES (3), (1), (2)');
is(describe_sample($new), $expected, 'all is there after the rekey and a crash');
is($new->safe_psql('postgres', q{INSERT INTO people VALUES (-1, 'new'); SELECT count(*) FROM securekv_verify('people')}),
	0, 'the table takes rows, and is sound');

done_testing;
