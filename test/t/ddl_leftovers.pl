# DDL leaves no value where a purge would not find it, and no statement leaves state that crashes later.
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Forensic qw(:all);
use Test::More;

# The C library then fills freed memory, so that a use of it shows.
local $ENV{GLIBC_TUNABLES} = 'glibc.malloc.tcache_count=0:glibc.malloc.perturb=165';

my $node = new_node('main', conf => <<~'END');
	autovacuum = off
	default_table_access_method = securekv
	allow_in_place_tablespaces = on
	END

sub sql
{
	my ($text) = @_;
	return $node->safe_psql('postgres', $text);
}

sub is_whole
{
	my ($table) = @_;
	return is(sql("SELECT count(*) FROM securekv_verify('$table')"), 0, "$table is whole");
}

sql(<<~'END');
	CREATE TABLESPACE x LOCATION '';
	CREATE TABLE t (id int PRIMARY KEY, v text) WITH (codec = none);
	CREATE INDEX by_v ON t (v);
	INSERT INTO t SELECT g, 'live-' || g || ';' FROM generate_series(1, 300) g;
	END
my $move = 'ALTER TABLE t SET TABLESPACE x';
my %undone = (
	insert => "BEGIN; $move; INSERT INTO t VALUES (0, 'insert-1;'); ROLLBACK",
	update => "BEGIN; $move; SET enable_seqscan = off; UPDATE t SET id = 0, v = 'update-1;' WHERE v = 'live-7;'; ROLLBACK",
	copy => "BEGIN; $move; COPY t FROM STDIN;\n0\tcopy-1;\n\\.\nROLLBACK",
	again => "BEGIN; $move; SAVEPOINT s; INSERT INTO t VALUES (0); ROLLBACK TO s; INSERT INTO t VALUES (0, 'again-1;'); ROLLBACK",
	savepoint => "BEGIN; REINDEX TABLE t; SAVEPOINT s; $move; INSERT INTO t VALUES (0, 'savepoint-1;'); ROLLBACK TO s; COMMIT",
	purge => "INSERT INTO t VALUES (0, 'purge-1;'); DELETE FROM t WHERE id = 0;"
	  . "BEGIN; ALTER INDEX by_v SET TABLESPACE x; SELECT securekv_merge('t'); ROLLBACK");
for my $word (sort keys %undone)
{
	sql($undone{$word});
	erases($node, "a move that is undone, $word", dead => $word, count => 1, live => 'live');
}
sql("INSERT INTO t SELECT g, 'later' FROM generate_series(301, 310) g");
is(sql('SET enable_seqscan = off; SELECT count(*) FROM t WHERE v < $$later$$ OR v > $$livf$$'),
	0, 'no entry is left to point at a later row');
is_whole('t');

sql(<<~"END");
	CREATE UNLOGGED TABLE u (k int PRIMARY KEY);
	INSERT INTO u VALUES (1);
	BEGIN; ALTER TABLE u SET TABLESPACE x; INSERT INTO u VALUES (2); $move; INSERT INTO t VALUES (0, 'kept'); COMMIT;
	END
fails_like($node, 'INSERT INTO u VALUES (1)', qr/duplicate key/, 'an index that followed a move has its old entries');
crash_and_restart($node);
is(sql('INSERT INTO u VALUES (1); TABLE u'), 1, 'an unlogged one is emptied by a crash');
is(sql(q{SET enable_seqscan = off; SELECT id FROM t WHERE v = 'kept'}), 0, 'and a logged one survives it');
is_whole('t');

sql(<<~'END');
	DROP TABLE t, u;
	SELECT securekv_rekey();
	CREATE DOMAIN doomed AS text;
	CREATE TABLE w (v text, a text, b doomed) PARTITION BY LIST (v);
	CREATE TABLE w1 PARTITION OF w DEFAULT WITH (codec = none);
	CREATE FUNCTION words(w1) RETURNS text LANGUAGE plpgsql IMMUTABLE AS 'BEGIN RETURN $1::text; END';
	CREATE INDEX ON w1 ((w1));
	CREATE INDEX ON w1 (words(w1));
	INSERT INTO w SELECT 'live-' || g || ';', 'column-' || g || ';', 'cascade-' || g || ';' FROM generate_series(1, 50) g;
	ANALYZE w;
	ALTER TABLE w DROP COLUMN a;
	END
erases($node, 'indexes on whole rows', dead => 'column', count => 50, live => 'live');
sql('DROP DOMAIN doomed CASCADE');
erases($node, 'and a column that goes with its type', dead => 'cascade', count => 50, live => 'live');
is_whole('w1');

sql(<<~'END');
	CREATE TYPE pair AS (kept text, gone text);
	CREATE TABLE c (p pair) WITH (codec = none);
	INSERT INTO c VALUES (('live-1;', 'attribute-1;'));
	ALTER TYPE pair DROP ATTRIBUTE gone;
	SELECT securekv_rekey();
	UPDATE c SET p = ROW((p).kept);
	END
erases($node, 'a dropped attribute, once its value is rewritten', dead => 'attribute', count => 1, live => 'live');

for my $method (qw(heap securekv))
{
	is(sql(<<~"END"), "1\n2", "$method: a rule upserts into a partitioned table");
		SET default_table_access_method = $method;
		CREATE TABLE f (k int);
		CREATE TABLE p (k int PRIMARY KEY) PARTITION BY LIST (k);
		CREATE TABLE p1 PARTITION OF p DEFAULT;
		CREATE RULE r AS ON INSERT TO f DO ALSO INSERT INTO p VALUES (NEW.k) ON CONFLICT DO NOTHING;
		INSERT INTO f VALUES (1), (1), (2);
		SELECT k FROM p ORDER BY k;
		DROP TABLE f, p;
		END
}

# A session that is terminated drops its temporary tables, with its statement's state still in place.
my %ended = (
	'a row comparison' => 'UPDATE e SET b = quit(b) WHERE (a, b) > (0, 0)',
	'a rewrite' => 'ALTER TABLE e DROP CONSTRAINT e_pkey, ALTER b TYPE bigint USING quit(b)',
	'a new index' => 'CREATE TEMP TABLE ep (a int, b int) PARTITION BY LIST (a); ALTER TABLE ep ATTACH PARTITION e DEFAULT;'
	  . 'CREATE INDEX ON ep (quit(b))',
	'a bulk insert' => 'INSERT INTO e SELECT -g, quit(g) FROM generate_series(1, 9) g');
for my $case (sort keys %ended)
{
	like(sql_error($node, <<~"END"), qr/terminating connection/, "terminated in $case");
		CREATE OR REPLACE FUNCTION quit(int) RETURNS int LANGUAGE plpgsql IMMUTABLE
			AS 'BEGIN PERFORM pg_terminate_backend(pg_backend_pid()), pg_sleep(60); END';
		CREATE TEMP TABLE e (a int, b int, PRIMARY KEY (a, b));
		INSERT INTO e VALUES (1, 1);
		SET enable_seqscan = off;
		SET securekv.enable_packscan = off;
		$ended{$case};
		END
	ok($node->poll_query_until('postgres', q{SELECT count(*) = 0 FROM pg_class WHERE relname = 'e'}),
		'its table is dropped, and the server lives');
}

done_testing();
