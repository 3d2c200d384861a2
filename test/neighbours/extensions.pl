# Debian's extensions that read or write tables, or define types: crashes, lost rows and plaintext.
# Packages: postgresql-%v-asn1oid postgresql-%v-cron postgresql-%v-dirtyread
# Packages: postgresql-%v-hll postgresql-%v-hypopg postgresql-%v-ip4r postgresql-%v-jsquery
# Packages: postgresql-%v-numeral postgresql-%v-orafce postgresql-%v-periods postgresql-%v-pg-catcheck
# Packages: postgresql-%v-pg-qualstats postgresql-%v-pgaudit postgresql-%v-pgfincore postgresql-%v-pgmp
# Packages: postgresql-%v-pgq3 postgresql-%v-pointcloud postgresql-%v-prefix
# Packages: postgresql-%v-q3c postgresql-%v-rational postgresql-%v-rum postgresql-%v-semver
# Packages: postgresql-%v-tablelog postgresql-%v-tdigest postgresql-%v-toastinfo postgresql-%v-unit
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Neighbours qw(:all);
use Test::More;

need_packages();

# "postgres" has the switch on, and "twin" has only heap tables.
my $node = new_node('extensions', conf => <<~'END');
	shared_preload_libraries = 'pgaudit, securekv, pg_qualstats, pg_cron'
	pg_qualstats.sample_rate = 1
	cron.use_background_workers = on
	securekv.codec = none
	END
$node->safe_psql('postgres', 'CREATE DATABASE twin; ALTER DATABASE postgres SET securekv.transparent = on');

# Runs SQL in a database that has the extension and a new table t.  "MARK" stands for a word of that database.
sub run_in
{
	my ($database, $extension, $sql) = @_;
	my $mark = $database eq 'twin' ? 'visible' : 'conceal';
	my (undef, $output, $errors) = $node->psql($database, <<~"END" =~ s/MARK/$mark/gr);
		SET client_min_messages = warning;
		CREATE EXTENSION IF NOT EXISTS $extension CASCADE;
		DROP SCHEMA IF EXISTS work CASCADE;
		CREATE SCHEMA work;
		SET search_path = work, public;
		CREATE TABLE t (id int PRIMARY KEY, note text);
		INSERT INTO t SELECT i, 'MARK ' || i FROM generate_series(1, 300) i;
		$sql
		END
	return ($output =~ s/$mark/MARK/gr, $errors);
}

sub as_on_heap
{
	my ($extension, $sql) = @_;
	my ($expected, $heap_errors) = run_in('twin', $extension, $sql);

	return fail("$extension fails on heap: $heap_errors") if $heap_errors ne q{} || $expected !~ /\w/;
	is_deeply([ run_in('postgres', $extension, $sql) ], [ $expected, q{} ], "$extension works as on heap");
	return;
}

sub refuses
{
	my ($extension, $sql, $pattern) = @_;

	is((run_in('twin', $extension, $sql))[1], q{}, "$extension works on heap");
	like((run_in('postgres', $extension, $sql))[1], $pattern, '... and is refused on securekv');
	return;
}

my $changes = q{UPDATE t SET note = note || '!' WHERE id % 3 = 0; DELETE FROM t WHERE id % 5 = 0;};

as_on_heap('periods', <<~"END");
	SELECT periods.add_system_time_period('t');
	SET client_min_messages = error;
	SELECT periods.add_system_versioning('t');
	$changes
	SELECT id, note FROM t_with_history ORDER BY id, note;
	SELECT periods.drop_system_versioning('t', purge => true), periods.drop_system_time_period('t');
	END
as_on_heap('table_log', <<~"END");
	SELECT FROM table_log_init(4, 'work', 't', 'work', 't_log');
	$changes
	SELECT id, note, trigger_mode, trigger_tuple FROM t_log ORDER BY 1, 2, 3, 4;
	END
as_on_heap('pgq', <<~"END");
	SELECT pgq.create_queue('q'), pgq.register_consumer('q', 'c');
	CREATE TRIGGER log AFTER UPDATE OR DELETE ON t FOR EACH ROW EXECUTE FUNCTION pgq.jsontriga('q');
	$changes
	SELECT FROM pgq.force_tick('q');
	SELECT FROM pgq.ticker('q');
	SELECT ev_type, ev_data FROM pgq.get_batch_events(pgq.next_batch('q', 'c')) ORDER BY 1, 2;
	END
as_on_heap('orafce', <<~'END');
	CREATE TRIGGER blank BEFORE UPDATE ON t FOR EACH ROW EXECUTE FUNCTION oracle.replace_empty_strings();
	UPDATE t SET note = '' WHERE id < 10;
	SELECT count(note), count(*) FROM t;
	END
as_on_heap('hypopg', <<~'END');
	ANALYZE t;
	SELECT FROM hypopg_create_index('CREATE INDEX ON t (note)');
	CREATE FUNCTION plan(text) RETURNS SETOF text LANGUAGE plpgsql AS 'BEGIN RETURN QUERY EXECUTE $1; END';
	SET enable_seqscan = off;
	SELECT count(*) > 0 FROM plan($$EXPLAIN SELECT * FROM t WHERE note = 'x'$$) line WHERE line LIKE '%btree_t_note%';
	SELECT count(*) FROM t WHERE note = 'MARK 7';
	END
as_on_heap('pg_qualstats', <<~'END');
	SELECT FROM pg_qualstats_reset();
	SELECT id FROM t WHERE note = 'MARK 7';
	SELECT note FROM t WHERE id = 7;
	SELECT execution_count, nbfiltered FROM pg_qualstats() WHERE lrelid = 't'::regclass AND lattnum = 2;
	END
