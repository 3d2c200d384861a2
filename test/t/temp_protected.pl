# securekv.temp_files = protected: a statement spills only where nothing is left on a disk.
use strict;
use warnings;

use File::Path qw(make_path remove_tree);
use File::Temp qw(tempdir);
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Logical qw($LOGICAL make_slot);
use SecureKV::Maintain qw(configure session);
use Test::More;

plan skip_all => 'needs /dev/shm in memory, and the tests on a disk'
  if (run_command([ qw(stat -f -c %T /dev/shm), $ENV{TESTDATADIR} ]))[0] !~ /\Atmpfs\n(?!tmpfs|ramfs)/;

# Stand-ins for what the kernel says of swap, which a test cannot change.
my $kernel = $ENV{SKV_KERNEL_FILES} = PostgreSQL::Test::Utils::tempdir;    ## no critic (RequireLocalizedPunctuationVars)

sub kernel_says
{
	my ($path, $text) = @_;

	make_path("$kernel/$path" =~ s{/[^/]*$}{}r);
	unlink "$kernel/$path";
	append_to_file("$kernel/$path", $text);
	return;
}

sub swap_is
{
	my @devices = @_;
	return kernel_says('proc/swaps', join q{}, map { "$_\tpartition\t1\t0\t-2\n" } 'Filename', @devices);
}

swap_is();
my $node = new_node('main', conf => "$LOGICAL\nwork_mem = 64kB\nlog_temp_files = 0\nautovacuum = off");
my $memory = tempdir('securekv_XXXX', DIR => '/dev/shm', CLEANUP => 1);
my $disk = PostgreSQL::Test::Utils::tempdir;
my $directory = $node->data_dir . '/base/pgsql_tmp';

sub sql { return $node->safe_psql('postgres', shift) }

make_slot($node, 'plain');
sql(<<~"END");
	CREATE TABLESPACE disk LOCATION '$disk';
	CREATE TABLE h USING heap AS SELECT k, 'heap-' || md5(k::text) AS v FROM generate_series(1, 8000) k;
	SELECT pg_current_wal_lsn() AS lsn \\gset
	CREATE TABLE heap_end AS SELECT :'lsn'::pg_lsn;
	CREATE TABLE t (k int PRIMARY KEY, v text) USING securekv WITH (codec = none, logical = on);
	INSERT INTO t SELECT k, 'secret-' || md5(k::text) FROM generate_series(1, 8000) k;
	CREATE FUNCTION sorted() RETURNS text LANGUAGE plpgsql SET temp_tablespaces = disk
		AS 'BEGIN RETURN (SELECT v FROM t ORDER BY v OFFSET 7999); END';
	VACUUM ANALYZE t;
	END

my $sort = 'SELECT v FROM t ORDER BY v OFFSET 7999';
my %spills = (
	'a sort' => $sort,
	'a held cursor' => 'DECLARE c CURSOR WITH HOLD FOR TABLE t',
	'a parallel worker' => "SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0;
		SET parallel_leader_participation = off; $sort",
	'a decoding function' => q{SELECT count(*) FROM pg_logical_slot_peek_changes('plain', NULL, NULL)});

sub spills
{
	my ($sql, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)
	my $logged = -s $node->logfile;

	# A file is logged when it is closed.
	return like(sql_error($node, "$sql; CLOSE ALL") || slurp_file($node->logfile, $logged), qr/LOG: +temporary file: .* size [1-9]/, $name);
}

sub is_refused
{
	my ($sql, $why, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)

	return fails_like($node, $sql, qr/cannot write temporary files.*$why/s, $name);
}

sub health
{
	return sql(q{SELECT severity || ': ' || problem FROM securekv_health() WHERE subject = 'temporary files'});
}

# Whether a held cursor's rows lie in a file that is not in memory.
sub leaks_to_disk
{
	my $session = session($node, $spills{'a held cursor'});
	my $found = grep { -f && (stat)[0] != (stat $memory)[0] && slurp_file($_) =~ /secret-/ } glob "$directory/*";

	$session->quit;
	return $found;
}

ok(leaks_to_disk(), 'by default a spill is plaintext on the disk');
like(health(), qr/^(?:warning|notice): .*unprotected.*base\/pgsql_tmp/, 'which securekv_health() reports');

configure($node, 'securekv.temp_files' => 'deny');
is_refused($spills{'a decoding function'}, 'is "deny"', 'deny covers the decoding functions');
spills(q{SELECT count(*) FROM pg_logical_slot_peek_changes('plain', (TABLE heap_end), NULL)}, 'unless they meet only heap');
is(health(), q{}, 'and leaves nothing to report');

