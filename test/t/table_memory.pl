# A backend's memory stays within securekv.cache_size plus work memory, whatever the size of a table
# and across hundreds of partitions.  It is measured as the kernel sees it, at its peak.
use strict;
use warnings;

use SecureKV qw(:all);
use Test::More;

plan skip_all => 'needs /proc' if !-e '/proc/self/status';

my $node = new_node('memory', conf => <<~'END');
	shared_buffers = 128MB
	wal_keep_size = 0
	work_mem = 1MB
	maintenance_work_mem = 2MB
	securekv.cache_size = 1MB
	max_parallel_workers_per_gather = 0
	max_parallel_maintenance_workers = 0
	max_locks_per_transaction = 256
	autovacuum = off
	jit = off
	END

# The largest address space, in kB, of a new session that runs some SQL.  Shared memory is a constant.
sub peak
{
	my ($sql) = @_;
	my $output = $node->safe_psql('postgres', "$sql;\nSELECT pg_read_file('/proc/self/status')");
	return $output =~ /^VmPeak:\s+(\d+) kB/m ? $1 : BAIL_OUT('no peak in /proc/self/status');
}

# Runs each step on heap and on securekv, which may need its cache and a fixed amount besides.
sub compare
{
	my ($allowance, @steps) = @_;

	while (my ($name, $sql) = splice @steps, 0, 2)
	{
		my ($heap, $ours) =
		  map { peak("SET search_path = $_, public; SET default_table_access_method = $_; $sql") }
		  'heap', 'securekv';
		cmp_ok($ours - $heap, '<', $allowance * 1024, "$name: $ours kB beside heap's $heap kB");
	}
	return;
}

$node->safe_psql('postgres', 'CREATE SCHEMA heap; CREATE SCHEMA securekv');

# About 45 MB of values, which is several times the allowance.
my $rows = q{SELECT g, g * 7919 % 30011, repeat(md5(g::text), 48) }
  . 'FROM (SELECT generate_series(1, 30000) g) s';
compare(
	12,
	load => "CREATE TABLE t (k integer PRIMARY KEY, a integer, v text); INSERT INTO t $rows",
	index => 'CREATE INDEX ON t (k, left(v, 500))',
	analyze => 'ANALYZE t',
	scan => 'SELECT sum(length(v)) FROM t',
	'look-ups' => 'SET enable_hashjoin = off; SET enable_mergejoin = off; '
	  . 'SELECT sum(length(y.v)) FROM t x JOIN t y ON y.k = x.a WHERE x.k % 10 = 0',
	update => 'UPDATE t SET v = upper(v) WHERE k % 100 = 0',
	delete => 'DELETE FROM t WHERE k > 10000',
	vacuum => 'VACUUM t',
	rewrite => 'VACUUM FULL t');

# The control: the same measure does see a cache that is allowed to grow.  It keeps leaves that are read again.
# Each look-up reads ten rows, since a reader of one would copy only that from the shared cache.
my $look_ups = 'SELECT sum((SELECT sum(length(v)) FROM securekv.t WHERE k BETWEEN g * 10 % 10000 AND g * 10 % 10000 + 9))'
  . ' FROM generate_series(1, 3000) g';
cmp_ok(peak("SET securekv.cache_size = '200MB'; $look_ups") - peak($look_ups),
	'>', 12 * 1024, 'a large cache shows');

# A prefix that matches a million entries, each of another word.
my $words = q{array_to_tsvector(ARRAY(SELECT 'w' || g || 'x' || i FROM generate_series(1, 50) i))};
$node->safe_psql('postgres', <<~"END") for 'heap', 'securekv';
	CREATE TABLE $_.texts USING $_ AS SELECT $words AS words FROM generate_series(1, 20000) g;
	CREATE INDEX ON $_.texts USING gin (words)
	END
compare(12, search => q{SET enable_seqscan = off; SELECT 1 / (count(*) = 20000)::int FROM texts WHERE words @@ 'w:*'});

# Each open table costs the server itself memory, and ours come with a companion.
my $scattered = 'SELECT g, g % 300, repeat(md5(g::text), 48) FROM (SELECT generate_series(1, 3000) g) s';
compare(
	12,
	partitions => <<~'END',
		CREATE TABLE p (k integer, a integer, v text, PRIMARY KEY (k, a)) PARTITION BY LIST (a);
		SELECT format('CREATE TABLE p%s PARTITION OF p FOR VALUES IN (%1$s)', g)
			FROM generate_series(0, 299) g \gexec
		SELECT
		END
	'insert into partitions' => "INSERT INTO p $scattered",
	'copy into partitions' => q{COPY p (k, a, v) FROM PROGRAM }
	  . q{$$seq 3001 30000 | awk '{ printf "%d\t%d\t%01500d\n", $1, $1 / 30 % 300, $1 }'$$},
	'analyze partitions' => 'ANALYZE p',
	'scan partitions' => q{SELECT sum(length(v)) FROM p WHERE v > '1'},
	'update partitions' => 'UPDATE p SET v = upper(v) WHERE k % 31 = 0');

# A merge has all its scans open at once, each on a leaf of rows that compress unusually well.
compare(12 + 300 * 0.2, 'merge partitions' => 'SELECT k, v FROM p ORDER BY k OFFSET 29999');

done_testing();
