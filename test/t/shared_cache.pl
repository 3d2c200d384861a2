# The shared cache: it changes no result, and a lock or a rekey leaves nothing in it (C1, C2).
use strict;
use warnings;

use List::Util qw(pairs);
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Maintain qw(:all);
use Test::More;

plan skip_all => 'needs /proc' if !-e '/proc/self/smaps';

my $BY_INDEX = 'SET enable_seqscan = off; SET securekv.enable_packscan = off;';
my $node = new_node('main', conf => <<~'END');
	autovacuum = off
	jit = off
	allow_in_place_tablespaces = on
	securekv.shared_cache_size = 8MB
	securekv.object_cache_size = 0
	END

# A backend searches its own shared mappings that are left out of core dumps.
$node->safe_psql('postgres', <<~'END');
	CREATE FUNCTION holds(value bytea) RETURNS boolean LANGUAGE sql AS $$
		SELECT bool_or(position(value IN pg_read_binary_file('/proc/self/mem', low, high - low)) > 0)
		FROM regexp_split_to_table(pg_read_file('/proc/self/smaps'), '\n(?=[0-9a-f]+-)') mapping,
			regexp_match(mapping, '^(\w+)-(\w+) rw-s .*VmFlags:.* dd') bounds,
			LATERAL (SELECT ('x' || lpad(bounds[1], 16, '0'))::bit(64)::int8, ('x' || lpad(bounds[2], 16, '0'))::bit(64)::int8) b(low, high)
		WHERE bounds IS NOT NULL $$;
	CREATE FUNCTION cached(value text) RETURNS boolean RETURN holds(convert_to(value, 'UTF8'));
	CREATE EXTENSION pageinspect;
	END

sub cached
{
	my ($server, $value) = @_;
	return $server->safe_psql('postgres', "SELECT cached('$value')") eq 't';
}

