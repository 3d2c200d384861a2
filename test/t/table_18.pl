# What PostgreSQL 18 brings: imported statistics, temporal keys, virtual columns, read streams, skip scans.
# test/twins/features_18.sql has what must simply behave as on heap.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use Test::More;

my $node = new_node('main', conf => "autovacuum = off\njit = off\nshared_buffers = 1MB", start => 0);
plan skip_all => 'needs PostgreSQL 18' if $node->pg_version < 18;
$node->start;
$node->safe_psql('postgres', 'CREATE EXTENSION securekv');

sub sql
{
	my ($sql, $database) = @_;
	return $node->safe_psql($database // 'postgres', $sql);
}

sub imported_statistics
{
	my $source = new_node('source', extension => 0);

	$source->safe_psql('postgres', <<~'END');
		CREATE TABLE people (k integer PRIMARY KEY, name text);
		CREATE INDEX ON people (upper(name));
		CREATE TABLE parent (k integer, name text) PARTITION BY RANGE (k);
		CREATE TABLE child PARTITION OF parent DEFAULT;
		INSERT INTO people SELECT g, 'Imported-' || g % 3 FROM generate_series(1, 30) g;
		INSERT INTO parent TABLE people;
		CREATE MATERIALIZED VIEW names AS TABLE people;
		ANALYZE;
		END
	my ($dump) = run_command([ qw(pg_dump --statistics --no-table-access-method -d), $source->connstr('postgres') ]);
	my $described = q{SELECT string_agg(DISTINCT tablename::text, ' ') FROM pg_stats WHERE schemaname = 'public'};
	my @values = qw(Imported-1 IMPORTED-1);
	my $warnings;

	$node->psql('postgres', "SET default_table_access_method = securekv;\n$dump",
		stderr => \$warnings, on_error_die => 1);
	like($warnings, qr/statistics of "$_" were not restored/, "a dump's statistics of $_ are declined")
	  for qw(people people_upper_idx parent child names);
	is(sql($described), q{}, 'the catalog has none of them');
	is(sql('SELECT count(*) FROM people'), 30, 'the rows are restored');
	is(join(q{ }, files_with($node, @values)), q{}, 'no file holds a value');

	my $call = q{pg_restore_attribute_stats('schemaname', 'public', 'relname', %s, 'attname', 'name',
		'inherited', false, 'histogram_bounds', '{Imported-1,Imported-2}'::text)};
	my $direct = sprintf $call, q{'people'};
	sql('CREATE TABLE plain (name text); CREATE ROLE stranger');
	is(sql('SELECT ' . sprintf($call, q{'plain', 'RELNAME', 'people', 'relname', NULL::text})),
		'f', 'the name that counts is the one that the server would take');
	fails_like($node, "SELECT NOT $direct", qr/from within an expression/, 'a nested call is refused');
	fails_like($node, "CREATE FUNCTION f() RETURNS bool RETURN $direct; SELECT f()",
		qr/from within an expression/, 'as is one that the planner inlines');
	fails_like($node, "SET ROLE stranger; SELECT $direct", qr/permission denied for table/, 'privileges are checked');
	is(sql($described), q{}, 'the catalog still has none');

	is(sql("SELECT n, r FROM unnest('{people,plain}'::text[]) n, " . sprintf($call, 'n') . ' r'),
		"people|f\nplain|t", 'a heap table beside them takes its statistics');
	isnt(join(q{ }, files_with($node, @values)), q{}, 'and the search then finds the value');

	sql('CREATE DATABASE heaps');
	sql("CREATE EXTENSION securekv VERSION '0.1.0';\n$dump", 'heaps');
	is(sql($described, 'heaps'), 'child names parent people people_upper_idx', 'heap tables take a whole dump');
	sql('CREATE TABLE sealed (k integer) USING securekv', 'heaps');
	like(sql_error($node, "SELECT $direct", 'heaps'), qr/ALTER EXTENSION securekv UPDATE/,
		'beside a securekv table, 0.1.0 asks for the update');
	return;
}

sub temporal_keys
{
	my $create = 'CREATE TABLE %s (room int4range, during int4range, PRIMARY KEY (room, during WITHOUT OVERLAPS)) USING %s';

	sql(sprintf $create, 'twin', 'heap');
	sql(sprintf $create, 'stays', 'securekv');
	is(sql(q{SELECT securekv_is_encrypted('stays_pkey')}), 't', 'a temporal key is sealed');
	same_result($node, <<~'END', 'stays', 'twin', 'and works');
		INSERT INTO %t SELECT int4range(g % 3, g % 3 + 1), int4range(g, g + 3) FROM generate_series(1, 300) g;
		INSERT INTO %t VALUES ('[1,2)', '[2,3)') ON CONFLICT DO NOTHING;
		CREATE TABLE %t_meals (room int4range, during int4range, FOREIGN KEY (room, PERIOD during) REFERENCES %t);
		INSERT INTO %t_meals VALUES ('[1,2)', '[2,9)');
		SELECT * FROM %t WHERE room = '[1,2)' AND during && '[0,12)' ORDER BY during;
		END
	fails_like($node, q{INSERT INTO stays VALUES ('[1,2)', '[2,3)')}, qr/exclusion constraint/, 'an overlap is refused');
	fails_like($node, q{DELETE FROM stays WHERE during = '[4,7)'}, qr/foreign key/, 'and a gap under a reference');
	is(sql(q{ALTER TABLE twin SET ACCESS METHOD securekv; SELECT securekv_is_encrypted('twin_pkey')}), 't', 'a conversion seals it');
	return;
}

sub virtual_columns
{
	sql(<<~'END');
		CREATE TABLE v (k integer PRIMARY KEY, day date GENERATED ALWAYS AS (date '2000-01-01' + k) VIRTUAL, t text)
			USING securekv;
		INSERT INTO v (k, t) VALUES (1, 'one'), (2, 'two');
		SELECT securekv_checkpoint('v');
		END
	fails_like($node, "ALTER TABLE v SET ($_ = 'day')", qr/"day" named in option "$_" is virtual/, "$_ takes no virtual column")
	  for qw(pack_key retain_column);
	is(sql(q{SELECT p::jsonb -> 'row', securekv_check_proof(p, securekv_public_key()) FROM securekv_prove('v', 1) p}),
		'{"k": "1", "t": "one"}|t', 'a proof has the stored columns');
	is(sql(q{SELECT count(*) FROM securekv_verify('v')}), 0, 'the table is sound');
	return;
}

# The version tuples do not fit in shared_buffers, so each scan reads ahead of itself.
sub read_streams
{
	my $bitmaps = 'SET enable_seqscan = off; SET enable_indexscan = off; SET securekv.enable_packscan = off;';
	my $parallel = 'SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0;
		SET min_parallel_index_scan_size = 0;';
	my $query = 'SELECT count(*), sum(k) FROM %t WHERE a < 30;';

	sql(<<~"END") for qw(heap securekv);
		CREATE TABLE big_$_ USING $_ AS SELECT g k, g % 1000 a FROM generate_series(1, 150000) g;
		CREATE INDEX ON big_$_ (a);
		DELETE FROM big_$_ WHERE k % 1000 = 7;
		END
	like(sql("$bitmaps $parallel EXPLAIN " . $query =~ s/%t/big_securekv/r), qr/Parallel Bitmap Heap Scan/, 'workers share a bitmap');
	for my $method (qw(sync worker))
	{
		$node->append_conf('postgresql.conf', "io_method = $method");
		$node->restart;
		same_result($node, <<~"END", 'big_securekv', 'big_heap', "scans agree with io_method = $method");
			$bitmaps $query
			SELECT n, (SELECT count(k) FROM (SELECT k FROM %t WHERE a = n LIMIT 3) s) FROM generate_series(5, 9) n;
			SELECT count(*), sum(k) FROM %t WHERE ctid >= '(0,0)' AND a = 5;
			$parallel $query
			VACUUM ANALYZE %t;
			$query
			END
	}
	return;
}

sub skip_scans
{
	my $work = sub {
		my ($condition) = @_;
		my $plan = sql("SET enable_seqscan = off; SET enable_bitmapscan = off;
			EXPLAIN (ANALYZE, BUFFERS, FORMAT YAML) SELECT k FROM groups WHERE $condition");
		return map { $plan =~ /$_: (\d+)/ } 'Index Searches', 'Shared Hit Blocks', 'Shared Read Blocks';
	};

	sql(<<~'END');
		CREATE TABLE groups USING securekv AS SELECT g % 3 a, md5(g::text) b, g k FROM generate_series(1, 60000) g;
		CREATE INDEX ON groups (a, b) INCLUDE (k);
		VACUUM ANALYZE groups;
		END
	my ($searches, $hit, $read) = $work->(q{b = md5('77')});
	my ($one, $all_hit, $all_read) = $work->('b IS NOT NULL');
	ok($searches >= 3 && $searches <= 7 && $one == 1, "a skip scan descends for each group: $searches times");
	cmp_ok(3 * ($hit + $read), '<', $all_hit + $all_read, 'and leaves most of the index unread');
	return;
}

imported_statistics();
temporal_keys();
virtual_columns();
read_streams();
skip_scans();
done_testing;
