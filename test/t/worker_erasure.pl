# The erasures that the worker does unasked: secure deletes, the interval, retention and clones.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Maintain qw(:all);
use Test::More;

my $node = new_node('erasure', conf => 'autovacuum = off');
make_twins($node, 't', 300);

sub store
{
	return (split /[|]/, keys_of($node))[1];
}

sub erased_since
{
	my ($generation, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)

	return eventually($node, <<~"END", $name);
		SELECT store_generation > $generation AND (SELECT sum(pending_erasure) FROM securekv_tables) = 0
			AND NOT EXISTS (SELECT FROM securekv_erasure_requests WHERE horizon > 0) FROM securekv_keys
		END
}

sub secure_delete
{
	my ($id, $end) = @_;

	$node->safe_psql('postgres',
		"BEGIN; SELECT securekv_secure_delete('t', $id); DELETE FROM t_twin WHERE id = $id; " . ($end // 'COMMIT'));
	return;
}

# Waits for the worker to have made a whole visit: it takes two merges to be sure of that.
$node->safe_psql('postgres', 'CREATE TABLE tick (id int) USING securekv WITH (mode = append)');
sub await_visit
{
	foreach (1, 2)
	{
		$node->safe_psql('postgres', 'INSERT INTO tick SELECT generate_series(1, 20)');
		wait_until(sub { $node->safe_psql('postgres', q{SELECT unmerged_rows FROM securekv_tables WHERE relation = 'tick'::regclass}) == 0 })
		  or BAIL_OUT('no worker came');
	}
	return;
}

# A request made while no worker runs outlives a crash.
my $generation = store();
secure_delete(1);
$node->append_conf('postgresql.conf', "securekv.max_workers = 2\nsecurekv.epoch_length = 1h");
crash_and_restart($node);
erased_since($generation, 'a secure delete is erased after a crash');

$generation = store();
secure_delete(2);
erased_since($generation, 'and, on a running server, without waiting for the epoch');

configure($node, 'securekv.fault' => 'rekey-generation:crash');
$generation = store();
$node->psql('postgres', q{BEGIN; SELECT securekv_secure_delete('t', 7); DELETE FROM t_twin WHERE id = 7; COMMIT});
await_crash($node);
$node->append_conf('postgresql.conf', "securekv.fault = ''\nsecurekv.epoch_length = 100ms");
$node->start;
erased_since($generation, 'a worker that dies in its rekey leaves the request standing');

$generation = store();
my $reader = session($node, 'BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
secure_delete(3);
await_visit();
is(keys_of($node), "$generation|$generation", 'no generation is spent while a snapshot needs the row');
$reader->quit;
erased_since($generation, 'it is erased when that has ended');

$generation = store();
secure_delete(4, q{PREPARE TRANSACTION 'later'});
await_visit();
$node->safe_psql('postgres', q{COMMIT PREPARED 'later'});
erased_since($generation, 'a prepared secure delete is erased after its commit');

$generation = store();
secure_delete(5, 'ROLLBACK');
on_twins($node, 't', 'DELETE FROM %t WHERE id = 6');
await_visit();
is(store(), $generation, 'neither a rolled-back one nor a plain DELETE causes a rekey');

# The interval.
configure($node, 'securekv.rekey_interval' => '1s');
erased_since($generation, 'with an interval, a plain DELETE is erased');
foreach my $sql ('ALTER TABLE doomed DROP COLUMN v', 'TRUNCATE doomed', 'DROP TABLE doomed')
{
	$node->safe_psql('postgres', q{CREATE TABLE IF NOT EXISTS doomed USING securekv AS SELECT 1 AS id, 'v' AS v});
	$generation = store();
	$node->safe_psql('postgres', $sql);
	erased_since($generation, "and so is what $sql leaves");
}
$generation = store();
$node->safe_psql('postgres', q{SELECT pg_sleep_until(last_rekey + '1.1s') FROM securekv_keys});
await_visit();
is(store(), $generation, 'inserts and merges alone cause no rekey');
configure($node, 'securekv.rekey_interval' => '0');

# Retention.
$node->safe_psql('postgres', <<~'END');
	CREATE ROLE keeper;
	GRANT CREATE ON SCHEMA public TO keeper;
	SET ROLE keeper;
	CREATE TABLE "old news" (id int PRIMARY KEY, "seen at" timestamptz) USING securekv;
	CREATE TABLE remarks (id int REFERENCES "old news" ON DELETE CASCADE) USING securekv;
	CREATE TABLE witness (who name) USING heap;
	CREATE FUNCTION testify() RETURNS trigger LANGUAGE plpgsql
		AS 'BEGIN INSERT INTO witness VALUES (current_user); RETURN NULL; END';
	CREATE CONSTRAINT TRIGGER late AFTER DELETE ON "old news" INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION testify();
	INSERT INTO "old news" VALUES (1, now() - interval '3 days'), (2, now()), (3, NULL);
	INSERT INTO remarks VALUES (1), (2);

	CREATE TABLE stubborn (day date) USING securekv WITH (retain = '1 day', retain_column = day);
	CREATE FUNCTION rise() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RESET ROLE; RETURN NULL; END';
	CREATE TRIGGER rise AFTER DELETE ON stubborn FOR EACH ROW EXECUTE FUNCTION rise();
	INSERT INTO stubborn VALUES ('2000-01-01');
	END
ok(wait_until(sub { $node->log_contains('cannot set parameter "role"') }), 'a trigger cannot shed the owner\'s identity');
$node->safe_psql('postgres', 'DROP TRIGGER rise ON stubborn');
eventually($node, 'SELECT count(*) = 0 FROM stubborn', 'retention goes on once the error is mended');
$node->safe_psql('postgres', 'DROP TABLE stubborn');
await_visit();

$node->safe_psql('postgres', q{ALTER TABLE "old news" SET (retain = '2 days', retain_column = '"seen at"')});
eventually($node, q{SELECT array_agg(id ORDER BY id) = '{2,3}' FROM "old news"}, 'expired rows are deleted, and no others');
is($node->safe_psql('postgres', 'TABLE witness; TABLE remarks'), "keeper\n2", 'as the owner, with triggers and foreign keys');
$node->safe_psql('postgres', q{ALTER TABLE "old news" SET (retain = '1 s'); UPDATE "old news" SET "seen at" = now()});
eventually($node, 'SELECT count(*) = 0 FROM "old news"', 'rows expire though nothing is written');

$node->safe_psql('postgres', <<~'END');
	CREATE TABLE parted (day date) PARTITION BY RANGE (day) USING securekv WITH (retain = '1 year', retain_column = day);
	CREATE TABLE part PARTITION OF parted DEFAULT;
	INSERT INTO parted VALUES ('2000-01-01'), ('infinity');
	END
eventually($node, q{SELECT array_agg(day) = '{infinity}' FROM parted}, 'partitions follow their parent\'s retention');

# A clone stops sharing its template's key.
$node->safe_psql('template1', 'CREATE DATABASE clone TEMPLATE postgres');
$generation = store();
eventually($node, "SELECT store_generation > $generation FROM securekv_keys", 'a clone is rekeyed unasked', 'clone');
rekey($node);
is($node->safe_psql('postgres', 'SELECT kept_by FROM securekv_keys'), q{}, 'and then holds up no erasure in its template');

crash_and_restart($node);
is_sound($node, 't', 'the table is sound');
is($node->safe_psql('clone', 'SELECT count(*) FROM (TABLE t INTERSECT TABLE t_twin) s'), 294, 'and so is its clone');
done_testing();
