# Marked values go through every route into a securekv table, and are then in no file: not in data
# files, WAL, the archive, a base backup, a standby or a temporary file.  The same script on heap
# tables, with other marks, shows that the search finds each route's values.
use strict;
use warnings;

use File::Find;
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Fragments qw(fragments);
use Test::More;

my $scratch = PostgreSQL::Test::Utils::tempdir;
my $node = new_node('leaks', has_archiving => 1, conf => <<~'END');
	wal_level = logical
	max_prepared_transactions = 2
	autovacuum = on
	autovacuum_naptime = 1
	wal_log_hints = on
	securekv.temp_files = deny
	END
my $standby = copy_node($node, 'standby', standby => 1, start => 1);

# A route works on a new table t.  In its SQL, "mark(n)" is a text that names the method and the
# route, and never appears in a catalog; and "fill" loads a thousand of them into every column.
my $columns = 'k text PRIMARY KEY, v text, tags text[], doc jsonb';
my %routes = (
	insert => 'INSERT INTO t VALUES (mark(1), mark(2))',
	bulk => 'fill',
	key => 'INSERT INTO t SELECT mark(g) FROM generate_series(1, 5000) g',
	copy => "\\copy (SELECT mark(g) FROM generate_series(1, 2000) g) TO '$scratch/rows'\n"
	  . "\\copy t (k) FROM '$scratch/rows'\nSELECT",
	update => q{INSERT INTO t VALUES ('a'); UPDATE t SET v = mark(1); UPDATE t SET k = mark(2)},
	delete => 'fill; DELETE FROM t; VACUUM t',
	upsert => q{INSERT INTO t VALUES ('a'); INSERT INTO t VALUES ('a', mark(1)), (mark(2), '')
		ON CONFLICT (k) DO UPDATE SET v = excluded.v},
	merge => 'MERGE INTO t USING (SELECT mark(1) m) s ON k = m WHEN NOT MATCHED THEN INSERT VALUES (m)',
	aborted => 'BEGIN; fill; ROLLBACK',
	prepared => q{BEGIN; fill; PREPARE TRANSACTION 'p'; CHECKPOINT; COMMIT PREPARED 'p'},
	locks => 'fill; SELECT count(*) FROM (SELECT FROM t FOR UPDATE) s',
	identity => 'ALTER TABLE t REPLICA IDENTITY FULL; fill; UPDATE t SET v = k; DELETE FROM t',
	wide => q{ALTER TABLE t ALTER v SET STORAGE EXTERNAL;
		INSERT INTO t VALUES ('a', repeat(mark(1), 10000)); UPDATE t SET k = 'b'},
	generated => q{ALTER TABLE t ADD g text GENERATED ALWAYS AS (k || '!') STORED; fill},
	append => q{ours(ALTER TABLE t SET (mode = append, padding = pow2)); fill; UPDATE t SET v = k;
		ours(SELECT securekv_merge('t'))},
	keyless => 'ALTER TABLE t DROP CONSTRAINT t_pkey; fill',
	addkey => 'ALTER TABLE t DROP CONSTRAINT t_pkey; fill; ALTER TABLE t ADD PRIMARY KEY (v)',
	packkey => q{fill; ours(ALTER TABLE t SET (pack_key = 'v'))},
	indexes => q{CREATE UNIQUE INDEX ON t (v DESC) INCLUDE (tags); CREATE INDEX ON t ((k || v));
		fill; CREATE INDEX ON t (doc) WHERE k > 'a'; CREATE INDEX CONCURRENTLY ON t (tags, v);
		REINDEX TABLE t; REINDEX TABLE CONCURRENTLY t},
	constraints => q{ALTER TABLE t ADD UNIQUE (v) DEFERRABLE, ADD EXCLUDE (tags WITH =); fill;
		CREATE TABLE child (k text REFERENCES t ON UPDATE CASCADE) %plain;
		INSERT INTO child SELECT k FROM t; UPDATE t SET k = k || '!'},
	analyze => q{CREATE INDEX ON t ((k || v)); CREATE STATISTICS s ON k, v, (v || '') FROM t;
		fill; ANALYZE t},
	autovacuum => 'ALTER TABLE t SET (autovacuum_enabled = on); fill',
	freeze => 'fill; VACUUM FREEZE t',
	rewrites => 'fill; ANALYZE t; VACUUM FULL t; CLUSTER t USING t_pkey',
	alter => q{fill; ALTER TABLE t ALTER v TYPE varchar(99), ADD r float8 DEFAULT random();
		ALTER TABLE t DROP tags; ALTER TABLE t ALTER k TYPE bytea USING k::bytea},
	tablespace => 'fill; ALTER TABLE t SET TABLESPACE other; ALTER INDEX t_pkey SET TABLESPACE other',
	truncate => 'BEGIN; fill; TRUNCATE t; fill; COMMIT',
	unlogged => 'ALTER TABLE t SET UNLOGGED; fill; ANALYZE t',
	logged => 'ALTER TABLE t SET UNLOGGED; fill; ALTER TABLE t SET LOGGED',
	convert => 'ALTER TABLE t SET ACCESS METHOD heap; ours(ALTER TABLE t SET ACCESS METHOD securekv); '
	  . 'ours(ALTER TABLE t SET (codec = none)); fill',
	undone => q{BEGIN; SAVEPOINT s; ours(ALTER TABLE t SET ACCESS METHOD heap); ROLLBACK TO s;
		fill; COMMIT},
	copies => q{fill; CREATE TABLE a %plain AS TABLE t;
		CREATE TABLE b (LIKE t INCLUDING ALL) %plain; INSERT INTO b TABLE t},
	view => q{fill; CREATE MATERIALIZED VIEW m %plain AS TABLE t; CREATE UNIQUE INDEX ON m (k);
		REFRESH MATERIALIZED VIEW m; UPDATE t SET v = k;
		SET default_table_access_method = heap; REFRESH MATERIALIZED VIEW CONCURRENTLY m;
		ANALYZE m},
	partitions => qq{DROP TABLE t; CREATE TABLE t ($columns) PARTITION BY HASH (k);
		CREATE TABLE a PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER 0) %plain;
		CREATE TABLE b (LIKE t) %plain; CREATE INDEX ON t (v);
		ALTER TABLE t ATTACH PARTITION b FOR VALUES WITH (MODULUS 2, REMAINDER 1);
		CREATE STATISTICS s ON k, v FROM t; fill; UPDATE t SET k = k || '!'; ANALYZE t},
	inheritance => q{CREATE TABLE parent (k text, v text) USING heap; ALTER TABLE t INHERIT parent;
		INSERT INTO parent VALUES ('a'); fill; ANALYZE parent},
	rekey => q{fill; DELETE FROM t WHERE v > mark(5); ours(SELECT securekv_rekey('2min'))},
	subscribe => 'SELECT',
	restore => 'fill');

