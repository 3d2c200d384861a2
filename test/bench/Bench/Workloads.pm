# The workloads that are measured with everything cached.  Each returns rows of the report.
package Bench::Workloads;

use strict;
use warnings;

use Exporter qw(import);

use Bench::Measure qw(:all);
use Bench::Servers qw(:all);
use Bench::Tables qw(:all);

our @EXPORT_OK = qw(main_workloads other_workloads get_script range_script range_sum_script update_script row
  copies inserts writes);

my @ALL = qw(heap securekv pgcrypto);
my @PAIR = qw(heap securekv);
my $ID = "\\set id random(1, :rows)\n";
my $TEXT_SUM = 'count(*), sum(octet_length(line))';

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
	my ($side, $table, $columns) = @_;

	return "\\set id random(1, :rows - 999)\n\\set last :id + 999\n"
	  . query($side, $table, $columns // '*', 'id BETWEEN :id AND :last');
}

sub range_sum_script
{
	my ($side, $table) = @_;

	return range_script($side, $table, $TEXT_SUM);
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
	my $job = sub {
		my ($side) = @_;

		pgbench($side, script => $script->($side, loaded($side, $how{table} // 'reading', %how)), %how);
	};

	return sustain($sides, $job, %how);
}

# Nothing is tidied between rounds, so merges and vacuums fall within them.
sub writes
{
	my ($sides, $script, %how) = @_;

	return sustain($sides, sub { pgbench($_[0], script => $script->($_[0], 'writing'), %how) }, %how);
}

# Changes a setting of the servers that load securekv; DEFAULT takes that back.
sub configure
{
	my ($name, $value) = @_;

	sql($_, "ALTER SYSTEM SET securekv.$name = $value; SELECT pg_reload_conf()") for qw(securekv logical);
	return;
}

sub inserts
{
	my ($sides, %how) = @_;

	sql($_, 'CREATE SEQUENCE IF NOT EXISTS ids') for @$sides;
	create($_, 'writing', append => $how{append} // 1) for @$sides;

	# An epoch goes by the clock, which also runs in the other sides' turns.
	configure(epoch_length => q{'3s'});
	my $results = writes($sides, \&insert_script, %how);
	configure(epoch_length => 'DEFAULT');
	drop('writing', @$sides);
	return $results;
}

# A purge is due whenever a fifth of the rows are dead, so a round is about that long.  The warm-up
# splits the leaves that the load has filled.
sub sustained_updates
{
	my ($sides, %how) = @_;

	loaded($_, 'writing') for @$sides;
	return writes($sides, \&update_script, warm => 6 * $option{seconds}, seconds => 6 * $option{seconds}, rounds => 3, %how);
}

sub updates
{
	my $sustained = sustained_updates(\@ALL);

	configure(max_workers => 0);
	sleep 1 while sql('securekv', q{SELECT count(*) FROM pg_stat_activity WHERE backend_type = 'securekv worker'});
	my $between = writes(\@ALL, \&update_script);
	drop('writing', @ALL);
	configure(max_workers => 'DEFAULT');
	return (row('UPDATE by key, between purges', 'rows/s', $between),
		row('UPDATE by key, with its purges', 'rows/s', $sustained));
}

sub many_clients
{
	my $gets = reads(\@PAIR, \&get_script, clients => 32, warm => 6 * $option{seconds});
	my $updates = sustained_updates(\@PAIR, clients => 32);

	drop('writing', @PAIR);
	return (row('get by key, 32 clients', 'gets/s', $gets), row('UPDATE by key, with its purges, 32 clients', 'rows/s', $updates),
		row('one-row INSERT, 32 clients', 'rows/s', inserts(\@PAIR, clients => 32, append => 0)),
		row('one-row INSERT, append mode, 32 clients', 'rows/s', inserts(\@PAIR, clients => 32)));
}

sub wal_bytes
{
	my ($side) = @_;

	return sql($side, "SELECT pg_current_wal_insert_lsn() - '0/0'");
}

# Rows a second, and WAL bytes a row, of loading a new table.
sub loads
{
	my ($sides, $statement, %how) = @_;
	my (%before, %wal);
	my $rates = compare(
		$sides,
		sub {
			my ($side) = @_;
			my $text = $statement->($side);

			create($side, 'loading', %how);
			sql($side, 'CHECKPOINT');
			$before{$side} = wal_bytes($side);
			return statement($side, $text, $option{rows});
		},
		rounds => 3,
		after => sub {
			my ($side) = @_;

			push @{ $wal{$side} }, (wal_bytes($side) - $before{$side}) / $option{rows};
			drop('loading', $side);
		});

	return ($rates, { map { $_ => summary(@{ $wal{$_} }) } @$sides });
}

sub copies
{
	my ($sides, $order, %how) = @_;

	return loads($sides, sub { load_statement($_[0], 'loading', source($order)) }, %how);
}

sub insert_select
{
	my ($title, $clause, %how) = @_;
	my ($rates) = loads(\@PAIR, sub { 'INSERT INTO loading SELECT * FROM ' . loaded($_[0], 'plain', heap => 1) . " $clause" }, %how);

	return row($title, 'rows/s', $rates);
}

sub scans
{
	my ($aggregates) = @_;

	# The two clients have both cores already.
	local $ENV{PGOPTIONS} = '-c max_parallel_workers_per_gather=0';
	return reads(\@ALL, sub { query(@_, $aggregates, 'true') }, seconds => 3 * $option{seconds}, rounds => 3);
}

sub tpcb
{
	for my $side (@PAIR)
	{
		local $ENV{PGOPTIONS} = "-c default_table_access_method=$side";
		run(client($side, qw(pgbench -iq -s10)));
	}
	my $results = sustain(\@PAIR, sub { pgbench($_[0], arguments => ['-s10'], seconds => 3 * $option{seconds}) }, rounds => 3);
	run(client($_, qw(pgbench -iq -Id))) for @PAIR;
	return $results;
}

# The same heap table on two servers.  To show 2%, one client shares one processor with its server,
# which takes the scheduler's choices out; and the servers' places in memory are drawn anew each round.
sub hooks
{
	my $job = sub {
		my ($side, $protocol) = @_;

		restart($side, pinned => 1);
		sleep 1;    # for the worker's first visit to each database
		pgbench($side, script => get_script('heap', 'unhooked'), rows => 100_000, clients => 1, pinned => 1,
			seconds => 2, arguments => ["-M$protocol"]);
	};

	sql($_, 'CREATE TABLE unhooked AS SELECT id, md5(id::text) FROM generate_series(1, 100000) id;
		ALTER TABLE unhooked ADD PRIMARY KEY (id); VACUUM ANALYZE unhooked') for @PAIR;
	my @rows = map {
		my $protocol = $_;
		row("heap table with securekv loaded, $protocol statements", 'gets/s',
			compare(\@PAIR, sub { $job->($_[0], $protocol) }, rounds => 3 * $option{rounds}), places => 3)
	} qw(prepared simple);
	restart($_) for @PAIR;
	return @rows;
}

sub main_workloads
{
	return (
		copy => sub {
			my ($rates, $wal) = copies(\@ALL, 'ordered');

			return (row('COPY in key order', 'rows/s', $rates),
				row('WAL written by that COPY', 'bytes/row', $wal));
		},
		insert => sub {
			my @how = (\@ALL, rounds => 3 * $option{rounds});

			return (row('one-row INSERT', 'rows/s', inserts(@how, append => 0)),
				row('one-row INSERT, append mode', 'rows/s', inserts(@how)));
		},
		get => sub { row('get by key', 'gets/s', reads(\@ALL, \&get_script)) },
		update => \&updates,
		range => sub {
			return (
				row('range of 1,000 keys, aggregate of the text', 'ranges/s', reads(\@ALL, \&range_sum_script)),
				row('range of 1,000 keys, sent to the client', 'ranges/s', reads(\@ALL, \&range_script)));
		},
		scan => sub {
			return (
				row('full scan, aggregate of a narrow column', 'scans/s', scans('count(*), count(ts)')),
				row('full scan, aggregate of the text', 'scans/s', scans($TEXT_SUM)));
		});
}

sub other_workloads
{
	my $by_visitor = sub { $ID . query(@_, '*', 'visitor = :id') };

	return (
		select => sub {
			return (
				insert_select('INSERT ... SELECT', ''),
				insert_select('INSERT ... SELECT into 4 partitions', '', partitions => 4),
				insert_select('INSERT ... SELECT ... ON CONFLICT', 'ON CONFLICT DO NOTHING'));
		},
		random => sub { row('COPY in random order', 'rows/s', (copies(\@PAIR, 'random'))[0]) },
		uuid => sub { row('COPY with UUID keys', 'rows/s', (copies(\@PAIR, 'uuid', key => 'uuid'))[0]) },
		shuffled => sub {
			my @how = (table => 'shuffled', order => 'random');
			my @rows = (
				row('range over rows that came in random order, aggregate', 'ranges/s', reads(\@PAIR, \&range_sum_script, @how)),
				row('range over rows that came in random order, sent', 'ranges/s', reads(\@PAIR, \&range_script, @how)));
			drop('shuffled', @PAIR);
			return @rows;
		},
		secondary => sub {
			my $results = reads(\@PAIR, $by_visitor, table => 'indexed', secondary => 1);
			drop('indexed', @PAIR);
			return row('lookup by secondary index', 'gets/s', $results);
		},
		index => sub {
			my $job = sub { statement($_[0], 'CREATE INDEX built ON ' . loaded($_[0], 'reading') . ' (visitor)', $option{rows}) };
			row('CREATE INDEX', 'rows/s', compare(\@PAIR, $job, after => sub { sql($_[0], 'DROP INDEX built') }));
		},
		tpcb => sub { row("pgbench's TPC-B, scale 10", 'transactions/s', tpcb()) },
		clients => \&many_clients,
		hooks => \&hooks);
}

1;
