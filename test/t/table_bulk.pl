# Nothing can tell that a bulk statement stores its rows in batches: not its own code, nor other sessions.
use strict;
use warnings;

use POSIX qw(mkfifo);
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Maintain qw(:all);
use Test::More;

my $node = new_node('bulk', conf => "autovacuum = off\ndeadlock_timeout = 50ms");
my $directory = PostgreSQL::Test::Utils::tempdir();

sub sql { return $node->safe_psql('postgres', shift) }

# Each method has a schema of its own, with the same names in it.
sub as_in_heap
{
	my ($name, $expected, $run) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)
	my %outcomes;

	for my $method (qw(heap securekv))
	{
		sql("DROP SCHEMA IF EXISTS $method CASCADE; CREATE SCHEMA $method");
		$outcomes{$method} = $run->("SET search_path = $method, public; SET default_table_access_method = $method;");
	}
	like($outcomes{heap}, $expected, "$name, on heap");
	return is($outcomes{securekv}, $outcomes{heap}, $name);
}

sub script_as_in_heap
{
	my ($name, $expected, $script) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)

	return as_in_heap($name, $expected, sub { join q{ }, ($node->psql('postgres', "\\set VERBOSITY sqlstate\n$_[0]\n$script"))[ 1, 2 ] });
}

# A stable function is no proof, since it can call a volatile one.
my $TABLE = <<~'END';
	CREATE TABLE t (id int PRIMARY KEY, n int, pad text);
	CREATE FUNCTION look(key int) RETURNS bool VOLATILE LANGUAGE plpgsql SET enable_seqscan = off SET securekv.enable_packscan = off
		AS 'BEGIN RETURN EXISTS (SELECT pad FROM t WHERE id = key); END';
	CREATE FUNCTION stored(key int) RETURNS bool STABLE LANGUAGE plpgsql AS 'BEGIN RETURN look(key); END';
	END
my $FIRED = <<~'END';
	CREATE TABLE fired (id int);
	CREATE FUNCTION fire() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO fired VALUES (NEW.id); RETURN NULL; END';
	CREATE TRIGGER fire AFTER INSERT ON t FOR EACH ROW WHEN (NEW.id > 250 AND NOT stored(NEW.id + 1)) EXECUTE FUNCTION fire();
	END
my $SCATTERED = q{SELECT g * 7919 % 40009, g, repeat(md5(g::text), 3) FROM generate_series(1, 20000) g};
sql("COPY ($SCATTERED) TO '$directory/scattered'; COPY (SELECT generate_series(1, 300)) TO '$directory/rising'");

my $PARENT = 'CREATE DOMAIN parent AS int CHECK (VALUE IS NULL OR stored(VALUE));';
my $LATE = 'CASE WHEN g > 150 THEN g - 1 END';
script_as_in_heap("a domain finds the parent row, in $_->[0]", qr/^300 $/,
	"$TABLE $PARENT INSERT INTO t SELECT g, $_->[1] FROM generate_series(1, 300) g; SELECT count(*) FROM t;")
  for [ 'a cast' => "($LATE)::parent" ], [ 'an array' => "(CASE WHEN g > 150 THEN format('{%s}', g - 1)::parent[] END)[1]" ],
  [ 'a record' => "(SELECT p FROM json_to_record(json_build_object('p', g - 1)) AS r (p parent) WHERE g > 150)" ];
script_as_in_heap('a built-in function runs a query', qr/^150 $/, <<~"END");
	$TABLE INSERT INTO t (id, pad) SELECT g, CASE WHEN g > 150 THEN query_to_xml('SELECT look(' || g - 1 || ')', false, true, '') END
		FROM generate_series(1, 300) g;
	SELECT count(*) FROM t WHERE pad ~ 'true';
	END
script_as_in_heap('a CHECK sees no later row', qr/^300 $/, <<~"END");
	$TABLE ALTER TABLE t ADD CHECK (id < 150 OR NOT stored(id + 1));
	INSERT INTO t SELECT generate_series(1, 300); SELECT count(*) FROM t;
	END
script_as_in_heap("nor does a trigger's WHEN, in $_->[0]", qr/^50 $/, "$TABLE $FIRED $_->[1]; SELECT count(*) FROM fired;")
  for [ INSERT => 'INSERT INTO t SELECT generate_series(1, 300)' ], [ COPY => "COPY t (id) FROM '$directory/rising'" ];

