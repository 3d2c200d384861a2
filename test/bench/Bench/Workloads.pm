# The workloads that are measured with everything cached.  Each returns rows of the report.
package Bench::Workloads;

use strict;
use warnings;

use Exporter qw(import);

use Bench::Measure qw(:all);
use Bench::Tables qw(:all);

our @EXPORT_OK = qw(main_workloads other_workloads get_script range_script row);

my @ALL = qw(heap securekv pgcrypto);
my @PAIR = qw(heap securekv);
my $ID = "\\set id random(1, :rows)\n";

# A query for some columns of the rows that meet a condition; pgcrypto's decrypts each row once.
sub query
{
	my ($side, $table, $columns, $condition) = @_;

	return "SELECT $columns FROM $table WHERE $condition" if $side ne 'pgcrypto';
	return "SELECT $columns FROM (SELECT id, substr(plain, 1, 8) AS ts, substr(plain, 9, 4) AS visitor,
			convert_from(substr(plain, 13), 'UTF8') AS line
		FROM (SELECT id, " . decrypted() . " AS plain FROM $table WHERE $condition OFFSET 0) p) r";
}

sub get_script
{
	my ($side, $table) = @_;

	return $ID . query($side, $table, '*', 'id = :id');
}

sub range_script
{
	my ($side, $table) = @_;

	return "\\set id random(1, :rows - 999)\n\\set last :id + 999\n"
	  . query($side, $table, '*', 'id BETWEEN :id AND :last');
}