configure($node, 'securekv.temp_files' => 'protected');
is_refused($spills{$_}, 'base/pgsql_tmp" is neither in memory', "on a disk, protected refuses $_") for sort keys %spills;
spills('SELECT v FROM h ORDER BY v OFFSET 7999', 'but not a sort of heap');
like(health(), qr/^warning: Statements that must spill fail/, 'securekv_health() says so');

# A tablespace in memory is not enough: held cursors ignore it, and other files fall back.
mkdir "$memory/space" or BAIL_OUT("cannot make a directory: $!");
sql("CREATE TABLESPACE memory LOCATION '$memory/space'");
is_refused("SET temp_tablespaces = memory; $spills{$_}", 'base/pgsql_tmp', "a temporary tablespace alone does not allow $_")
  for 'a sort', 'a held cursor';

my ($recipe) = slurp_file('doc/security.md') =~ /^[#]+[ ]Temporary[ ]files\n.*?^```sh\n(.*?)^```/msx;
sub follow_recipe
{
	local $ENV{PGDATA} = $node->data_dir;
	local @ENV{qw(PGHOST PGPORT)} = ($node->host, $node->port);

	return system_or_bail('sh', '-ec', $recipe =~ s{/dev/shm/}{$memory/}gr);
}
follow_recipe();
spills($spills{$_}, "after the manual's recipe, $_ spills") for sort keys %spills;
is(sql($sort), sql(q{SELECT max('secret-' || substr(v, 6)) FROM h}), 'with the right result');
ok(!leaks_to_disk(), 'and nothing on the disk');
is(health(), q{}, 'or to report');
spills("SET temp_tablespaces = memory; $sort", 'so may a tablespace in memory be used');

my $on_disk = 'pg_tblspc/\d+/.* is neither in memory';
is_refused("SET temp_tablespaces = memory, disk; $sort", $on_disk, 'but not one on a disk');
is_refused('SELECT sorted()', $on_disk, 'nor one that a function sets');
is_refused(q{SELECT v FROM t WHERE set_config('temp_tablespaces', 'disk', true) = 'disk' ORDER BY v OFFSET 7999},
	$on_disk, 'nor one that is set as the query runs');
is_refused(<<~'END', $on_disk, 'nor one in which a file is already open');
	CREATE FUNCTION late() RETURNS SETOF text LANGUAGE plpgsql SET temp_tablespaces = disk AS $$
	BEGIN RETURN QUERY SELECT v FROM h; SET LOCAL temp_tablespaces = ''; RETURN QUERY SELECT v FROM t; END $$;
	SELECT FROM late() LIMIT 0 + 1;
	END
sql('CREATE ROLE reader LOGIN; GRANT SELECT ON t TO reader; ALTER ROLE reader SET temp_tablespaces = disk');
is_refused("\\connect - reader\n$spills{'a parallel worker'}",
	"$on_disk.*parallel worker", 'a worker takes no account of privileges, which its leader may have had');
spills("SET temp_tablespaces = disk; SELECT FROM t LIMIT 1; RESET temp_tablespaces; $sort", 'a later statement is judged afresh');

kernel_says('sys/class/block/dm-1/dm/uuid', "CRYPT-PLAIN-swap\n");
kernel_says('sys/class/block/dm-2/dm/uuid', "CRYPT-LUKS2-0123-swap\n");
kernel_says('sys/class/block/zram1/backing_dev', "/dev/sda3\n");
swap_is('/dev/dm-1', '/dev/zram0');
spills($sort, 'swap under a throwaway key, or in memory, does no harm');
for my $swap (qw(/dev/dm-2 /dev/zram1 /dev/sda2 /swapfile))
{
	swap_is('/dev/dm-1', $swap);
	is_refused($sort, 'may be swapped to disk', "swap on $swap does");
}
my $device = (stat $memory)[0];
kernel_says('proc/self/mountinfo', sprintf "1 1 0:%d / /dev/shm rw - tmpfs tmpfs rw,noswap\n", $device & 0xff | $device >> 12);
spills($sort, 'unless the file system is never swapped');
kernel_says('proc/self/mountinfo', q{});

configure($node, 'securekv.throwaway_volumes' => $memory);
is_refused($sort, 'may be swapped', 'a declared volume counts for nothing where none is mounted');
configure($node, 'securekv.throwaway_volumes' => '/mnt/absent, /dev/shm');
spills($sort, 'and otherwise is trusted');
fails_like($node, q{ALTER SYSTEM SET securekv.throwaway_volumes = 'relative'}, qr/absolute paths/);

# As after a reboot.
$node->stop;
remove_tree(readlink $directory);
$node->start;
fails_like($node, $sort, qr/could not create temporary file/, 'once the directory is gone, nothing falls back to the disk');
like(health(), qr/leads nowhere/, 'and securekv_health() says why');
follow_recipe();
spills($sort, 'the recipe mends that');
sql('DROP TABLESPACE memory');

done_testing();
