# PostgreSQL's own programs in a database that follows the recipe of doc/applications.md: the switch
# is on, the extension has a schema of its own, and a heap table remains from before.
use strict;
use warnings;

use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use Test::More;

my $node = new_node('app', extension => 0);
my $mark = 'transparent-mark';

# Programs go by their own names, as they do outside tests.
delete $ENV{PGAPPNAME};

$node->safe_psql('postgres', 'CREATE ROLE owner LOGIN; CREATE DATABASE app OWNER owner');

sub as_owner
{
	my ($sql) = @_;
	return $node->safe_psql('app', $sql, extra_params => [qw(-U owner)]);
}

sub methods
{
	my ($server, $database) = @_;

	return $server->safe_psql($database, <<~'END');
		SET securekv.transparent = off;
		SELECT string_agg(relname || ':' || amname, ' ' ORDER BY relname)
		FROM pg_class JOIN pg_am a ON a.oid = relam WHERE relnamespace = 'public'::regnamespace
		END
}

as_owner(<<~'END');
	CREATE TABLE before (id int PRIMARY KEY);
	INSERT INTO before VALUES (1), (2);
	ALTER DATABASE app SET securekv.transparent = on;
	END
like(sql_error($node, 'CREATE TABLE t ()', 'app'), qr/lacks the extension/, 'without the extension no table is made');
is($node->safe_psql('app', <<~'END'), 'heap', 'neither setting touches the tables of an extension');
	SET securekv.heap_tables = deny;
	CREATE SCHEMA securekv;
	CREATE EXTENSION securekv SCHEMA securekv VERSION '0.1.0';
	SELECT DISTINCT amname FROM pg_class JOIN pg_am a ON a.oid = relam
	WHERE relnamespace = 'securekv'::regnamespace AND relkind IN ('r', 'm')
	END
like(sql_error($node, 'CREATE TABLE t ()', 'app'), qr/ALTER EXTENSION securekv UPDATE/, 'nor before its update');
is( $node->safe_psql('app', <<~'END'), 'securekv_btree', 'until then the catalog is read as it is, whoever takes our names');
	BEGIN;
	CREATE FUNCTION securekv.securekv_stock_method(oid) RETURNS oid RETURN 403;
	SET LOCAL securekv.transparent = off;
	CREATE TABLE t (id int PRIMARY KEY) USING securekv;
	SET LOCAL securekv.transparent = on;
	SELECT amname FROM pg_class JOIN pg_am a ON a.oid = relam WHERE relname = 't_pkey';
	ROLLBACK
	END
$node->safe_psql('app', 'ALTER EXTENSION securekv UPDATE; CREATE EXTENSION amcheck SCHEMA securekv');

# An application's schema file, and its work, with no right on the extension's schema.
as_owner(<<~"END");
	SET default_table_access_method = heap;
	CREATE TABLE people (id int PRIMARY KEY, email text) WITH (codec = none);
	CREATE INDEX by_email ON people (email);
	CREATE INDEX by_word ON people USING gin (to_tsvector('simple', email));
	INSERT INTO people SELECT n, '$mark-' || n FROM generate_series(1, 300) n;
	INSERT INTO people VALUES (1, '') ON CONFLICT (id) DO NOTHING;
	CREATE TABLE visits (id int PRIMARY KEY) PARTITION BY HASH (id);
	CREATE TABLE visits_0 PARTITION OF visits FOR VALUES WITH (MODULUS 1, REMAINDER 0);
	CREATE MATERIALIZED VIEW ids AS SELECT id FROM people;
	ALTER TABLE people ALTER email TYPE varchar(40);
	VACUUM ANALYZE people;
	END
my $ours = 'by_email:securekv_btree by_word:securekv_gin ids:securekv people:securekv '
  . 'people_pkey:securekv_btree visits_0:securekv visits_0_pkey:securekv_btree visits_pkey:btree';
