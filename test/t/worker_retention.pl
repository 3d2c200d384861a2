# Retention deletes every expired row that nothing holds, and none while a restore is unfinished.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Maintain qw(:all);
use Test::More;

my $node = new_node('retention', conf => "autovacuum = off\nwal_level = logical\nmaintenance_work_mem = 1MB");
my $RETAIN = q{retain = '1 day', retain_column = day};

sub sql
{
	my ($sql, $database) = @_;
	return $node->safe_psql($database // 'postgres', $sql);
}

# Returns once the worker has dealt with every table of a database, at least once from now.
sub await_pass
{
	my ($database) = @_;

	for (1 .. 2)
	{
		sql(q{INSERT INTO canary.probe VALUES ('2000-01-01')}, $database);
		wait_until(sub { sql('SELECT count(*) FROM canary.probe', $database) == 0 }) or die "no pass in $database\n";
	}
	return;
}

# Each table has 600 expired rows and one that is not.  Something holds some of them.
my %holds = (
	one_key => [ 1, '23503', 'CREATE TABLE refs AS SELECT 300 AS id; ALTER TABLE refs ADD FOREIGN KEY (id) REFERENCES %t' ],
	deferred_keys => [ 60, '23503', 'CREATE TABLE late (id int PRIMARY KEY REFERENCES %t INITIALLY DEFERRED);
		INSERT INTO late SELECT generate_series(10, 600, 10)' ],
	raising => [ 6, 'P0001', 'CREATE TRIGGER hold BEFORE DELETE ON %t FOR EACH ROW WHEN (OLD.id % 100 = 0) EXECUTE FUNCTION refuse()' ],
	skipping => [ 300, q{}, 'CREATE TRIGGER hold BEFORE DELETE ON %t FOR EACH ROW WHEN (OLD.id % 2 = 0) EXECUTE FUNCTION skip()' ],
	ruled => [ 5, q{}, 'CREATE RULE hold AS ON DELETE TO %t WHERE OLD.id <= 5 DO INSTEAD NOTHING' ],
	policed => [ 7, q{}, 'ALTER TABLE %t ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
		CREATE POLICY see ON %t FOR SELECT USING (id > 3); CREATE POLICY hold ON %t FOR DELETE USING (id > 7)' ],
	never_updated => [ 0, q{}, 'REVOKE UPDATE ON %t FROM keeper' ],
	forbidden => [ 600, '42501', 'REVOKE DELETE ON %t FROM keeper' ],
	chained_up => [ 1, '23503', 'ALTER TABLE %t ADD FOREIGN KEY (prior) REFERENCES %t; UPDATE %t SET prior = id - 1 WHERE id > 1;
		UPDATE %t SET prior = 1 WHERE id = 601' ],
	chained_down => [ 1, '23503', 'ALTER TABLE %t ADD FOREIGN KEY (prior) REFERENCES %t; UPDATE %t SET prior = id + 1 WHERE id < 600;
		UPDATE %t SET prior = 600 WHERE id = 601' ],
	locked => [ 2, '55P03', 'CREATE TABLE children (id int REFERENCES %t ON DELETE CASCADE); INSERT INTO children VALUES (7), (8)' ]);
sql(<<~'END');
	CREATE ROLE keeper;
	CREATE ROLE watcher IN ROLE pg_monitor;
	CREATE ROLE stranger;
	GRANT CREATE ON SCHEMA public TO keeper;
	CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'row % is held', OLD.id; END $$;
	CREATE FUNCTION skip() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
	END
sql(join q{}, map { <<~"END" =~ s/%t/$_/gr } sort keys %holds);
	SET ROLE keeper;
	CREATE TABLE %t (id int PRIMARY KEY, day date, prior int) USING securekv;
	CREATE INDEX ON %t (prior);
	INSERT INTO %t SELECT g, CASE WHEN g <= 600 THEN date '2000-01-01' ELSE 'infinity' END FROM generate_series(1, 601) g;
	$holds{$_}[2];
	ALTER TABLE %t SET ($RETAIN);
	END
my $locker = session($node, 'BEGIN; SELECT FROM locked WHERE id = 9 FOR KEY SHARE; SELECT FROM children WHERE id = 7 FOR SHARE');
like(sql(q{SELECT problem FROM securekv_health() WHERE subject = 'public.ruled'}), qr/waiting for a worker/, 'retention with no worker is reported');

configure($node, 'securekv.max_workers' => 2, 'securekv.epoch_length' => '100ms');
for my $name (sort keys %holds)
{
	my ($held, $state) = @{ $holds{$name} };

	eventually($node, <<~"END", "$name: $held rows are held, and the rest expire");
		SELECT held_rows = $held AND coalesce(last_sqlstate, '') = '$state' AND last_pass IS NOT NULL
			AND (SELECT count(*) FROM $name) = $held + 1 FROM securekv_retention WHERE relation = '$name'::regclass
		END
}
is(sql('SELECT array_agg(id ORDER BY id) FROM raising'), '{100,200,300,400,500,600,601}', 'those that are left are the held ones');
my $error = q{SELECT last_sqlstate, last_error ~ 'row \d+ is held' FROM securekv_retention WHERE relation = 'raising'::regclass};
is(sql("SET ROLE $_->[0]; $error"), $_->[1], "what $_->[0] sees of an error") for [ keeper => 'P0001|t' ], [ watcher => 'P0001|' ], [ stranger => q{} ];
is(sql(q{SELECT problem FROM securekv_health() WHERE subject = 'public.raising'}),
	q{Retention's last pass left 6 expired rows, after error P0001.}, 'held rows are reported, with no value');

$locker->quit;
sql('DELETE FROM refs');
eventually($node, q{SELECT bool_and(held_rows = 0 AND last_error IS NULL) FROM securekv_retention WHERE relation::text IN ('locked', 'one_key')},
	'rows expire once they are let go');
sql('DROP TABLE refs, late, children, ' . join(', ', sort keys %holds) . ' CASCADE');

# More rows are held than a batch has, and more have expired than memory can list.
sql(<<~"END");
	CREATE TABLE many (id int, day date) USING securekv;
	INSERT INTO many SELECT g, '2000-01-01' FROM generate_series(1, 140000) g;
	CREATE RULE hold AS ON DELETE TO many WHERE OLD.id > 80000 DO INSTEAD NOTHING;
	ALTER TABLE many SET ($RETAIN);
	END
eventually($node, q{SELECT held_rows = 60000 AND (SELECT min(id) FROM many) = 80001 FROM securekv_retention}, 'however many rows are held');
sql('DROP TABLE many');

# The source of the restores has only held rows, and a trigger that needs another table's.
sql(<<~"END");
	CREATE TABLE t (id int PRIMARY KEY, day date) USING securekv;
	CREATE TABLE z_refs (id int PRIMARY KEY REFERENCES t);
	CREATE TABLE z_holds (id int PRIMARY KEY);
	CREATE FUNCTION hold() RETURNS trigger LANGUAGE plpgsql
		AS 'BEGIN RETURN CASE WHEN OLD.id NOT IN (TABLE public.z_holds) THEN OLD END; END';
	CREATE TRIGGER hold BEFORE DELETE ON t FOR EACH ROW EXECUTE FUNCTION hold();
	INSERT INTO t SELECT g, '2000-01-01' FROM generate_series(1, 30) g;
	INSERT INTO z_refs SELECT generate_series(1, 3);
	INSERT INTO z_holds SELECT generate_series(4, 30);
	ALTER TABLE t SET ($RETAIN);
	END
my $dump = PostgreSQL::Test::Utils::tempdir() . '/dump';
system_or_bail('pg_dump', '-Fc', '-f', $dump, $node->connstr('postgres'));

# A superuser's restore would hold up the probe's retention too.
sql(<<~"END", 'template1');
	CREATE EXTENSION securekv;
	GRANT CREATE ON SCHEMA public TO keeper;
	CREATE SCHEMA canary;
	CREATE TABLE canary.probe (day date) USING securekv WITH ($RETAIN);
	END
my @RESTORE = ('pg_restore', '--role=keeper', '--no-owner', '--no-acl', '--schema=public', '--exit-on-error');

sub restore
{
	my ($database, @options) = @_;
	return system_or_bail(@RESTORE, @options, '-d', $node->connstr($database), $dump);
}

sub script
{
	my (@options) = @_;

	system_or_bail(@RESTORE, @options, '-f', "$dump.sql", $dump);
	return "\\i $dump.sql";
}

sub waits_for
{
	my ($database, $awaited, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)

	await_pass($database);
	return like(sql(q{SELECT count(*) FROM t; SELECT problem FROM securekv_health() WHERE subject = 'public.t'}, $database),
		qr/\A30\nRetention is waiting for $awaited/, $name);
}

sub resumes
{
	my ($database, $held, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)

	return eventually($node, "SELECT held_rows = $held AND (SELECT count(*) FROM t) = $held FROM securekv_retention
		WHERE relation = 't'::regclass", $name, $database);
}

sub new_database
{
	my ($name) = @_;

	sql("CREATE DATABASE $name");
	return $name;
}

my $psql = session($node, script('--section=pre-data', '--section=data'), new_database('by_psql'));
waits_for('by_psql', "the restore in process $psql->{pid}", 'a script has loaded the rows');
$psql->query_safe('ALTER TABLE public.z_holds ADD UNIQUE (id)');
waits_for('by_psql', 'the restore in process', 'and has begun its last section');
$psql->query_safe(script('--section=post-data'));
$psql->query_safe('DISCARD ALL');
resumes('by_psql', 30, 'it gives the rows of its source, and retention goes on');
$psql->quit;

restore(new_database('by_sections'), '--section=pre-data');
restore('by_sections', '--section=data', '--jobs=2');
$node->restart;
waits_for('by_sections', 'the post-data section', 'between the sections of a restore, over a restart');
restore('by_sections', '--section=post-data', '--jobs=2');
resumes('by_sections', 30, 'until the last');

restore(new_database('unfinished'), '--section=pre-data', '--section=data');
sql(q{ALTER TABLE t SET (retain = '1 day')}, 'unfinished');
resumes('unfinished', 0, 'setting the option ends the wait');
sql('DROP TABLE t, z_refs, z_holds; DROP FUNCTION hold, skip, refuse', 'unfinished');
restore('unfinished', '--section=pre-data', '--section=data');
configure($node, 'securekv.restore_wait' => '0');
resumes('unfinished', 0, 'and so does time');
configure($node, 'securekv.restore_wait' => '1d');

# The subscriber has the whole schema, but one table's copy is late.
restore(new_database('subscriber'), '--schema-only');
sql(<<~'END');
	CREATE TABLE source (LIKE t INCLUDING INDEXES);
	INSERT INTO source TABLE t;
	DROP TABLE t CASCADE;
	ALTER TABLE source RENAME TO t;
	CREATE PUBLICATION everything FOR TABLE t, z_holds, z_refs;
	END
sql(q{SELECT pg_create_logical_replication_slot('everything', 'pgoutput')});
sql('ALTER TABLE z_holds ADD CONSTRAINT late CHECK (false)', 'subscriber');
my $source = $node->connstr('postgres') =~ s/'/''/gr;
sql("CREATE SUBSCRIPTION everything CONNECTION '$source' PUBLICATION everything WITH (create_slot = off)", 'subscriber');
wait_until(sub { sql('SELECT count(*) FROM t', 'subscriber') > 0 });
waits_for('subscriber', q{a subscription's first copy}, 'a subscription has copied the table, but not what holds its rows');
sql('ALTER TABLE z_holds DROP CONSTRAINT late', 'subscriber');
resumes('subscriber', 30, 'it too gives the rows of its source');

done_testing();