as_on_heap('pgaudit', <<~"END");
	SET pgaudit.log = 'all';
	SET pgaudit.log_relation = on;
	$changes
	ALTER TABLE t ADD extra int DEFAULT 1, DROP CONSTRAINT t_pkey, ADD PRIMARY KEY (note);
	SELECT count(*), sum(extra) FROM t;
	END
as_on_heap('pgfincore', <<~'END');
	CHECKPOINT;
	SELECT count(*) FROM pgfincore('t');
	SELECT count(*) FROM pgfadvise_dontneed('t');
	SELECT count(*) FROM t;
	END
as_on_heap('toastinfo', q{SELECT count(pg_toastinfo(note)), count(pg_toastpointer(note)) FROM t;});
as_on_heap('q3c', <<~'END');
	CREATE INDEX ON t (q3c_ang2ipix(id, id % 90));
	CLUSTER t USING t_q3c_ang2ipix_idx;
	ANALYZE t;
	SET enable_seqscan = off;
	SELECT id FROM t WHERE q3c_radial_query(id, id % 90, 20, 20, 5) ORDER BY id;
	END
as_on_heap('pg_prewarm', q{SELECT pg_prewarm('t') > 0;});
as_on_heap('pg_visibility', q{VACUUM FREEZE t; SELECT count(*) FROM pg_check_frozen('t'); SELECT count(*) FROM pg_check_visible('t');});

refuses('pg_dirtyread', q{SELECT * FROM pg_dirtyread('t') AS r (id int, note text)}, qr/only heap AM is supported/);
refuses('pgstattuple', q{SELECT * FROM pgstattuple('t')}, qr/only heap AM is supported/);
refuses('pgrowlocks', q{SELECT * FROM pgrowlocks('t')}, qr/only heap AM is supported/);
refuses('pg_surgery', q{SELECT heap_force_kill('t', '{"(0,1)"}')}, qr/only heap AM is supported/);
refuses('amcheck', q{SELECT * FROM verify_heapam('t')}, qr/only heap AM is supported/);
refuses('rum', q{CREATE INDEX ON t USING rum (id)}, qr/plaintext_indexes/);
is_deeply([ run_in('postgres', 'rum', <<~"END") ], [ 80, q{} ], '... unless the table allows it');
	ALTER TABLE t SET (plaintext_indexes = on);
	CREATE INDEX ON t USING rum (id);
	ALTER TABLE t DROP CONSTRAINT t_pkey;
	$changes
	VACUUM t;
	SET enable_seqscan = off;
	SELECT count(*) FROM t WHERE id <= 100;
	END

# An extension, a value of its type made from id, and whether that has an order.
my @types = (
	[ 'asn1oid', q{('1.3.' || id)::asn1oid}, 1 ],
	[ 'hll', 'hll_add(hll_empty(), hll_hash_integer(id))', 0 ],
	[ 'ip4r', q{('10.0.0.0'::ip4 + id)::ip4r}, 1 ],
	[ 'jsquery', q{('a = ' || id)::jsquery}, 1 ],
	[ 'numeral', 'id::bigint::roman', 0 ],
	[ 'pg_rational', q{(id || '/7')::rational}, 1 ],
	[ 'pgmp', 'id::mpz ^ 40', 1 ],
	[ 'prefix', 'id::text::prefix_range', 1 ],
	[ 'semver', q{('1.' || id || '.0')::semver}, 1 ],
	[ 'tdigest', '(SELECT tdigest(i, 100) FROM generate_series(1, id) i)', 0 ],
	[ 'unit', q{(id || ' m')::unit}, 1 ]);
for my $type (@types)
{
	my ($extension, $value, $ordered) = @{$type};
	my $order = $ordered ? 'v, id' : 'id';

	as_on_heap($extension, <<~"END");
		CREATE TABLE typed AS SELECT id, note, $value AS v FROM t;
		ALTER TABLE typed ADD PRIMARY KEY ($order);
		ANALYZE typed;
		DELETE FROM typed WHERE id % 5 = 0;
		VACUUM typed;
		SET enable_seqscan = off;
		SELECT * FROM typed WHERE ($order) > (SELECT $order FROM typed WHERE id = 101) ORDER BY $order;
		END
}
$node->safe_psql('postgres', 'CREATE EXTENSION pointcloud');
is($node->safe_psql('postgres', 'SELECT count(*) FROM pg_type WHERE typanalyze::oid >= 16384'),
	0, 'none of these has statistics of its own, as PostGIS has');

my ($sound, $report) = run_program('pg_catcheck', '-h', $node->host, '-p', $node->port, 'postgres');
ok($sound, 'pg_catcheck finds the catalogs sound') or diag($report);

# pg_cron deletes from its own table with heap's functions.
$node->safe_psql('postgres', <<~'END');
	SET default_table_access_method = securekv;
	CREATE EXTENSION pg_cron;
	SELECT cron.unschedule(cron.schedule('0 0 1 1 *', 'SELECT'));
	SELECT cron.schedule('* * * * *', 'DELETE FROM work.t WHERE id > 10');
	END
ok($node->poll_query_until('postgres', 'SELECT count(*) = 10 FROM work.t'), 'pg_cron runs jobs, with securekv as the default method');

is($node->safe_psql('postgres', q{SELECT rows_pending FROM securekv_rekey('3 min')}), 0, 'a rekey succeeds after all that');
is_deeply([ files_with($node, 'conceal ') ], [], 'none of them has written a value in plaintext');
isnt(scalar files_with($node, 'visible '), 0, '... as they have for heap');
is(crashes($node), q{}, 'nothing crashed');

done_testing();
