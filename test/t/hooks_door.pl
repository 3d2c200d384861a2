# Statements learn in time that a table has become ours, though each session remembers that it was not.
use strict;
use warnings;

use SecureKV qw(:all);
use Test::More;

my $node = new_node('door');
my $upsert = 'INSERT INTO tree VALUES (%d, 0) ON CONFLICT (id) DO UPDATE SET n = tree.n + 1';

sub sql
{
	my ($sql) = @_;
	return $node->safe_psql('postgres', $sql);
}

sub plant
{
	return sql(<<~'END');
		DROP TABLE IF EXISTS tree;
		CREATE TABLE tree (id int PRIMARY KEY, n int) PARTITION BY LIST (id);
		CREATE TABLE branch PARTITION OF tree DEFAULT PARTITION BY LIST (id);
		CREATE TABLE leaf PARTITION OF branch FOR VALUES IN (1);
		END
}

# Starts a session, and returns once it waits for a lock.
sub blocked
{
	my ($name, @commands) = @_;
	my %session = (output => q{});

	$session{run} = IPC::Run::start(
		[ 'psql', '-XAtq', $node->connstr('postgres') . " application_name=$name", map { ('-c', $_) } @commands ],
		'>&', \$session{output});
	$node->poll_query_until('postgres',
		"SELECT count(*) = 1 FROM pg_stat_activity WHERE application_name = '$name' AND wait_event_type = 'Lock'")
	  or BAIL_OUT("$name never waited");
	return \%session;
}

my ($one, $two) = map { sprintf $upsert, $_ } 1, 2;

plant();
is(sql("$one; ALTER TABLE leaf SET ACCESS METHOD securekv; $one; TABLE tree"), '1|1', 'a leaf is converted');

plant();
is(sql("$one; CREATE TABLE other PARTITION OF branch FOR VALUES IN (2) USING securekv; $two; $two; TABLE other"),
	'2|1', 'a leaf is added two levels down');

plant();
sql(q{CREATE TABLE gate (); BEGIN; LOCK gate; PREPARE TRANSACTION 'gate'});
my $writer = blocked('writer', $one, 'TABLE gate', $one, 'TABLE tree');
sql(q{BEGIN; ALTER TABLE leaf SET ACCESS METHOD securekv; PREPARE TRANSACTION 'conversion'});
sql(q{COMMIT PREPARED 'gate'});
$node->poll_query_until('postgres', q{SELECT count(*) = 1 FROM pg_locks WHERE NOT granted AND relation = 'leaf'::regclass});
sql(q{COMMIT PREPARED 'conversion'});
$writer->{run}->finish;
is($writer->{output}, "1|1\n", 'an upsert that waited for the conversion of its partition');

sql(<<~'END');
	CREATE FUNCTION reading_rekey() RETURNS bigint LANGUAGE sql STABLE
		AS 'SELECT (securekv_rekey()).generation + count(*) FROM pg_class, generate_series(1, 2)';
	END
like(sql('SELECT reading_rekey()'), qr/^\d+$/, 'a query under the caller\'s own snapshot keeps it through a rekey');

done_testing;