# COPY's own conditions may run queries while rows are held back, and may catch their errors.
my $SEEN = <<~'END';
	CREATE FUNCTION count_now() RETURNS int VOLATILE LANGUAGE plpgsql AS
		'BEGIN RETURN (SELECT count(*) FROM t); EXCEPTION WHEN OTHERS THEN RETURN 20000; END';
	CREATE FUNCTION seen() RETURNS int STABLE LANGUAGE plpgsql AS 'BEGIN RETURN count_now(); END';
	END
my $COPY = "COPY t FROM '$directory/scattered' WHERE n <> 19500 OR seen() > n - 1001; SELECT count(*) FROM t;";
script_as_in_heap('a nested query finds the backlog', qr/^20000 $/, "$TABLE $SEEN $COPY");
script_as_in_heap('and cannot swallow its duplicate', qr/ERROR:  23505/, "$TABLE $SEEN INSERT INTO t VALUES (18000 * 7919 % 40009); $COPY");

# Sessions that insert keys in one order never deadlock.  The second must hold no key past the one that it waits for.
sub race
{
	my ($name, $create, $first, $second, $then) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)

	return as_in_heap($name, qr/\Afirst: second:ERROR: 23505/, sub {
		my $one = session($node, "$_[0] $create; BEGIN; $first");
		my $other = session($node, "\\set VERBOSITY sqlstate\n$_[0]");

		send_sql($other, $second);
		wait_until(sub { sql("SELECT cardinality(pg_blocking_pids($other->{pid}))") });
		send_sql($one, "$then; COMMIT");
		my $outcome = 'first:' . outcome($one) . ' second:' . (outcome($other) =~ s/.*(?=ERROR)//sr =~ s/ +/ /gr);
		$_->quit for $one, $other;
		return $outcome;
	});
}

sub keys_from { return 'INSERT INTO t SELECT g, g FROM generate_series(' . join(', ', @_) . ') g' }    ## no critic (RequireArgUnpacking)

my $LATER = 'SELECT g, g FROM (SELECT generate_series(-99, 0) UNION ALL SELECT generate_series(1001, 1900)) s (g)';
my @RISING = (keys_from(1, 1100), "INSERT INTO t $LATER", keys_from(1101, 2000));
sql("COPY ($LATER) TO '$directory/later'");
race('the later INSERT gets the duplicate', 'CREATE TABLE t (id int PRIMARY KEY, n int)', @RISING);
race('so does COPY', 'CREATE TABLE t (id int PRIMARY KEY, n int)', $RISING[0], "COPY t FROM '$directory/later'", $RISING[2]);
race("with a rival in $_->[0]", "CREATE TABLE t (id int PRIMARY KEY, n int); $_->[1]", 'INSERT INTO t VALUES (5000, 1001)', @RISING[ 1, 2 ])
  for [ 'another index' => 'CREATE UNIQUE INDEX ON t (n)' ], [ 'a partial index' => 'CREATE UNIQUE INDEX ON t (n) WHERE n > 0' ];
race('with a rival in another partition', 'CREATE TABLE t (id int PRIMARY KEY, n int) PARTITION BY LIST (id);
	CREATE TABLE rest PARTITION OF t DEFAULT; CREATE TABLE one PARTITION OF t FOR VALUES IN (1050)',
	'INSERT INTO t VALUES (1050)', @RISING[ 1, 2 ]);

# A writer comes while a load, fed by its client, holds scattered keys back.
sql('CREATE TABLE fed (id int PRIMARY KEY, n int, pad text) USING securekv');
my $loader = session($node);
mkfifo("$directory/pipe", oct 600) or die "cannot make a pipe: $!\n";
send_sql($loader, "COPY fed FROM '$directory/pipe'");
open my $pipe, '>', "$directory/pipe" or die "cannot open the pipe: $!\n";    ## no critic (RequireBriefOpen)
$pipe->autoflush;
print {$pipe} slurp_file("$directory/scattered");
wait_until(sub { sql('SELECT tuples_processed FROM pg_stat_progress_copy') >= 18000 });
my $writer = session($node, 'BEGIN; INSERT INTO fed VALUES (17000 * 7919 % 40009)');
close $pipe or die "cannot close the pipe: $!\n";
ok(wait_until(sub { sql("SELECT cardinality(pg_blocking_pids($loader->{pid}))") }), 'the load waits for a rival');
send_sql($writer, 'INSERT INTO fed SELECT g * 7919 % 40009 FROM generate_series(17001, 17050) g; ROLLBACK');
is(outcome($writer) . outcome($loader), q{}, 'with none of the keys that the rival goes on to');
is(sql(q{SELECT count(*), (SELECT count(*) FROM securekv_verify('fed')) FROM fed}), '20000|0', 'and then stores every row');

done_testing();