sub mark { my ($method, $route) = @_; return "<$method/$route>" }

sub expand
{
	my ($sql, $method) = @_;
	my $ours = $method eq 'securekv';

	$sql =~ s/\bours(\((?:[^()]|(?1))*\))/$ours ? substr $1, 1, -1 : 'SELECT'/ge;
	$sql =~ s/%plain/$ours ? 'WITH (codec = none)' : q{}/ge;
	$sql =~ s/\bfill\b/INSERT INTO t (k, v, tags, doc) SELECT mark(g), mark(-g), ARRAY[mark(g)],
		to_jsonb(mark(g % 5)) FROM generate_series(1, 1000) g/g;
	return $sql;
}

sub preamble
{
	my ($method, $route) = @_;
	return <<~"END";
		CREATE SCHEMA ${method}_$route;
		SET search_path = ${method}_$route, public;
		SET default_table_access_method = $method;
		END
}

# The marks that each of some files holds.
sub marks_in
{
	my @directories = @_;
	my %found;

	my $search = sub {
		my $bytes = -f && eval { slurp_file($_) };
		$found{$1}{$File::Find::name} = 1 while $bytes && $bytes =~ m{(<(?:heap|securekv)/\w+>)}g;
	};
	find({ wanted => $search, no_chdir => 1, follow_fast => 1, follow_skip => 2 }, @directories);
	return \%found;
}

sub only_heap_shows
{
	my ($found, $name, @routes) = @_;

	is(join(q{ }, grep { !$found->{ mark('heap', $_) } } @routes), q{}, "$name: heap's are found");
	return is(join("\n", map { ($_, sort keys %{ $found->{$_} }) } grep { /securekv/ } keys %$found),
		q{}, "$name: ours are not");
}

$node->safe_psql('postgres', <<~'END');
	CREATE FUNCTION mark(n integer) RETURNS text STABLE
		RETURN '<' || replace(current_schema, '_', '/') || '>'
			|| repeat(chr(CASE WHEN current_schema LIKE 'heap%' THEN 90 ELSE 81 END), 20) || n;
	SET allow_in_place_tablespaces = on;
	CREATE TABLESPACE other LOCATION '';
	END
for my $method ('heap', 'securekv')
{
	my $script = q{};

	$script .= preamble($method, $_)
	  . "CREATE TABLE t ($columns) %plain; ALTER TABLE t SET (autovacuum_enabled = off);\n$routes{$_};\n"
	  for sort keys %routes;
	$node->safe_psql('postgres', expand($script, $method));

	$node->command_ok([ 'pg_dump', '-Fc', '-n', "${method}_restore", '-f', "$scratch/dump", 'postgres' ]);
	$node->command_ok([ 'pg_restore', '-j2', '--clean', '-d', 'postgres', "$scratch/dump" ]);
}