# Each run has a session of its own, and so no private copy.  The last one's output is given.
sub thrice
{
	my ($server, $sql, $database) = @_;
	return (map { $server->safe_psql($database // 'postgres', $sql) } 1 .. 3)[-1];
}

# With no codec there are no sections to cache, so what is found of "plain" is a cached row.
sub make
{
	my ($name, $codec) = @_;

	$node->safe_psql('postgres', <<~"END");
		CREATE TABLE $name (id int PRIMARY KEY, n int, v text, extra text) USING securekv WITH (codec = $codec, pack_size = 4096);
		INSERT INTO $name SELECT i, i, '$name-' || i || repeat('.', 100), '$name-extra-' || i FROM generate_series(1, 2000) i;
		CREATE INDEX ON $name (n);
		END
	return;
}

sub warm
{
	my ($server, $n) = @_;

	thrice($server, "SELECT max(v), max(extra) FROM packed; $BY_INDEX SELECT v FROM plain WHERE n = $n");
	return;
}

sub found
{
	my ($server, $n) = @_;
	return join q{ }, grep { cached($server, "$_-$n.") } qw(packed plain);
}

# A standby's worker may be in the middle of a wipe.
sub comes_in
{
	my ($server, $n) = @_;
	return wait_until(sub { warm($server, $n); found($server, $n) eq 'packed plain' });
}

make('packed', 'zstd');
make('plain', 'none');
$node->safe_psql('postgres', "SELECT max(v) FROM packed; $BY_INDEX SELECT v FROM plain WHERE n = 500");
is(found($node, 500), q{}, 'what is read once is not kept');
warm($node, 500);
is(found($node, 500), 'packed plain', 'sections and rows that are read again are, out of core dumps');

$node->safe_psql('postgres', 'SELECT securekv_lock()');
is(found($node, 500), q{}, 'a lock wipes them');
fails_like($node, $_, qr/key is locked/) for 'SELECT v FROM packed WHERE id = 500', "$BY_INDEX SELECT v FROM plain WHERE n = 500";
$node->safe_psql('postgres', 'SELECT securekv_unlock()');

# The second standby keeps its old key, but must not keep the rows.
my %servers = (
	primary => $node,
	standby => copy_node($node, 'standby', standby => 1, start => 1, conf => $WORKERS),
	'standby with a backup window' =>
	  copy_node($node, 'window', standby => 1, start => 1, conf => "${WORKERS}securekv.backup_window = '1d'"));
ok(comes_in($servers{$_}, 500), "control: the $_ has the row") for sort keys %servers;
$node->safe_psql('postgres', "DELETE FROM $_ WHERE id = 500") for qw(packed plain);
rekey($node);
is(found($node, 500), q{}, 'a rekey wipes it');
for my $name (grep { $_ ne 'primary' } sort keys %servers)
{
	my $standby = $servers{$name};

	$node->wait_for_catchup($standby);
	ok(wait_until(sub { found($standby, 500) eq q{} }), "on the $name too");
	ok(comes_in($standby, 501) && found($standby, 500) eq q{}, 'where only its neighbour comes back');
	$standby->stop;
}

warm($node, 600);
ok(cached($node, "$_-extra-600"), "control: a column of $_ is cached") for qw(packed plain);
$node->safe_psql('postgres', "ALTER TABLE $_ DROP extra; ALTER TABLE $_ ADD extra text DEFAULT 'new'") for qw(packed plain);
is($node->safe_psql('postgres', "$BY_INDEX SELECT extra FROM plain WHERE n = 600"), 'new', 'a cached row follows its table\'s columns');
rekey($node);
warm($node, 600);
ok(!cached($node, "$_-extra-600"), 'a rekey wipes a dropped column') for qw(packed plain);

# A cursor has the image of a leaf from before the purge, and opens the deleted row's pack after the wipe.
for my $rekeyed (0, 1)
{
	my $name = "late$rekeyed";

	make($name, 'zstd');
	$node->safe_psql('postgres', "DELETE FROM $name WHERE id = 100");
	my @sessions = map { session($node, "BEGIN; DECLARE c CURSOR FOR SELECT v FROM $name; FETCH c") } 1 .. 2;
	is(rekey($node)->{rows_erased}, 2, 'a rekey goes on beside open cursors') if $rekeyed;
	$_->query_safe('MOVE ALL c; COMMIT') for @sessions;
	$_->quit for @sessions;
	is(!!cached($node, "$name-100."), !$rekeyed, $rekeyed ? 'which cannot put the erased row back' : 'control: cursors share what they open');
}

$node->safe_psql('postgres', <<~"END");
	CREATE TEMP TABLE own (id int PRIMARY KEY, v text) USING securekv;
	INSERT INTO own SELECT i, 'own-' || i || repeat('.', 100) FROM generate_series(1, 20000) i;
	SELECT max(v) FROM own; SELECT max(v) FROM own; $BY_INDEX
	SELECT v FROM own WHERE id IN (7, 7000); SELECT v FROM own WHERE id IN (7, 7000);
	END
ok(!cached($node, 'own-7.'), 'a temporary table shares nothing');

# A page's key is kept after the start of its file's id and its key id, which the root of the row tree shows.
sub key_name
{
	my ($table) = @_;
	return "(SELECT substr(p, 49, 8) || substr(p, 65, 8) FROM pg_class, get_raw_page(reltoastrelid::regclass::text, 1) p WHERE relname = '$table')";
}

$node->safe_psql('postgres', 'CREATE TABLE keyed (id int) USING securekv; INSERT INTO keyed VALUES (1)');
for my $event (pairs 'a lock' => 'SELECT securekv_lock(); SELECT securekv_unlock()', 'a rekey' => 'SELECT securekv_rekey()',
	'the rewriting of its page' => 'INSERT INTO keyed SELECT generate_series(1, 1000)')
{
	my $name = $node->safe_psql('postgres', 'TABLE keyed \g /dev/null' . "\nSELECT " . key_name('keyed'));

	is($node->safe_psql('postgres', "SELECT holds('$name')"), 't', 'control: the key of a page is shared');
	$node->safe_psql('postgres', $event->value);
	is($node->safe_psql('postgres', "SELECT holds('$name')"), 'f', $event->key . ' wipes it');
}
is($node->safe_psql('postgres', 'CREATE TEMP TABLE own USING securekv AS SELECT 1; TABLE own; SELECT holds(' . key_name('own') . ')'),
	"1\nf", 'that of a temporary table is not');

# Copies of a file have its id, and give the same row ids and places to other rows.
my $add = sub { "INSERT INTO t SELECT i, '$_[0]-' || i FROM generate_series(11, 20) i;" };
my $get = "$BY_INDEX SELECT v FROM t WHERE id = 15;";
$node->safe_psql('postgres', 'CREATE DATABASE origin');
$node->safe_psql('origin', q{CREATE EXTENSION securekv; CREATE TABLE t (id int PRIMARY KEY, v text) USING securekv;
	INSERT INTO t VALUES (1, 'common')});
$node->safe_psql('postgres', "CREATE DATABASE $_ TEMPLATE origin") for qw(one two);
$node->safe_psql($_, $add->($_)) for qw(one two);
is(thrice($node, $get, $_), "$_-15", "clone $_ gets its own row") for qw(one two);
$node->safe_psql('one', 'SELECT securekv_lock()');
is(join(q{ }, grep { cached($node, "$_-15") } qw(one two)), 'two', 'a lock wipes one database alone');

$node->safe_psql('postgres', q{CREATE TABLESPACE other LOCATION ''; CREATE TABLE far (id int PRIMARY KEY) USING securekv; INSERT INTO far VALUES (1)});

# A read of another table makes the session let go of its last pack.
my $away = 'SELECT FROM far WHERE id = 1;';
$node->safe_psql('postgres', q{CREATE TABLE t (id int PRIMARY KEY, v text) USING securekv; INSERT INTO t VALUES (1, 'common')});
$node->restart;
$node->safe_psql('postgres', 'BEGIN; ALTER TABLE t SET TABLESPACE other;' . $add->('undone') . "$away $get" x 3 . 'ROLLBACK');
ok(cached($node, 'undone-15'), 'control: a row of a moved table is cached');
$node->safe_psql('postgres', $add->('kept'));
is($node->safe_psql('postgres', $get), 'kept-15', 'and not taken for the one that has its row id after a rollback');

# A crash may leave a record half written.
$node->append_conf('postgresql.conf', 'restart_after_crash = on');
$node->restart;
warm($node, 700);
is(found($node, 700), 'packed plain', 'control: the cache is filled before a crash');
my $victim = session($node);
my $logged = -s $node->logfile;
kill KILL => $victim->{pid};
$node->wait_for_log(qr/reinitializing.*ready to accept connections/s, $logged);
$victim->{run}->kill_kill;
is(found($node, 700), q{}, 'and empty after it');

# Far more is read than fits, beside writers, purges and wipes.
$node->append_conf('postgresql.conf', "securekv.shared_cache_size = 128kB\nsecurekv.cache_size = 64kB");
$node->restart;
make_twins($node, 'churn', 3000, with => 'pack_size = 2048');
my $compare = sub {
	my $digest = "(SELECT sum(hashtext(r::text)) FROM %t r WHERE $_[0])";

	return 'SELECT 1 / (' . ($digest =~ s/%t/churn/r) . ' IS NOT DISTINCT FROM ' . ($digest =~ s/%t/churn_twin/r) . ')::int;' . "\n";
};
my $change = join q{}, map { "UPDATE $_ SET pad = repeat(md5(:r::text), 1 + :r % 40) WHERE id = :id;\n" } qw(churn churn_twin);
$node->pgbench(
	'-n -c4 -t150 --random-seed=7', 0, [qr/number of failed transactions: 0 /], [qr/\A(?!.*error)/s],
	'results are heap\'s under eviction',
	{
		'cache-rows@10' => "\\set v random(10, 29)\nSET enable_seqscan = off; SET securekv.enable_packscan = off;\n"
		  . $compare->(q{v BETWEEN :v::text AND :v || 'f'}) x 3 . 'RESET ALL;',
		'cache-ranges@10' => "\\set id random(1, 2800)\n" . $compare->('id BETWEEN :id AND :id + 200') x 3,
		'cache-writes@20' => "\\set id random(1, 3000)\n\\set r random(1, 100000)\nBEGIN;\n${change}COMMIT;",
		'cache-upkeep@1' => "\\if :client_id = 0\nVACUUM churn;\nSELECT securekv_rekey('3min');\n\\endif"
	});
is_sound($node, 'churn', 'and the table is sound');

$node->append_conf('postgresql.conf', 'securekv.shared_cache_size = 0');
$node->restart;
warm($node, 700);
is(found($node, 700), q{}, 'the cache can be turned off');

done_testing();
