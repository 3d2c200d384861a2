# The server writes memory that it has not set, as padding.  No piece of a row may be in it, however
# reads, writes and changes to the catalog follow one another.  SKV_SEED picks another order of them,
# and SKV_ROUNDS multiplies their number.
use strict;
use warnings;

use List::Util qw(shuffle);
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Fragments qw(fragments);
use Test::More;

my $seed = $ENV{SKV_SEED} // 1;
my $node = new_node('main', conf => <<~'END');
	wal_level = logical
	max_prepared_transactions = 2
	autovacuum = on
	autovacuum_naptime = 1
	default_table_access_method = securekv
	allow_in_place_tablespaces = on
	END

# These leave pieces of rows on the stack, in freed memory and in registers.
my @touches = (
	'INSERT INTO t (v) SELECT mark(g) FROM generate_series(1, 150) g',
	'INSERT INTO t (v) VALUES (mark(1))',
	'UPDATE t SET v = mark(id), n = mark(id)::name WHERE id % 3 = 0',
	'DELETE FROM t WHERE id % 2 = 0',
	'SELECT max(v), max(n::text) FROM t',
	'SELECT count(*) FROM (SELECT FROM t ORDER BY v, n OFFSET 0) s',
	'SELECT count(*) FROM t WHERE v > mark(5)',
	'COPY t TO STDOUT',
	q{DO $$ BEGIN PERFORM v::int FROM t; EXCEPTION WHEN OTHERS THEN NULL; END $$},
	q{SELECT securekv_merge('t')},
	q{SELECT count(*) FROM securekv_verify('t')});

# These log invalidations, or other records with padding.  %s is one of the above.
my @changes = (
	'%s; VACUUM FULL t',
	'%s; CLUSTER t USING t_v',
	'%s; ANALYZE t',
	'%s; VACUUM t',
	'%s; REINDEX TABLE t',
	'%s; REINDEX INDEX CONCURRENTLY t_v',
	'%s; CREATE INDEX i ON t (n, lower(v)); DROP INDEX i',
	'%s; CREATE INDEX i ON t USING hash (v); DROP INDEX i',
	q{%s; ALTER TABLE t ALTER n TYPE name USING left(v, 60)},
	q{%s; ALTER TABLE t ADD CONSTRAINT c CHECK (v > 'A'); ALTER TABLE t DROP CONSTRAINT c},
	'%s; ALTER TABLE t ADD x text GENERATED ALWAYS AS (upper(v)) STORED; ALTER TABLE t DROP x',
	'%s; CREATE TABLE c AS SELECT DISTINCT v FROM t; ALTER TABLE c ADD PRIMARY KEY (v);'
	  . 'ALTER TABLE t ADD FOREIGN KEY (v) REFERENCES c; DROP TABLE c CASCADE',
	'%s; REFRESH MATERIALIZED VIEW m',
	'%s; REFRESH MATERIALIZED VIEW CONCURRENTLY m',
	'%s; CREATE TABLE h (a int PRIMARY KEY) USING heap; DROP TABLE h',
	q{%s; SELECT securekv_rekey('1min', true)},
	q{BEGIN; GRANT SELECT ON t TO PUBLIC; %s; PREPARE TRANSACTION 'p'; CHECKPOINT; COMMIT PREPARED 'p'},
	'BEGIN; ALTER TABLE t SET TABLESPACE x; %s; INSERT INTO t (v) VALUES (mark(2)); ALTER TABLE t SET TABLESPACE pg_default; COMMIT',
	'BEGIN; CREATE TEMP TABLE d (a int) USING heap ON COMMIT DROP; %s; COMMIT',
	'BEGIN; CREATE TEMP TABLE d (a int PRIMARY KEY) USING heap ON COMMIT DELETE ROWS; %s; COMMIT; DROP TABLE d',
	'DELETE FROM t; %s; TRUNCATE t; INSERT INTO t (v) SELECT mark(g) FROM generate_series(1, 300) g',
	'CREATE TEMP TABLE left_behind (a int); %s');

srand $seed;
$node->safe_psql('postgres', <<~'END');
	CREATE TABLESPACE x LOCATION '';
	CREATE FUNCTION mark(n int) RETURNS text IMMUTABLE LANGUAGE plpgsql
		AS 'BEGIN RETURN repeat(chr(81), 70) || n; END';
	CREATE TABLE t (id serial PRIMARY KEY, v text, n name);
	CREATE INDEX t_v ON t (v);
	CREATE STATISTICS s ON id, v FROM t;
	CREATE MATERIALIZED VIEW m AS SELECT id, v FROM t;
	CREATE UNIQUE INDEX ON m (id);
	INSERT INTO t (v) SELECT mark(g) FROM generate_series(1, 300) g;
	ANALYZE t; VACUUM FULL t; VACUUM FULL t;
	END