# The first rows are copied, and the rest applied.
my $publisher = new_node('publisher', extension => 0, conf => 'wal_level = logical');
my $publish = sub {
	my ($sql) = @_;
	$publisher->safe_psql('postgres', $sql =~ s/%s/${_}_subscribe/gr =~ s/%m/mark($_, 'subscribe')/ger)
	  for 'heap', 'securekv';
};
$publish->("CREATE SCHEMA %s; CREATE TABLE %s.t ($columns); INSERT INTO %s.t VALUES ('%m1')");
$publisher->safe_psql('postgres', 'CREATE PUBLICATION p FOR ALL TABLES');
$node->safe_psql('postgres',
	"CREATE SUBSCRIPTION s CONNECTION '" . $publisher->connstr('postgres') =~ s/'//gr . "' PUBLICATION p");
$node->wait_for_subscription_sync($publisher, 's');
$publish->(q{INSERT INTO %s.t VALUES ('%m2'); UPDATE %s.t SET v = k});
$publisher->wait_for_catchup('s');
is($node->safe_psql('postgres', 'SELECT count(v) FROM securekv_subscribe.t'), 2, 'a subscriber has rows');
$node->safe_psql('postgres', 'DROP SUBSCRIPTION s');
$publisher->stop;

ok( $node->poll_query_until('postgres', <<~'END'), 'autovacuum has analyzed its tables');
	SELECT count(last_autoanalyze) = 2 FROM pg_stat_user_tables WHERE schemaname LIKE '%autovacuum'
	END

# Files that live no longer than a session or a statement are copied by the statement itself.
for my $method ('heap', 'securekv')
{
	my $data = $node->data_dir;

	$node->safe_psql('postgres', expand(<<~"END", $method));
		CREATE OR REPLACE FUNCTION keep(files text) RETURNS boolean LANGUAGE plpgsql AS \$\$ BEGIN
			EXECUTE format('COPY (SELECT WHERE false) TO PROGRAM %L',
				format('cd $data/base && cp -r %s \$(mktemp -d $scratch/kept.XXXXXX)', files));
			RETURN true;
		END \$\$;
		SET temp_buffers = 100;
		${\ preamble($method, 'temporary')}
		CREATE TEMPORARY TABLE t ($columns) %plain;
		INSERT INTO t SELECT mark(g), repeat(mark(g), 8) FROM generate_series(1, 6000) g;
		SELECT keep('*/t[0-9]*');
		DROP TABLE t;

		-- The view's index is maintained while the refresh has its temporary tables.
		${\ preamble($method, 'refresh')}
		CREATE TABLE t (k integer, v text) %plain;
		CREATE MATERIALIZED VIEW m USING $method %plain AS TABLE t;
		CREATE UNIQUE INDEX ON m (k);
		CREATE FUNCTION keep_at(k integer) RETURNS boolean IMMUTABLE LANGUAGE sql
			AS \$\$ SELECT k <> 6000 OR public.keep('*/t[0-9]*') \$\$;
		CREATE INDEX ON m (keep_at(k));
		INSERT INTO t SELECT g, repeat(mark(g), 8) FROM generate_series(1, 6000) g;
		SET default_table_access_method = heap;
		SET work_mem = '64MB';
		REFRESH MATERIALIZED VIEW CONCURRENTLY m;

		${\ preamble($method, 'sort')}
		CREATE TABLE t (k integer, v text) %plain;
		INSERT INTO t SELECT g, repeat(mark(g), 8) FROM generate_series(1, 6000) g;
		CREATE FUNCTION keep_at(k integer) RETURNS boolean IMMUTABLE LANGUAGE sql
			AS \$\$ SELECT k <> 6000 OR public.keep('pgsql_tmp/*') \$\$;
		SET maintenance_work_mem = '1MB';
		CREATE INDEX ON t (v, keep_at(k));
		END
}
sub no_fragments
{
	my ($name, @directories) = @_;

	ok(scalar fragments('Z', @directories), "$name: pieces of heap's are found");
	return is(join("\n", fragments('Q', @directories)), q{}, "$name: no four bytes of ours are");
}

no_fragments('temporary files', glob "$scratch/kept.*");
only_heap_shows(marks_in(glob "$scratch/kept.*"), 'temporary files', qw(temporary refresh sort));

$node->safe_psql('postgres', 'CHECKPOINT');
$node->backup('backup');
$node->wait_for_catchup($standby);
$standby->stop;
$node->stop;

my @logged = grep { $_ ne 'unlogged' } sort keys %routes;
only_heap_shows(marks_in($node->data_dir), 'data directory and WAL', sort keys %routes);
only_heap_shows(marks_in($node->archive_dir), 'archive', @logged);
only_heap_shows(marks_in($standby->data_dir), 'standby', @logged);
only_heap_shows(marks_in($node->backup_dir . '/backup'), 'base backup', qw(bulk key wide indexes));
no_fragments('all of those', $node->data_dir, $node->archive_dir, $standby->data_dir, $node->backup_dir);

done_testing();
