# What happens as a table grows: with too little memory, at ten times the rows, and to a rekey.
package Bench::Scale;

use strict;
use warnings;

use Exporter qw(import);

use Bench::Measure qw(:all);
use Bench::Servers qw(:all);
use Bench::Tables qw(:all);
use Bench::Workloads qw(get_script range_script range_sum_script row);

our @EXPORT_OK = qw(capped_workloads growth_workloads);

my @PAIR = qw(heap securekv);
my @SIZES = qw(small large);
my $MB = 1024 * 1024;

sub large
{
	my ($side) = @_;

	return loaded($side, 'large', rows => 10 * $option{rows});
}

sub blocks_read
{
	my ($side) = @_;

	# A session reports its counts as it ends.
	sleep 1;
	return sql($side, 'SELECT blks_read FROM pg_stat_database WHERE datname = current_database()');
}

sub capped_reads
{
	my ($title, $unit, $script, $capped) = @_;
	my $job = sub { pgbench($_[0], script => $script->($_[0], 'large'), rows => 10 * $option{rows}, @_[ 1 .. $#_ ]) };

	return row($title, $unit, sustain(\@PAIR, $job, warm => 4 * $option{seconds})) if $capped;

	my %blocks;
	race(map { $job->($_, seconds => 3 * $option{seconds}) } @PAIR);
	for my $side (@PAIR)
	{
		my $before = blocks_read($side);
		my ($rate) = race($job->($side));
		$blocks{$side} = summary((blocks_read($side) - $before) / $rate / $option{seconds});
	}
	return row("$title; memory could not be capped", 'blocks read', \%blocks);
}

# Indexes are read last, so that heap keeps all of its own and fills the rest of memory with rows.
sub fill_memory
{
	my ($side) = @_;
	my $rows = $side eq 'heap' ? 'oid' : 'reltoastrelid';

	return sql($side, "CREATE EXTENSION IF NOT EXISTS pg_prewarm;
		SELECT pg_prewarm($rows) FROM pg_class WHERE oid = 'large'::regclass;
		SELECT pg_prewarm('large_pkey') FROM generate_series(1, 3)");
}

# Each server gets shared buffers to hold securekv's packs, and a little more memory for its other needs.
# Out of that comes securekv's shared cache, which heap's server can use as page cache instead.
sub capped
{
	my %size = map { $_ => sql($_, "SELECT pg_total_relation_size('" . large($_) . "')") } @PAIR;
	my $packs = $size{securekv} - sql('securekv', q{SELECT pg_relation_size('large')});
	my $buffers = int($packs * 1.05 / $MB) + 16;
	my $limit = ($buffers + 160) * $MB;
	my %group = map { $_ => scalar make_group($_, $limit) } @PAIR;
	my $capped = !grep { !defined } values %group;
	my $memory = $capped ? sprintf('%d MB of memory', $limit / $MB) : "$buffers MB of shared buffers";
	my @rows;

	my $done = eval {
		restart($_, cold => 1, group => $capped && $group{$_}, setting => "shared_buffers=${buffers}MB -c securekv.shared_cache_size=48MB")
		  for @PAIR;
		fill_memory($_) for @PAIR;
		@rows = (
			row('size on disk', 'MB', { map { $_ => summary($size{$_} / $MB) } @PAIR }),
			capped_reads("get by key, $memory", 'gets/s', \&get_script, $capped),
			capped_reads("range of 1,000 keys, aggregate, $memory", 'ranges/s', \&range_sum_script, $capped),
			capped_reads("range of 1,000 keys, sent, $memory", 'ranges/s', \&range_script, $capped));
	};
	my $error = $@;
	resume(@PAIR);
	restart($_) for @PAIR;
	rmdir $_ for grep { defined } values %group;
	die $error if !$done;
	drop('large', 'heap');
	return @rows;
}

sub private_memory
{
	my ($table, $rows) = @_;

	return sql('securekv', "SELECT sum(length(line)) FROM $table \\g /dev/null
		SELECT count(line) FROM generate_series(1, 20000) g, LATERAL (SELECT line FROM $table
			WHERE id = 1 + abs(hashint4(g) % $rows) OFFSET 0) r \\g /dev/null
		SELECT substring(pg_read_file('/proc/self/status') FROM 'RssAnon:\\s*(\\d+)')::float8 / 1024");
}

# Turns rates into the microseconds that each of `clients` takes for one.
sub time_for_each
{
	my ($title, $unit, $clients, $job) = @_;
	my $rates = sustain(\@SIZES, $job, warm => 6 * $option{seconds});

	return row($title, $unit, { map { $_ => summary(map { 1e6 * $clients / $_ } @{ $rates->{$_}{values} }) } @SIZES });
}

# Both sizes are on one server, where only a client's absence keeps it idle.  So a long statement
# runs alone.
sub alone
{
	my ($title, $statement, $rows, $after) = @_;
	my %times;

	for my $size ((@SIZES) x 3)
	{
		my ($rate) = race(statement('securekv', $statement->($size), $rows->{$size}));
		push @{ $times{$size} }, 1e6 / $rate;
		$after->() if $after;
	}
	return row($title, 'us/row', { map { $_ => summary(@{ $times{$_} }) } @SIZES });
}

sub growth
{
	my %rows = (small => $option{rows}, large => 10 * $option{rows});
	my %table = (small => loaded('securekv', 'reading'), large => large('securekv'));
	my $copy = sub {
		create('securekv', 'loading');
		load_statement('securekv', 'loading', source('ordered', $rows{ $_[0] }));
	};
	my $get = sub { pgbench('securekv', script => get_script('securekv', $table{ $_[0] }), rows => $rows{ $_[0] }) };

	local $ENV{PGOPTIONS} = '-c max_parallel_workers_per_gather=0';
	sql('securekv', "SELECT count(line) FROM $_") for values %table;
	return (
		time_for_each('get by key', 'us/get', 2, $get),
		alone('full scan', sub { "SELECT sum(octet_length(line)) FROM $table{$_[0]}" }, \%rows),
		alone('COPY in key order', $copy, \%rows, sub { drop('loading', 'securekv') }),
		row("a backend's private memory after a scan and gets", 'MB',
			{ map { $_ => summary(private_memory($table{$_}, $rows{$_})) } @SIZES }));
}

# Each size has a database to itself, since a rekey visits every file of one.
sub rekey
{
	my %rows = (small => $option{rows} / 10, large => 10 * $option{rows});
	my (%share, %times);
	my $victim = 0;

	for my $size (@SIZES)
	{
		my $file = source('ordered', $rows{$size});

		sql('securekv', "CREATE DATABASE $size");
		local $ENV{PGDATABASE} = $size;
		sql('securekv', 'CREATE EXTENSION securekv');
		create('securekv', 't');
		sql('securekv', "COPY t FROM '$file'; CREATE INDEX ON t (visitor); VACUUM ANALYZE t; SELECT securekv_rekey(); CHECKPOINT");
		$share{$size} = summary(sql('securekv', "SELECT 100.0 * sum(nodes) * 8192 / pg_relation_size(min(reltoastrelid)::regclass)
			FROM pg_class, securekv_cascade('t') WHERE oid = 't'::regclass"));
	}
	for my $size ((@SIZES) x (4 * $option{rounds}))
	{
		local $ENV{PGDATABASE} = $size;
		my $id = 1 + ($victim += 7919) % $rows{$size};

		push @{ $times{$size} }, 1000 * timed('securekv', 'SELECT securekv_rekey()', "DELETE FROM t WHERE id = $id");
	}
	sql('securekv', "DROP DATABASE $_ (FORCE)") for @SIZES;
	return (row('rekey after one delete', 'ms', { map { $_ => summary(@{ $times{$_} }) } @SIZES }),
		row("key pages' share of the companion", '%', \%share));
}

sub capped_workloads
{
	return (capped => \&capped);
}

sub growth_workloads
{
	return (growth => \&growth, rekey => \&rekey);
}

1;