sub insert_script
{
	my ($side, $table) = @_;
	my $line = q{'10.7.' || :a::int || '.' || :b::int || ' - - [' || :n::int || '] "GET /catalogue/item-' || :b::int}
	  . q{ || '.html HTTP/1.1" 200 ' || :n::int % 50000 || ' "http://example.com/catalogue/" "Mozilla/5.0 (Macintosh;}
	  . q{ Intel Mac OS X 10_9_1) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/32.0.1700.77 Safari/537.36"'};
	my $values = $side eq 'pgcrypto'
	  ? "SELECT nextval('ids'), iv, " . encrypted('iv', 'now()', ':n::int', $line) . ' FROM gen_random_bytes(16) iv'
	  : "VALUES (nextval('ids'), now(), :n::int, $line)";

	return "\\set a random(0, 255)\n\\set b random(0, 255)\n\\set n random(1, 1000000)\nINSERT INTO $table $values";
}

sub update_script
{
	my ($side, $table) = @_;
	my $change = $side ne 'pgcrypto' ? 'visitor = :n' : '(iv, body) = (SELECT fresh, '
	  . encrypted('fresh', 'now()', ':n::int', "convert_from(substr(" . decrypted() . ", 13), 'UTF8')")
	  . ' FROM gen_random_bytes(16) fresh)';

	return "$ID\\set n random(1, :rows)\nUPDATE $table SET $change WHERE id = :id";
}

sub row
{
	my ($title, $unit, $results, %more) = @_;

	return { title => $title, unit => $unit, results => $results, %more };
}

sub reads
{
	my ($sides, $script, %how) = @_;
	my %tables = map { $_ => loaded($_, $how{use} // 'read', %how) } @$sides;

	pgbench(script => $script->($_, $tables{$_}), seconds => 1) for @$sides;
	return compare($sides, sub { pgbench(script => $script->($_[0], $tables{ $_[0] }), clients => $how{clients}) });
}

# What a run leaves for vacuum and the worker must not fall into the next side's turn.
sub writes
{
	my ($sides, $script, $table, %how) = @_;

	return compare(
		$sides,
		sub {
			my ($side) = @_;
			my $rate = pgbench(script => $script->($side, $table->($side)), seconds => 3 * $option{seconds}, %how);

			sql('VACUUM ' . $table->($side));
			return $rate;
		});
}

# Rows a second, and WAL bytes a row, of loading a new table.
sub loads
{
	my ($sides, $statement, %how) = @_;
	my %wal;
	my $rates = compare(
		$sides,
		sub {
			my ($side) = @_;

			create($side, 'loading', %how);
			sql('CHECKPOINT');
			my $before = wal_bytes();
			my $seconds = timed($statement->($side));
			push @{ $wal{$side} }, (wal_bytes() - $before) / $option{rows};
			drop('loading');
			return $option{rows} / $seconds;
		},
		$how{rounds});

	return ($rates, { map { $_ => summary(@{ $wal{$_} }) } @$sides });
}

sub copies
{
	my ($sides, $order, %how) = @_;

	return loads($sides, sub { load_statement($_[0], 'loading', source($order)) }, %how);
}

sub scans
{
	my ($aggregates) = @_;

	# The two clients have both cores already.
	local $ENV{PGOPTIONS} = '-c max_parallel_workers_per_gather=0';
	return reads(\@ALL, sub { query(@_, $aggregates, 'true') });
}

sub tpcb
{
	for my $side (@PAIR)
	{
		sql("CREATE SCHEMA tpcb_$side");
		local $ENV{PGOPTIONS} = "-c search_path=tpcb_$side -c default_table_access_method=$side";
		run([qw(pgbench -iq -s10)]);
	}
	my $results = compare(
		\@PAIR,
		sub {
			local $ENV{PGOPTIONS} = "-c search_path=tpcb_$_[0]";
			my $rate = pgbench(builtin => 'tpcb-like', seconds => 3 * $option{seconds}, arguments => ['-s10']);

			sql('VACUUM pgbench_accounts, pgbench_branches, pgbench_tellers, pgbench_history');
			return $rate;
		},
		3);
	sql("DROP SCHEMA tpcb_$_ CASCADE") for @PAIR;
	return $results;
}

# The same heap table on a server without securekv, in the place of heap, and on ours.
sub hooks
{
	my %port = (heap => 5433, securekv => 5432);

	for my $port (values %port)
	{
		sql('CREATE TABLE unhooked AS SELECT id, md5(id::text) FROM generate_series(1, 100000) id;
			ALTER TABLE unhooked ADD PRIMARY KEY (id); VACUUM ANALYZE unhooked; CHECKPOINT', "-p$port");
	}
	return map {
		my $protocol = $_;
		row("heap table with securekv loaded, $protocol statements", 'gets/s',
			compare(
				\@PAIR,
				sub {
					pgbench(script => get_script('heap', 'unhooked'), rows => 100_000, seconds => 1,
						arguments => [ "-p$port{$_[0]}", "-M$protocol" ]);
				},
				4 * $option{rounds}),
			floor => 0.98)
	} qw(prepared simple);
}

sub main_workloads
{
	return (
		copy => sub {
			my ($rates, $wal) = copies(\@ALL, 'ordered');

			return (row('COPY in key order', 'rows/s', $rates, floor => 0.5),
				row('WAL written by that COPY', 'bytes/row', $wal, ceiling => 0.5));
		},
		insert => sub {
			# A short epoch, so that the worker's merging falls within the runs that cause it.
			sql(q{CREATE SEQUENCE ids; ALTER SYSTEM SET securekv.epoch_length = '1s'; SELECT pg_reload_conf()});
			create($_, "${_}_log", append => 1) for @ALL;
			my $results = writes(\@ALL, \&insert_script, sub { "$_[0]_log" });
			drop(map { "${_}_log" } @ALL);
			sql('ALTER SYSTEM RESET securekv.epoch_length; SELECT pg_reload_conf()');
			return row('one-row INSERT, append mode', 'rows/s', $results, floor => 0.7);
		},
		get => sub { row('get by key', 'gets/s', reads(\@ALL, \&get_script), floor => 0.55) },
		update => sub {
			my $results = writes(\@ALL, \&update_script, sub { loaded($_[0], 'write') });
			drop(map { "${_}_write" } @ALL);
			return row('UPDATE by key', 'rows/s', $results, floor => 0.5);
		},
		range => sub { row('range of 1,000 keys', 'ranges/s', reads(\@ALL, \&range_script), floor => 0.6) },
		scan => sub {
			return (
				row('full scan, aggregate of a narrow column', 'scans/s', scans('count(*), count(ts)'), floor => 0.4),
				row('full scan, aggregate of the text', 'scans/s', scans('count(*), sum(octet_length(line))'), floor => 0.4));
		});
}

sub other_workloads
{
	my $by_visitor = sub { $ID . query(@_, '*', 'visitor = :id') };

	return (
		select => sub {
			my $from = loaded('heap', 'read');
			row('INSERT ... SELECT', 'rows/s', (loads(\@PAIR, sub { "INSERT INTO loading SELECT * FROM $from" }, rounds => 3))[0]);
		},
		random => sub { row('COPY in random order', 'rows/s', (copies(\@PAIR, 'random', rounds => 3))[0]) },
		uuid => sub { row('COPY with UUID keys', 'rows/s', (copies(\@PAIR, 'uuid', key => 'uuid', rounds => 3))[0]) },
		shuffled => sub {
			my $results = reads(\@PAIR, \&range_script, use => 'shuffled', order => 'random');
			drop(map { "${_}_shuffled" } @PAIR);
			return row('range of 1,000 keys, loaded in random order', 'ranges/s', $results);
		},
		secondary => sub {
			my $results = reads(\@PAIR, $by_visitor, use => 'indexed', secondary => 1);
			drop(map { "${_}_indexed" } @PAIR);
			return row('lookup by secondary index', 'gets/s', $results);
		},
		index => sub {
			row('CREATE INDEX', 'rows/s', compare(\@PAIR, sub {
				my $seconds = timed('CREATE INDEX built ON ' . loaded($_[0], 'read') . ' (visitor)');
				sql('DROP INDEX built');
				return $option{rows} / $seconds;
			}));
		},
		tpcb => sub { row("pgbench's TPC-B, scale 10", 'transactions/s', tpcb()) },
		clients => sub {
			my $gets = reads(\@PAIR, \&get_script, clients => 32);
			my $updates = writes(\@PAIR, \&update_script, sub { loaded($_[0], 'write') }, clients => 32, seconds => 2 * $option{seconds});
			drop(map { "${_}_write" } @PAIR);
			return (row('get by key, 32 clients', 'gets/s', $gets), row('UPDATE by key, 32 clients', 'rows/s', $updates));
		},
		hooks => \&hooks);
}

1;
