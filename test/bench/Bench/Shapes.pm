# Shapes of work in which packs could cost many times what heap does.  Each is measured by what one
# backend spends on it, so less is better.
package Bench::Shapes;

use strict;
use warnings;

use Exporter qw(import);

use Bench::Measure qw(%option summary);
use Bench::Servers qw(client restart run sql);
use Bench::Workloads qw(row);

our @EXPORT_OK = qw(shape_workloads log_line);

my @PAIR = qw(heap securekv);
my $ROWS = 200_000;
my %METERS = (
	'ms' => q{split_part(pg_read_file('/proc/self/schedstat'), ' ', 1)::float8 / 1e6},
	'kB of WAL' => q{(pg_current_wal_insert_lsn() - '0/0') / 1024},
	'kB' => q{pg_total_relation_size('shape') / 1024});
my $TEXT = q{format('10.7.%s.%s - - [%s] "GET /catalogue/item-%s.html HTTP/1.1" 200 %s "http://example.com/catalogue/"}
  . q{ "Mozilla/5.0 (Macintosh; Intel Mac OS X 10_9_%s) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/32.0.1700.77"',}
  . q{ hashint4(i) & 255, hashint4(-i) & 255, i, hashint4(i + 1) & 4095, hashint4(i + 2) & 65535, i % 5)};

# An expression in i, for a line like those of a web server.
sub log_line { return $TEXT }

sub session
{
	my ($side, $text) = @_;

	return sql($side, "SET default_table_access_method = $side; SET max_parallel_workers_per_gather = 0;\n$text");
}

# measure(TITLE, WORK, OPTION => VALUE, ...) gives a row for each of `units`.  `before` runs in each
# round's session, and is not counted; by default it is the work itself, twice, since the shared
# cache keeps only what is read again.
sub measure
{
	my ($title, $work, %how) = @_;
	my @units = @{ $how{units} // ['ms'] };
	my $reading = q{SELECT 'meter', } . join(', ', @METERS{@units}) . ";\n";
	my %values;

	for my $round (1 .. $how{rounds} // $option{rounds})
	{
		for my $side ($round % 2 ? @PAIR : reverse @PAIR)
		{
			my $output = session($side, ($how{before} // "$work;\n$work") . ";\n$reading$work;\n$reading");
			my ($start, $end) = map { [ split /[|]/ ] } $output =~ /^meter[|](.*)$/mg;

			push @{ $values{ $units[$_] }{$side} }, $end->[$_] - ($units[$_] eq 'kB' ? 0 : $start->[$_]) for 0 .. $#units;
		}
	}
	return map {
		my $unit = $_;
		row($title, $unit, { map { $_ => summary(@{ $values{$unit}{$_} }) } @PAIR })
	} @units;
}

sub repeated
{
	my ($count, $statement) = @_;

	return "DO \$\$ DECLARE r record; k int; BEGIN FOR i IN 1 .. $count LOOP $statement; END LOOP; END \$\$";
}

# The statements that make the table anew.  `values` may use i, which counts its rows.
sub table
{
	my ($columns, $values, $count, @indexes) = @_;

	return join q{;}, 'DROP TABLE IF EXISTS shape', "CREATE TABLE shape ($columns) WITH (autovacuum_enabled = off)",
	  "INSERT INTO shape SELECT $values FROM generate_series(1, $count) i", (map { "CREATE INDEX ON shape $_" } @indexes),
	  'CHECKPOINT', 'VACUUM ANALYZE shape';
}

sub make
{
	my (@table) = @_;

	session($_, table(@table)) for @PAIR;
	return;
}

sub noise
{
	my ($bytes) = @_;

	return "(SELECT string_agg(md5(i || '-' || j), '') FROM generate_series(1, $bytes / 32) j)";
}

sub large_values
{
	my $columns = 'id int PRIMARY KEY, n int, body text';
	my $update = "UPDATE shape SET n = n + 1;\n";

	make($columns, 'i, i * 37 % 200, ' . noise(100_000), 200);
	return (
		measure('first row by another column, beside 100 kB values', repeated(100, 'SELECT * INTO r FROM shape ORDER BY n LIMIT 1')),
		measure('`octet_length` and `count` of those values', repeated(200, 'PERFORM sum(octet_length(body)), count(body) FROM shape')),
		measure('UPDATE beside a 100 kB value', $update x 200, units => ['kB of WAL'], rounds => 1,
			before => table($columns, 'i, 0, ' . noise(100_000), 1)),
		measure('400 UPDATEs beside a 1 MB value', $update x 400, units => ['kB'], rounds => 1,
			before => table($columns, 'i, 0, ' . noise(1_000_000), 1)));
}

sub queues
{
	my $again = "DELETE FROM shape WHERE id = 0; INSERT INTO shape VALUES (0);\n";

	make('id int PRIMARY KEY, done boolean, line text', "i, i <= $ROWS * 0.95, $TEXT", $ROWS, '(id) WHERE NOT done');
	my @rows = measure('next job of a queue, through a partial index',
		repeated(2000, 'SELECT * INTO r FROM shape WHERE NOT done ORDER BY id FOR UPDATE SKIP LOCKED LIMIT 1'));

	# The worker would vacuum ours meanwhile.  Neither side can note a row as dead until its deletion is flushed.
	push @rows,
	  measure('head of a queue after 30,000 deletes', repeated(2000, 'SELECT * INTO r FROM shape ORDER BY id LIMIT 1'),
		before => 'SET synchronous_commit = on; DELETE FROM shape WHERE id <= 30000; SELECT * FROM shape ORDER BY id LIMIT 1');
	return (@rows, measure('deleting and inserting one key, 2,000 times a round', $again x 2000, before => 'SELECT'));
}

sub secondary_indexes
{
	make('id int PRIMARY KEY, visitor int, line text', "i, abs(hashint4(i)) % 1000, $TEXT", $ROWS, '(visitor)');
	my $scattered = repeated(200, 'k = i * 7 % 1000; PERFORM max(line) FROM shape WHERE visitor = k');

	restart('securekv', setting => 'securekv.shared_cache_size=0');
	my @rows = measure('200 scattered rows through a secondary index, with no shared cache', $scattered);
	restart('securekv');
	push @rows, (
		measure('200 scattered rows through a secondary index', $scattered),
		measure('nested loop through a secondary index',
			'SET enable_hashjoin = off; SET enable_mergejoin = off;'
			  . ' SELECT max(s.line) FROM generate_series(1, 200) v, shape s WHERE s.visitor = v'));

	make('id uuid PRIMARY KEY, visitor int, line text', "md5(i::text)::uuid, i % 20, $TEXT", $ROWS, '(visitor)');
	push @rows, measure('5% of a table with a UUID key, by an indexed column', repeated(5, 'PERFORM max(line) FROM shape WHERE visitor = 7'));

	make('name text COLLATE "en-x-icu" PRIMARY KEY, line text', "CASE i % 2 WHEN 0 THEN md5(i::text) ELSE upper(md5(i::text)) END, $TEXT", $ROWS);
	return (@rows,
		measure('100 rows in order of a text key with an ICU collation',
			repeated(300, 'PERFORM line FROM shape WHERE name >= md5(i::text) ORDER BY name LIMIT 100')));
}

sub upserts
{
	my $key = "(random() * $ROWS * 2)::int";

	make('id int PRIMARY KEY, n int, line text', "i * 2, 0, $TEXT", $ROWS);
	return measure('upserts in random order',
		"INSERT INTO shape SELECT DISTINCT ON (md5(k::text)) k, 0, 'new' FROM (SELECT $key k FROM generate_series(1, 20000)) r"
		  . ' ON CONFLICT (id) DO UPDATE SET n = shape.n + 1', before => 'VACUUM shape');
}

# The share of transactions that fail, while each of 16 clients holds its own open for 2 ms.
sub serialization_failures
{
	my $script = <<~'END';
		\set id random(1, 2000000000)
		BEGIN ISOLATION LEVEL SERIALIZABLE;
		SELECT count(*) AS found FROM shape WHERE id = :id \gset
		\sleep 2 ms
		INSERT INTO shape SELECT :id, 0 WHERE :found = 0;
		COMMIT;
		END
	my %failed;

	for (1 .. $option{rounds})
	{
		make('id int PRIMARY KEY, n int', 'i * 200000, 0', 10_000);
		for my $side (@PAIR)
		{
			my $output = run(client($side, qw(pgbench -n -Mprepared -c16 -j2 -t500 -f-)), $script);

			push @{ $failed{$side} }, $output =~ /failed transactions: \d+ [(]([\d.]+)%/ ? $1 : die "no result in: $output";
		}
	}
	return row('serialization failures of check-then-insert on random keys', '%', { map { $_ => summary(@{ $failed{$_} }) } @PAIR });
}

my $WIDE_COLUMNS = join ', ', 'id int PRIMARY KEY', 'n int', map { "c$_ int" } 1 .. 198;
my $WIDE_VALUES = join ', ', 'i', 0, map { "abs(hashint4(i + $_)) % 1000" } 1 .. 198;

sub vacuums
{
	my @cases = (
		[ q{}, 'id int PRIMARY KEY, n int, line text', "i, 0, $TEXT", $ROWS / 2 ],
		[ ', of 200 columns', $WIDE_COLUMNS, $WIDE_VALUES, $ROWS / 10 ],
		[ ', incompressible', 'id int PRIMARY KEY, n int, body bytea', "i, 0, decode(@{[ noise(1024) ]}, 'hex')", $ROWS / 10 ]);
	my $update = 'UPDATE shape SET n = n + 1';
	my @how = (units => [ 'ms', 'kB of WAL' ], rounds => 3);

	return map {
		my ($kind, @table) = @$_;
		make(@table);
		(measure("VACUUM after an update of every row$kind", 'VACUUM shape', @how, before => $update),
			measure("that update and its VACUUM$kind", "$update; VACUUM shape", @how, before => 'SELECT'))
	} @cases;
}

sub wide_table
{
	make($WIDE_COLUMNS, $WIDE_VALUES, $ROWS / 4);
	return map { measure("column $_ of 200", repeated(10, "PERFORM sum(c@{[ $_ - 2 ]}) FROM shape")) } 3, 100;
}

sub shape_workloads
{
	return (large => \&large_values, queue => \&queues, scattered => \&secondary_indexes, upsert => \&upserts,
		serializable => \&serialization_failures, vacuum => \&vacuums, wide => \&wide_table);
}

1;