my $as_made = "before:heap before_pkey:btree $ours";
my $stored = sub { methods(@_) =~ s/ visits:securekv//r };    # A parent has a method from 17 on.

is($stored->($node, 'app'), $as_made, 'its tables are ours, and public holds nothing else');
is(join(q{ }, files_with($node, $mark)), q{}, 'no file holds a value');
$node->command_like([ qw(psql -X -U owner -d app -c), '\d people' ], qr/"by_email" btree [(]email[)]/, 'psql shows stock names');

if ($node->safe_psql('app', 'SHOW server_version_num') >= 170_000)
{
	is($node->safe_psql('app', <<~'END'), 't', 'the DEFAULT of SET ACCESS METHOD is ours');
		BEGIN;
		ALTER TABLE people SET ACCESS METHOD DEFAULT;
		SELECT securekv.securekv_is_encrypted('people');
		ROLLBACK
		END
}

# Whatever the extension offers works from its schema, which is on no search path.
my @views = split /\n/, $node->safe_psql('app',
	q{SELECT oid::regclass FROM pg_class WHERE relnamespace = 'securekv'::regnamespace AND relkind IN ('r', 'v')});
cmp_ok(scalar @views, '>=', 4, 'there are views to read');
is(sql_error($node, "TABLE $_", 'app'), q{}, $_) for @views;
is($node->safe_psql('app', $_->[0] =~ s/securekv_/securekv.securekv_/gr), $_->[1], $_->[0])
  for (
	[ q{SELECT securekv_is_encrypted('by_email'), securekv_is_encrypted('visits_pkey')}, 't|t' ],
	[ q{SELECT count(*) FROM securekv_tables WHERE relation::text !~ '^securekv'}, 3 ],
	[ q{DELETE FROM people WHERE id = 300; SELECT rows_erased FROM securekv_rekey()}, 1 ],
	[ q{SELECT count(*) FROM securekv_verify('people')}, 0 ],
	[ q{SELECT sum(rows) FROM securekv_packs('people')}, 299 ],
	[ q{SELECT securekv_checkpoint('people') IS NOT NULL}, 't' ],
	[ q{SELECT count(*) FROM securekv_health() WHERE subject ~ 'people|by_email|visits'}, 0 ],
	[ q{SELECT count(*) > 0 FROM securekv_ledger}, 't' ]);
$node->command_ok([qw(securekv-rekey)], 'securekv-rekey');
$node->command_checks_all([qw(pg_amcheck -v -d app -s public)], 0, [qr/\A\z/],
	[qr/\A(?!.*people_pkey).*checking btree index "app.public.before_pkey"/s], 'pg_amcheck checks only true btrees');

# So does the worker.
$node->append_conf('postgresql.conf', 'securekv.max_workers = 1');
$node->reload;
my $generation = $node->safe_psql('app', 'SELECT store_generation FROM securekv.securekv_keys');
$node->safe_psql('app', q{INSERT INTO visits VALUES (1); SELECT securekv.securekv_secure_delete('visits_0', 1)});
ok($node->poll_query_until('app', "SELECT store_generation > $generation FROM securekv.securekv_keys"),
	'the worker erases a row');

# A dump has the stock names, and carries the switch, which then converts what it restores.
my $dump = $node->basedir . '/dump';
$node->command_like([qw(pg_dump -s app)], qr/\A(?!.*securekv_(?:btree|gin)).*INDEX by_email ON public.people USING btree/s, 'pg_dump');
$node->command_ok([ qw(pg_dump -Fc --no-sync -f), $dump, 'app' ], 'a whole dump');
my $rows = 'SELECT count(*), max(email), (SELECT sum(id) FROM before), (SELECT count(*) FROM ids) FROM people';
my $expected = as_owner($rows);
my $target = new_node('target', extension => 0);
$target->safe_psql('postgres', 'CREATE ROLE owner');
for my $case ([ q{}, "before:securekv before_pkey:securekv_btree $ours" ], [ '-c securekv.transparent=off', $as_made ])
{
	local $ENV{PGOPTIONS} = $case->[0];
	$target->command_ok([ qw(pg_restore --create --clean --if-exists -j2 --exit-on-error -d postgres), $dump ],
		"pg_restore with '$case->[0]'");
	is($stored->($target, 'app'), $case->[1], 'its methods');
	is($target->safe_psql('app', $rows), $expected =~ s/300$/299/r, 'its rows');
}
is(join(q{ }, files_with($target, $mark)), q{}, 'the restores wrote no plaintext');
$target->safe_psql('app', 'ALTER TABLE people SET ACCESS METHOD heap');
ok(files_with($target, $mark), 'which the search would find');
$target->stop('immediate');

# pg_upgrade takes files as they are, so neither setting may touch what it makes.
$node->safe_psql('app', 'ALTER DATABASE app SET securekv.heap_tables = deny');
$node->stop;
my $new = new_node('new', start => 0, conf => "securekv.transparent = on\nsecurekv.heap_tables = deny");
my $bindir = $new->config_data('--bindir');
chdir $new->basedir or BAIL_OUT("cannot enter the new node's directory: $!");
command_ok(
	[   'pg_upgrade', '--no-sync', '-b', $bindir, '-B', $bindir, '-d', $node->data_dir, '-D', $new->data_dir,
		'-s', $new->host, '-p', $node->port, '-P', $new->port
	],
	'pg_upgrade')
  or diag map { slurp_file($_) } glob $new->data_dir . '/pg_upgrade_output.d/*/log/pg_upgrade_dump_*.log';
chdir q{/} or BAIL_OUT("cannot leave it: $!");
copy_directory(key_directory($node), key_directory($new));
$new->start;
is($stored->($new, 'app'), $as_made, 'every table keeps its method');
is($new->safe_psql('app', $rows), $expected, 'and its rows');
is(sql_error($new, 'DROP SCHEMA public CASCADE; SELECT securekv.securekv_rekey()', 'app'), q{},
	'a tool that drops public leaves the extension whole');

done_testing;
