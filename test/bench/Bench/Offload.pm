# Tables that are offloaded to OpenStack Swift, which runs on this machine.
package Bench::Offload;

use strict;
use warnings;

use lib 'test/lib';

use Exporter qw(import);
use List::Util qw(sum0);
use Time::HiRes qw(time);

use Bench::Measure qw(:all);
use Bench::Servers qw(:all);
use Bench::Tables qw(loaded);
use Bench::Workloads qw(row);
use SecureKV::Swift;

our @EXPORT_OK = qw(size_workloads request_workloads overlap_workloads);

my @PAIR = qw(heap securekv);
my $WEBLOG = '../shared/data/weblog';
my $DOCUMENTS = 500;
my $GETS = 20;
my ($swift, %made);

# Also empties the cache of packs, which is made large enough for a whole table.
sub start_cold
{
	restart('securekv', setting => 'securekv.object_cache_size=1GB');
	return;
}

sub start_swift
{
	return if $swift;
	run([qw(test/bin/packages curl swift swift-proxy swift-object swift-container swift-account memcached)]);
	$swift = SecureKV::Swift->new;
	chown((stat "$ENV{SKV_SANDBOX}/securekv")[ 4, 5 ], $swift->directory, $swift->credentials_file);
	run([ 'tee', '-a', "$ENV{SKV_SANDBOX}/securekv/postgresql.conf" ], $swift->conf);
	start_cold();
	return;
}

sub stop_swift
{
	sql('securekv', "DROP TABLE $_") for keys %made;
	($swift, %made) = ();
	restart('securekv');
	return;
}

my %MAKE = (
	far_weblog => sub {
		my ($side) = @_;

		sql($side, 'CREATE TABLE far_weblog (' . slurp("$WEBLOG.cols") . ") USING $side WITH (autovacuum_enabled = off)");
		run(client($side, qw(psql -Xq -c), 'COPY far_weblog FROM STDIN (FORMAT csv, HEADER)'), run([ qw(zstd -dc), "$WEBLOG.csv.zst" ]) . "\n");
	},
	far_documents => sub {
		my ($side) = @_;

		sql($side, "CREATE TABLE far_documents (id int PRIMARY KEY, title text, body text) USING $side;
			INSERT INTO far_documents SELECT i, 'document ' || i, (SELECT string_agg(md5(i || '.' || n), '') FROM generate_series(1, 3200) n)
			FROM generate_series(1, $DOCUMENTS) i");
	},
	far_rows => sub { loaded($_[0], 'far_rows') });

# The names in the bucket.
sub objects
{
	my ($bucket, $token) = $swift->native;
	return split /\n/, run([ qw(curl -sSf --noproxy * -H), "X-Auth-Token: $token", $bucket ]);
}

# Makes and offloads a table on first use, and gives its objects.
sub offloaded
{
	my ($table) = @_;

	start_swift();
	$made{$table} //= do
	{
		my %before = map { $_ => 1 } objects();

		$MAKE{$table}->('securekv');
		sql('securekv', "SELECT securekv_offload('$table', 'cold');\nVACUUM $table");
		[ grep { !$before{$_} } objects() ];
	};
	return @{ $made{$table} };
}

# Heap's statistics lie in the catalog, and do not count.  Ours lie in the table, so both sizes are given.
sub local_size
{
	my ($table, $title) = @_;
	my @sizes;

	offloaded($table);
	$MAKE{$table}->('heap');
	for my $command ('VACUUM', 'ANALYZE')
	{
		push @sizes, { map { $_ => summary(sql($_, "$command $table;\nSELECT pg_total_relation_size('$table') / 1024")) } @PAIR };
	}
	sql('heap', "DROP TABLE $table");
	return (row($title, 'kB', $sizes[0], places => 3), row('the same, after ANALYZE', 'kB', $sizes[1], places => 3));
}

sub size_workloads
{
	return (
		far_weblog => sub { -e "$WEBLOG.cols" ? local_size('far_weblog', 'the web server log') : () },
		far_documents => sub { local_size('far_documents', "$DOCUMENTS documents of 100 kB") },
		far_rows => sub { local_size('far_rows', "the benchmark's table") });
}

sub requests
{
	my (@statements) = @_;
	my $plans = sql('securekv', join q{}, 'SET max_parallel_workers_per_gather = 0;', map { "EXPLAIN ANALYZE $_;" } @statements);

	return sum0 $plans =~ /^Object Requests: (\d+)$/mg;
}

sub counted
{
	my ($title, $unit, $count, $requests) = @_;
	return row($title, $unit, { count => summary($count), requests => summary($requests) });
}

sub gets
{
	my ($table, $rows, $column, $title) = @_;
	my @gets = map { "SELECT md5($column) FROM $table WHERE id = " . (1 + int($rows * ($_ * 7 % $GETS) / $GETS)) } 1 .. $GETS;

	offloaded($table);
	start_cold();
	return (counted("a cold get of $title", 'gets', $GETS, requests(@gets)),
		counted('the same again, in a new session', 'gets', $GETS, requests(@gets)));
}

sub scan
{
	my ($table, $column, $title) = @_;

	offloaded($table);
	start_cold();
	return counted("a full scan of $title", 'MB in the store',
		sql('securekv', "SELECT remote_bytes / 1048576.0 FROM securekv_tables WHERE relation = '$table'::regclass"),
		requests("SELECT max(md5($column)) FROM $table"));
}

sub request_workloads
{
	return (
		far_gets => sub { (gets('far_rows', $option{rows}, 'line', 'a row'), gets('far_documents', $DOCUMENTS, 'body', 'a document')) },
		far_scans => sub { (scan('far_rows', 'line', 'rows'), scan('far_documents', 'body', 'documents')) });
}

sub download_seconds
{
	my (@objects) = @_;
	my ($bucket, $token) = $swift->native;
	my $began = time;

	run([ qw(curl -sSf --noproxy * -H), "X-Auth-Token: $token", map { ('-o', '/dev/null', "$bucket/$_") } @objects ]);
	return time - $began;
}

# Apart is curl fetching the objects one by one, plus the scan once they are cached.  Together is the cold scan.
sub overlap
{
	my ($table, $column, $title) = @_;
	my @objects = offloaded($table);
	my @scan = ('securekv', "SELECT max(md5($column)) FROM $table", 'SET max_parallel_workers_per_gather = 0');
	my (@apart, @together);

	for (1 .. $option{rounds})
	{
		start_cold();
		push @together, 1000 * timed(@scan);
		push @apart, 1000 * (timed(@scan) + download_seconds(@objects));
	}
	return row($title, 'ms', { apart => summary(@apart), together => summary(@together) });
}

sub overlap_workloads
{
	return far_overlap => sub {
		my @rows = (overlap('far_rows', 'line', 'the hash of every row'), overlap('far_documents', 'body', 'the hash of every document'));

		stop_swift();
		return @rows;
	};
}

1;
