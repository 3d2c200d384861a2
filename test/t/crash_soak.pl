# Writers, readers, merges, rekeys, offloads and DDL run together, and the server is killed at a
# random moment.  After each kill the tables must equal their heap twins, and hold every commit that a
# client saw acknowledged.  For the first half a standby reads along, and is killed at times; the
# second half has key rotations, which a standby cannot follow.  Throughout, a server without the
# extension subscribes to two of the tables, and must converge after every kill.
#
# SOAK_KILLS says how many kills there are, and SOAK_SEED seeds the choice of statements.
use strict;
use warnings;

use IPC::Run;
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Logical qw(:all);
use SecureKV::Maintain qw(:all);
use SecureKV::Store;
use Test::More;
use Time::HiRes qw(usleep);

my $kills = $ENV{SOAK_KILLS} || 2;
my $seed = $ENV{SOAK_SEED} || 1;
my $WRITERS = 3;
my $STEPS = 1000;

srand $seed;
note "seed $seed";

# So few buffers that pages reach the disk in every order.
my $store = SecureKV::Store->new;
my $node = new_node('soak', conf => $store->conf . <<~"END");
	client_min_messages = warning
	securekv.object_timeout = 5min
	securekv.object_cache_size = 128kB
	$WORKERS
	$LOGICAL
	shared_buffers = 2MB
	wal_keep_size = 0
	autovacuum = on
	autovacuum_naptime = 1s
	deadlock_timeout = 100ms
	END
my @tables = qw(packed appended);
make_twins($node, 'packed', 1500, with => q{pack_size = '2kB', logical = on});
make_twins($node, 'appended', 1500, with => 'mode = append, codec = lz4');
$node->safe_psql('postgres', q{SELECT securekv_offload('packed', 'cold')});