for (1 .. 2 * ($ENV{SKV_ROUNDS} // 1))
{
	my @script = (shuffle(@changes[ 0 .. $#changes - 1 ]), $changes[-1]);

	$node->safe_psql('postgres', join q{}, map { s/%s/$touches[rand @touches]/r . ";\n" } @script);
}

# A query on a heap table spills blocks that it has not filled, after another has freed rows there.
sub pieces_spilled
{
	my ($setting, $before) = @_;
	my $session = $node->background_psql('postgres');

	$session->query_safe(<<~"END");
		SET client_min_messages = warning;
		SET securekv.temp_files = $setting;
		SET work_mem = '32MB';
		$before;
		SELECT count(*) FROM (SELECT v FROM wide ORDER BY v OFFSET 0) s;
		SET work_mem = '64kB';
		SET enable_sort = off;
		BEGIN
		END

	# How many groups just overflow work_mem depends on the server's version.
	$session->query_safe("DECLARE c$_ CURSOR FOR SELECT m, count(*) FROM (TABLE plain LIMIT $_) p GROUP BY m; MOVE c$_")
	  for 700, 900, 1300, 1800, 2500, 4000;
	my @found = fragments('Q', $node->data_dir . '/base/pgsql_tmp');
	$session->query_safe('COMMIT');
	$session->quit;
	return scalar @found;
}

$node->safe_psql('postgres', <<~'END');
	CREATE TABLE wide AS SELECT repeat(chr(81), 200) || g AS v FROM generate_series(1, 20000) g;
	CREATE TABLE plain USING heap AS SELECT md5(g::text) AS m FROM generate_series(1, 4000) g;
	END
cmp_ok(pieces_spilled('allow', 'SELECT'), '>', 0, 'control: a spill carries pieces of earlier rows');
is(pieces_spilled('deny', 'SELECT'), 0, 'but not if spills are guarded');
is(pieces_spilled('allow', q{SELECT length(securekv_export_key('a passphrase'))}), 0,
	'nor in a session that has been given a passphrase');

# Counts the pieces on a process's stack.  Its keys are in the mappings that are not to be dumped.
sub on_stack
{
	my ($process) = @_;
	my %memory;

	open my $file, '<:raw', "/proc/$process/mem" or return;    ## no critic (RequireBriefOpen)
	for (split /^(?=[0-9a-f]+-)/m, slurp_file("/proc/$process/smaps"))
	{
		my ($from, $to, $kind) = /\A(\w+)-(\w+) rw-p .*?(\[stack\]| dd )/s or next;
		no warnings 'portable';    ## no critic (ProhibitNoWarnings)
		sysseek $file, hex $from, 0;
		sysread $file, $memory{$kind}, hex($to) - hex $from, length($memory{$kind} //= q{}) or return;
	}
	close $file;
	my @keys = grep { tr/\0// < 2 } unpack '(a8)*', $memory{' dd '};
	my @rows = $memory{'[stack]'} =~ /QQQQ+/g;
	return if !@keys;
	return sprintf '%d of rows, %d of keys', scalar @rows, scalar grep { index($memory{'[stack]'}, $_) >= 0 } @keys;
}

my $session = $node->background_psql('postgres');
my $process = $session->query_safe('SELECT pg_backend_pid()');
$session->query_safe(q{INSERT INTO t (v) SELECT mark(g) FROM generate_series(1, 300) g});
SKIP:
{
	my $before = on_stack($process) // skip 'the memory of other processes cannot be read', 2;

	like($before, qr/^[1-9]/, 'control: a statement leaves pieces of rows on the stack');
	$session->query_safe('CREATE TABLE afterwards () USING heap');
	is(on_stack($process), '0 of rows, 0 of keys', 'DDL finds none there, nor of any key in use');
}
$session->quit;

$node->safe_psql('postgres', 'CHECKPOINT');
$node->stop;
is(join("\n", fragments('Q', $node->data_dir)), q{}, "no piece of a row is in any file, with seed $seed");

$node->start;
$node->safe_psql('postgres', <<~'END');
	CREATE TABLE control (id int PRIMARY KEY, v text) USING heap;
	INSERT INTO control VALUES (1, repeat(chr(90), 4));
	END
$node->stop;
ok(scalar(grep { /:4$/ } fragments('Z', $node->data_dir . '/base')), 'control: a piece of four bytes is found');

done_testing();
