# What happens as a table grows: with too little memory, at ten times the rows, and to a rekey.
package Bench::Scale;

use strict;
use warnings;

use Exporter qw(import);
use File::Find;

use Bench::Measure qw(:all);
use Bench::Tables qw(:all);
use Bench::Workloads qw(get_script range_script row);

our @EXPORT_OK = qw(capped_workloads growth_workloads);

my @PAIR = qw(heap securekv);
my $MB = 1024 * 1024;

sub slurp
{
	my ($path) = @_;

	open(my $file, '<', $path) or return '';
	local $/ = undef;
	my $text = <$file>;
	close $file;
	return $text;
}

sub put
{
	my ($path, $text) = @_;

	open(my $file, '>', $path) or return 0;
	print $file $text;
	return close $file;
}

# Makes a memory control group within this process's own; returns nothing if the machine does not allow it.
sub make_group
{
	my ($bytes) = @_;
	my $own = slurp('/proc/self/cgroup');
	my ($parent, $limit) =
	  $own =~ /^\d+:memory:(.*)$/m ? ("/sys/fs/cgroup/memory$1", 'memory.limit_in_bytes')
	  : $own =~ /^0::(.*)$/m ? ("/sys/fs/cgroup$1", 'memory.max')
	  : return;
	my $group = "$parent/securekv-bench-$$";

	return if !mkdir $group;
	return $group if -e "$group/$limit" && put("$group/$limit", $bytes);
	rmdir $group;
	return;
}

# Restarts the server with nothing of its tables in the page cache, and in the group if there is one.
sub restart
{
	my ($shared_buffers, $group) = @_;
	my $data = "$ENV{SKV_SANDBOX}/data";
	my $join = $group ? "echo \$\$ > '$group/cgroup.procs' && " : '';

	run([qw(test/bin/server ctl stop)]);
	find(sub { run([ 'dd', "if=$_", qw(iflag=nocache count=0) ]) if -f && -s > $MB }, "$data/base");
	run([ 'sh', '-c', "${join}exec test/bin/server ctl start -l '$data.log' -o '-c shared_buffers=$shared_buffers' >/dev/null 2>&1" ]);
	return;
}

sub blocks_read
{
	return sql('SELECT blks_read FROM pg_stat_database WHERE datname = current_database()');
}

sub capped_reads
{
	my ($title, $unit, $script, $tables, $capped) = @_;
	my %blocks;
	my $rates = compare(
		\@PAIR,
		sub {
			my ($side) = @_;
			my %how = (script => $script->($side, $tables->{$side}), rows => 10 * $option{rows});

			# The other side's turn has taken the memory; let this one take it back.
			sql("SELECT pg_prewarm(oid, 'read') FROM pg_class WHERE oid IN ('$tables->{$side}'::regclass,
				(SELECT reltoastrelid FROM pg_class WHERE oid = '$tables->{$side}'::regclass)) ORDER BY oid;
				SELECT pg_prewarm('$tables->{$side}_pkey', 'read')");
			pgbench(%how);
			my $before = blocks_read();
			my $rate = pgbench(%how);
			sleep 1;
			push @{ $blocks{$side} }, (blocks_read() - $before) / $rate / $option{seconds};
			return $rate;
		},
		3);

	return row($title, $unit, $rates, floor => 2) if $capped;
	return row("$title; memory could not be capped", 'blocks read', { map { $_ => summary(@{ $blocks{$_} }) } @PAIR });
}

sub large
{
	my ($side) = @_;

	return loaded($side, 'large', rows => 10 * $option{rows});
}