$node->safe_psql('postgres', <<~"END" . <<~'END');
	CREATE TABLE commits (step bigint) USING securekv WITH (mode = append, logical = on);
	CREATE PUBLICATION soak FOR TABLE packed (id, v, pad), commits;
	CREATE FUNCTION writers() RETURNS int IMMUTABLE RETURN $WRITERS;
	END
	-- Each writer has keys of its own, which lie between those of the others.
	CREATE FUNCTION write(writer int, step bigint, tab text, action int, low int, span int)
	RETURNS bigint LANGUAGE plpgsql AS $$
	DECLARE
		mine text := format('id BETWEEN %s AND %s AND id %% writers() = %s', low, low + span, writer);
		pad text := CASE WHEN step % 23 = 0 AND span < 10
			THEN (SELECT string_agg(md5((step + i)::text), '') FROM generate_series(1, 400) i)
			ELSE repeat(md5(step::text), (step % 7)::int) END;
		command text := CASE
			WHEN action < 4 THEN format('INSERT INTO %%I SELECT id, md5(id || %L), $1 FROM generate_series(%s, %s) id
				WHERE %s ON CONFLICT (id) DO UPDATE SET pad = excluded.pad', step, low, low + span, replace(mine, '%', '%%'))
			WHEN action < 6 THEN 'UPDATE %I SET v = md5(v) WHERE ' || replace(mine, '%', '%%')
			WHEN action < 7 THEN 'UPDATE %I SET pad = $1 WHERE ' || replace(mine, '%', '%%')
			ELSE 'DELETE FROM %I WHERE ' || replace(mine, '%', '%%') END;
		ours bigint;
		theirs bigint;
	BEGIN
		BEGIN
			EXECUTE format(command, tab) USING pad;
			GET DIAGNOSTICS ours = ROW_COUNT;
			EXECUTE format(command, tab || '_twin') USING pad;
			GET DIAGNOSTICS theirs = ROW_COUNT;
			ASSERT ours = theirs, format('%s rows, not %s: %s', ours, theirs, format(command, tab));
			IF step % 11 = 0 THEN
				RAISE no_data_found;
			END IF;
		EXCEPTION WHEN no_data_found THEN
		END;
		IF step % 97 = 0 AND low % writers() = writer THEN
			PERFORM securekv_secure_delete(tab, low);
			EXECUTE format('DELETE FROM %I WHERE id = $1', tab || '_twin') USING low;
		END IF;
		INSERT INTO commits VALUES (step);
		RETURN step;
	END $$;

	CREATE FUNCTION compare(tab text, condition text) RETURNS void LANGUAGE plpgsql AS $$
	DECLARE
		same boolean;
	BEGIN
		EXECUTE format('SELECT (SELECT (count(*), sum(hashtext(r::text)))::text FROM %1$I r WHERE %3$s)
			= (SELECT (count(*), sum(hashtext(r::text)))::text FROM %2$I r WHERE %3$s)', tab, tab || '_twin', condition)
			INTO same;
		ASSERT same, format('%s differs from its twin where %s', tab, condition);
	END $$;
	END

$node->safe_psql('postgres', q{SELECT pg_create_physical_replication_slot('standby', true)});
my $standby = copy_node($node, 'standby', standby => 1, start => 1,
	conf => "primary_slot_name = standby\nmax_standby_streaming_delay = 200ms");

my $subscriber = new_subscriber('subscriber');
$subscriber->safe_psql('postgres', 'CREATE TABLE packed (id int PRIMARY KEY, v text, pad text); CREATE TABLE commits (step bigint)');
subscribe($subscriber, $node, 'soak', 'streaming = on');

sub one_of
{
	my @choices = @_;
	return $choices[ rand @choices ];
}

my $step = 0;

sub writer_statement
{
	my ($writer) = @_;

	return sprintf q{SELECT write(%d, %d, '%s', %d, %d, %d)}, $writer, ++$step, one_of(@tables), rand 10, rand 4000,
	  one_of(3, 3, 9, 30, 30, 300);
}

sub reader_statement
{
	my $low = int rand 4000;
	my $digit = sprintf '%x', rand 16;

	return sprintf q{SET enable_seqscan = %s; SET securekv.enable_packscan = %s; SELECT compare('%s', $$%s$$)},
	  one_of(qw(on off)), one_of(qw(on off)), one_of(@tables),
	  one_of('true', "id BETWEEN $low AND $low + 200", "v BETWEEN '$digit' AND '${digit}8'");
}

sub keeper_statement
{
	my $table = one_of(@tables);

	return one_of(
		(q{SELECT securekv_rekey('100ms', partial => true)}) x 12,
		("SELECT securekv_merge('$table') > 0") x 6,
		("SELECT securekv_offload('$table', 'cold') > 0") x 5,
		"SELECT securekv_recall('$table') > 0",
		(q{SELECT count(*) > 0 FROM securekv_delete_objects('cold', wait => '100ms')}) x 3,
		("VACUUM $table") x 3,
		"ANALYZE $table", 'CHECKPOINT', "VACUUM FULL $table", "REINDEX TABLE $table",
		"REINDEX INDEX CONCURRENTLY ${table}_v",
		"BEGIN; ALTER TABLE $table ADD passing text DEFAULT 'x'; ALTER TABLE $table DROP passing; COMMIT",
		$standby ? () : 'SELECT securekv_rotate_key()') . '; SELECT 0 FROM pg_sleep(0.01)';
}

sub start_client
{
	my ($name, $statement, $server) = @_;
	my $path = $node->basedir . "/$name";

	unlink "$path.sql";
	append_to_file("$path.sql", join ";\n", 'SET client_min_messages = error', map { $statement->() } 1 .. $STEPS);
	return {
		path => $path,
		run => IPC::Run::start(
			[ 'psql', '-XqAt', '-d', ($server // $node)->connstr('postgres'), '-f', "$path.sql" ],
			'<', '/dev/null', '>', "$path.out", '2>', "$path.err")
	};
}

sub acknowledged
{
	my @clients = @_;
	my @steps = map { slurp_file("$_->{path}.out") =~ /^(\d+)$/mg } @clients;

	return @steps;
}

# Either one of the server's processes dies, or all are stopped where they stand.
sub kill_server
{
	my @pids = split /\n/, $node->safe_psql('postgres', <<~'END');
		SELECT pid FROM pg_stat_activity WHERE pid <> pg_backend_pid()
			AND backend_type IN ('client backend', 'checkpointer', 'walwriter')
		END

	usleep rand 20_000;
	if (rand() < 0.8 && kill 'KILL', one_of(@pids))
	{
		await_crash($node);
	}
	else
	{
		$node->stop('immediate');
	}
	return;
}

# DDL may deadlock, a rotation may be kept waiting, and replay may cancel a query; nothing else may fail.
my %log_read;

sub unexpected_errors
{
	my ($server) = @_;
	my $text = slurp_file($server->logfile, $log_read{ $server->name });

	$log_read{ $server->name } += length $text;
	return grep { !/deadlock detected|rotation is not finished|canceling autovacuum|conflict with recovery/ } $text =~ /((?:ERROR:|PANIC:|TRAP:|terminated by signal (?!9:)).*)/g;
}

sub is_all_sound
{
	my ($server, $table, $name) = @_;

	return is_sound($server, $table, $name) &
	  is($server->safe_psql('postgres', "SELECT * FROM securekv_verify('$table', objects => true)"), q{}, "$name, with its objects");
}

# Fails, with replay going on, if that was within a truncation, whose lock would keep every reader waiting.
sub pause_standby
{
	$standby->safe_psql('postgres', 'SELECT pg_wal_replay_pause()');
	wait_until(sub { $standby->safe_psql('postgres', 'SELECT pg_get_wal_replay_pause_state()') eq 'paused' });
	return 1 if $standby->safe_psql('postgres', q{SELECT count(*) FROM pg_locks WHERE mode = 'AccessExclusiveLock'}) == 0;
	$standby->safe_psql('postgres', 'SELECT pg_wal_replay_resume()');
	return 0;
}

sub check_standby
{
	my ($kill) = @_;

	$standby->start if !-e $standby->data_dir . '/postmaster.pid';
	$node->wait_for_catchup($standby, 'replay', $node->lsn('flush'));
	wait_until(\&pause_standby) or BAIL_OUT('replay keeps its locks');

	my $good = is_deeply([ unexpected_errors($standby) ], [], "kill $kill: no error on the standby");
	$good &= is_all_sound($standby, $_, "kill $kill: $_ is sound there") for @tables;
	$standby->safe_psql('postgres', 'SELECT pg_wal_replay_resume()');
	$node->wait_for_catchup($standby, 'replay', $node->lsn('flush'));
	$good &= is(
		$node->safe_psql('postgres', "SET securekv.repair_timeout = '5min'; SELECT * FROM securekv_repair('$_', \$\$@{[ $standby->connstr ]}\$\$)"),
		q{}, "kill $kill: a repair of $_ finds nothing to mend")
	  for @tables;
	if ($good && $kill >= $kills / 2)
	{
		$standby->stop;
		$standby = undef;
		wait_until(sub { $node->safe_psql('postgres', q{SELECT active FROM pg_replication_slots WHERE slot_name = 'standby'}) eq 'f' });
		$node->safe_psql('postgres', q{SELECT pg_drop_replication_slot('standby')});
	}
	return $good;
}

my $acknowledged = 0;
foreach my $kill (1 .. $kills)
{
	my @writers;
	foreach my $writer (0 .. $WRITERS - 1)
	{
		push @writers, start_client("writer$writer", sub { writer_statement($writer) });
	}
	my @others = (start_client('reader', \&reader_statement), start_client('keeper', \&keeper_statement));

	my $follower = $standby && start_client('follower', \&reader_statement, $standby);

	# By work done and not by the clock, so that a busy machine tests as much.
	my ($commits, $chores) = (10 + rand 100, int rand 9);
	wait_until(sub { acknowledged(@writers) >= $commits && acknowledged($others[-1]) >= $chores })
	  or BAIL_OUT('the clients are stuck');
	kill_server();
	$_->{run}->finish for @writers, @others;
	$standby->stop('immediate') if $standby && rand() < 0.3;
	$follower->{run}->kill_kill if $follower;
	$node->start;

	my @steps = acknowledged(@writers);
	my $list = join q{,}, @steps;
	$acknowledged += @steps;

	my $good = is_deeply([ unexpected_errors($node) ], [], "kill $kill: no error");
	$good &= is($node->safe_psql('postgres', "SELECT unnest('{$list}'::bigint[]) EXCEPT TABLE commits"),
		q{}, "kill $kill: every acknowledged commit is there");
	$good &= is_all_sound($node, $_, "kill $kill: $_ is sound") for @tables;
	$good &= converges($node, $subscriber, $_, "kill $kill: the subscriber has $_") for qw(packed commits);
	$good &= check_standby($kill) if $standby;
	last if !$good;

	$node->safe_psql('postgres',
		q{SELECT 'DROP INDEX ' || indexrelid::regclass FROM pg_index WHERE NOT indisvalid \gexec});
}

is(rekey($node)->{rows_pending}, 0, 'a last rekey erases everything');
crash_and_restart($node);
is_all_sound($node, $_, "$_ is sound at the end") for @tables;
is($node->safe_psql('postgres', q{SELECT * FROM securekv_verify('commits')}), q{}, 'and so is the list of commits');
diag "$kills kills, $acknowledged acknowledged commits, generation " . (split /[|]/, keys_of($node))[0] if $ENV{SOAK_KILLS};
done_testing();