# Memory is set to hold securekv's table and the server's own needs, which is well short of heap's table.
sub capped
{
	my %tables = map { $_ => large($_) } @PAIR;
	my %size = map { $_ => sql("SELECT pg_total_relation_size('$tables{$_}')") } @PAIR;
	my $limit = int($size{securekv} * 1.15) + 160 * $MB;
	my $group = make_group($limit);
	my $memory = $group ? sprintf('%d MB of memory', $limit / $MB) : 'shared buffers to hold the packs';
	my @rows;

	sql('CREATE EXTENSION IF NOT EXISTS pg_prewarm');
	restart($group ? '64MB' : int($size{securekv} * 1.15 / $MB) . 'MB', $group);
	my $done = eval {
		@rows = (
			row('size on disk', 'MB', { map { $_ => summary($size{$_} / $MB) } @PAIR }),
			capped_reads("get by key, $memory", 'gets/s', \&get_script, \%tables, $group),
			capped_reads("range of 1,000 keys, $memory", 'ranges/s', \&range_script, \%tables, $group));
	};
	my $error = $@;
	restart('2GB');
	rmdir $group if $group;
	die $error if !$done;
	return @rows;
}

sub peak_private_memory
{
	my ($table, $rows) = @_;

	return sql("SET max_parallel_workers_per_gather = 0; SELECT sum(length(line)) FROM $table \\g /dev/null
		SELECT count(line) FROM generate_series(1, 20000) g, LATERAL (SELECT line FROM $table
			WHERE id = 1 + abs(hashint4(g) % $rows) OFFSET 0) r \\g /dev/null
		SELECT substring(pg_read_file('/proc/self/status') FROM 'RssAnon:\\s*(\\d+)')::float8 / 1024");
}

sub growth
{
	my @sizes = qw(small large);
	my %rows = (small => $option{rows}, large => 10 * $option{rows});
	my %table = (small => loaded('securekv', 'read'), large => large('securekv'));
	my $per_size = sub {
		my ($title, $unit, $measure, $rounds) = @_;

		return row($title, $unit, compare(\@sizes, $measure, $rounds // 3));
	};

	timed("SELECT count(line) FROM $_") for values %table;
	return (
		$per_size->('COPY in key order', 'us/row', sub {
			create('securekv', 'loading');
			my $seconds = timed(load_statement('securekv', 'loading', source('ordered', $rows{ $_[0] })));
			drop('loading');
			return 1e6 * $seconds / $rows{ $_[0] };
		}, 1),
		$per_size->('get by key', 'us/get', sub {
			2e6 / pgbench(script => get_script('securekv', $table{ $_[0] }), rows => $rows{ $_[0] });
		}),
		$per_size->('full scan', 'us/row', sub {
			1e6 * timed("SELECT sum(octet_length(line)) FROM $table{$_[0]}", 'SET max_parallel_workers_per_gather = 0') / $rows{ $_[0] };
		}),
		$per_size->("a backend's private memory after a scan and gets", 'MB', sub {
			peak_private_memory($table{ $_[0] }, $rows{ $_[0] });
		}, 1));
}

# Each size has a database to itself, since a rekey visits every file of one.
sub rekey
{
	my %rows = (small => $option{rows} / 10, large => 10 * $option{rows});
	my %share;
	my $victim = 0;

	for my $size (keys %rows)
	{
		my $file = source('ordered', $rows{$size});

		sql("CREATE DATABASE $size");
		local $ENV{PGDATABASE} = $size;
		sql('CREATE EXTENSION securekv');
		create('securekv', 't');
		sql("COPY t FROM '$file'; CREATE INDEX ON t (visitor); VACUUM ANALYZE t; SELECT securekv_rekey(); CHECKPOINT");
		$share{$size} = summary(sql("SELECT 100.0 * sum(nodes) * 8192 / pg_relation_size(min(reltoastrelid)::regclass)
			FROM pg_class, securekv_cascade('t') WHERE oid = 't'::regclass"));
	}
	my $times = compare(
		[qw(small large)],
		sub {
			local $ENV{PGDATABASE} = $_[0];
			my $id = 1 + ($victim += 7919) % $rows{ $_[0] };

			return 1000 * timed('SELECT securekv_rekey()', "DELETE FROM t WHERE id = $id");
		},
		4 * $option{rounds});
	sql("DROP DATABASE $_ (FORCE)") for keys %rows;
	return (row('rekey after one delete', 'ms', $times, ceiling => 2), row("key pages' share of the companion", '%', \%share));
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
