# Erasure across crashes, torn WAL, other timelines, and whatever holds a rekey back.
use strict;
use warnings;

use Carp;
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Forensic qw(:all);
use Test::More;
use Time::HiRes qw(sleep);

my $node = new_node('main', conf => "autovacuum = off\nbgwriter_lru_maxpages = 0");
my $plain = q{USING securekv WITH (codec = 'none')};

sub sql { return $node->safe_psql('postgres', shift) }

sub is_sound
{
	my ($server, $name) = @_;
	return is($server->safe_psql('postgres', q{SELECT * FROM securekv_verify('t')}), q{}, "$name: sound");
}

# Runs SQL that kills the server at a fault point, keeps all that it left, and starts it again.
sub crash_at
{
	my ($point, $statement) = @_;

	like(sql_error($node, "SET securekv.fault = '$point'; $statement"), qr/server closed|connection to server/, "dies at $point");
	$node->stop('immediate', fail_ok => 1);
	sleep 0.05 while -e $node->data_dir . '/postmaster.pid';
	keep_files($node, wal => 1);
	$node->start;
	return;
}

# Enough pages for a key page below the metapage, and a secondary index.
sql(<<~"END");
	CREATE FUNCTION mark(word text, n int) RETURNS text IMMUTABLE RETURN word || '-' || n || ';';
	CREATE TABLE t (id int PRIMARY KEY, name text, filler text) $plain;
	CREATE INDEX ON t (name);
	INSERT INTO t SELECT i * 100, mark('live', i), repeat('.', 900) FROM generate_series(1, 1200) i;
	END
rekey($node);

for my $point (qw(split-before split-after))
{
	crash_at("$point:crash:2", qq{INSERT INTO t SELECT 110000 + i, mark('$point', i), repeat('.', 900) FROM generate_series(1, 99) i});
	my $count = markers(recovered($node), $point);
	cmp_ok($count, '>', 0, 'some rows had been written');
	erases($node, "a crash at $point", dead => $point, count => $count, live => 'live');
	is_sound($node, $point);
}

for my $point (qw(purge-pruned purge-indexes purge-locator purge-rows rekey-key-page rekey-root rekey-files-done))
{
	set_files_aside($node);
	sql(qq{INSERT INTO t VALUES (115001, mark('$point', 1))});
	rekey($node);
	sql('DELETE FROM t WHERE id = 115001');

	# A cancel, unlike a crash, leaves only the marks to say what is undone.
	like(sql_error($node, "SET securekv.fault = '$point:cancel'; SELECT securekv_rekey()"), qr/ERROR/, "fails at $point");
	erases($node, "E2, E5: a rekey that stopped at $point", dead => $point, count => 1, live => 'live');
}
is_sound($node, 'after stopped rekeys');

# The front of a record that appends to a leaf reaches the disk, and its end does not.
sql("CREATE TABLE log $plain AS SELECT mark('live', 0) AS name; INSERT INTO log VALUES ('more')");
rekey($node);
sql(q{CHECKPOINT; INSERT INTO log VALUES ('after the checkpoint'); SELECT pg_switch_wal()});
my $writer = $node->background_psql('postgres');
my ($segment, $end) = split /[|]/, $writer->query_safe(<<~'END');
	BEGIN; INSERT INTO log VALUES (mark('torn', 1) || repeat('.', 200));
	SELECT * FROM pg_walfile_name_offset(pg_current_wal_insert_lsn());
	END
sql('SELECT pg_switch_wal()');
$node->stop('immediate');
$writer->{run}->kill_kill;
{
	my $path = $node->data_dir . "/pg_wal/$segment";
	my $size = -s $path;

	truncate $path, $end - 48 or croak "cannot cut $path: $!";
	truncate $path, $size or croak "cannot extend $path: $!";
	unlink grep { m{/[[:xdigit:]]{24}$} && $_ gt $path } glob $node->data_dir . '/pg_wal/*';
}
keep_files($node, wal => 1);
$node->start;
like(recovered($node), qr/^torn\t.*torn-1;/m, 'a row is read out of a record that was never replayed');
erases($node, 'a torn record', dead => 'torn', count => 1, live => 'live');

# Two servers go on from one backup.  What the first then writes is dead on the others.
set_files_aside($node);
sql(qq{BEGIN; CREATE TABLE undecided $plain AS SELECT mark('live', 0); PREPARE TRANSACTION 'undecided'});
my $standby = copy_node($node, 'promoted', standby => 1, start => 1);
$node->wait_for_catchup($standby);
$standby->promote;
my $restored = copy_node($node, 'restored', start => 1);
sql(q{INSERT INTO t SELECT i * 1000 + 1, mark('abandoned', i) FROM generate_series(1, 100) i});
sql(q{COMMIT PREPARED 'undecided'; INSERT INTO undecided VALUES (mark('afterwards', 1))});
keep_files($node, wal => 1);
$standby->safe_psql('postgres', q{COMMIT PREPARED 'undecided'});
erases($standby, 'a forked timeline', dead => 'abandoned', count => 100, live => 'live');

# Here the prepared table comes to light only while the rekey waits for it.
my $text = recovered($restored);
is(markers($text, 'abandoned') + markers($text, 'afterwards'), 101, 'a backup that starts on the same timeline: readable before the rekey');
my $rekeying = $restored->background_psql('postgres');
my $generation = $restored->safe_psql('postgres', 'SELECT generation FROM securekv_keys');
$rekeying->query_until(qr/begun/, "SET client_min_messages = warning;\n\\echo begun\nSELECT securekv_rekey('3 min');\n");
$restored->poll_query_until('postgres', "SELECT generation > $generation FROM securekv_keys");
$restored->safe_psql('postgres', q{COMMIT PREPARED 'undecided'});
$rekeying->query_safe('SELECT 1');
$rekeying->quit;
$text = recovered($restored);
is(markers($text, 'abandoned') + markers($text, 'afterwards'), 0, 'and not after');
is_sound($_, $_->name) for $standby, $restored;
$_->stop for $standby, $restored;

# What a rekey cannot do, it does not claim.
sub claims { return sql(q{SELECT count(*) FROM securekv_ledger WHERE kind = 'erasure'}) }

rekey($node);
set_files_aside($node);
sql(q{INSERT INTO t VALUES (1, mark('held', 1))});
my $claims = claims();
my $session = $node->background_psql('postgres');
$session->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
sql('DELETE FROM t WHERE id = 1');
fails_like($node, q{SELECT securekv_rekey('0')}, qr/erasure is pending/, 'E8: a snapshot stops the rekey');
is(claims(), $claims, 'E8: and nothing is claimed');
is(sql(q{SELECT rows_erased, rows_pending FROM securekv_rekey('0', true)}), '0|1', 'E8: a partial one counts the row as pending');
is( sql(q{SELECT receipt -> 'rows_erased', receipt -> 'rows_pending' FROM securekv_ledger ORDER BY number DESC LIMIT 1}),
	'0|1', 'E8: and so does its receipt');
$session->query_safe('COMMIT');
erases($node, 'E8: once the snapshot has gone', dead => 'held', count => 1, live => 'live');

sql(qq{INSERT INTO t VALUES (1, mark('waiting', 1)); DELETE FROM t WHERE id = 1});
sql(qq{BEGIN; CREATE TABLE late $plain AS SELECT mark('late', 1); PREPARE TRANSACTION 'late'});
fails_like($node, q{SELECT securekv_rekey('0')}, qr/erasure is pending/, 'E7: so does a prepared transaction with a new table');
sql(q{COMMIT PREPARED 'late'});
erases($node, 'E7: once it has committed', dead => 'waiting', count => 1, live => 'late');

sql(qq{INSERT INTO t VALUES (1, mark('failed', 1)); DELETE FROM t WHERE id = 1});
is(scalar markers(recovered($node), 'failed'), 1, 'E9: a row is readable');
fails_like($node, 'SELECT 1 / (rows_erased - 1) FROM securekv_rekey()', qr/division by zero/, 'E9: the statement of its rekey fails');
crash_and_restart($node);
is(scalar markers(recovered($node), 'failed'), 0, 'E9: yet it is erased');
is( sql(<<~'END'), 't', 'E9: and the generation has its receipt');
	SELECT l.generation = k.store_generation AND l.receipt -> 'rows_erased' = '1'
	FROM securekv_ledger l, securekv_keys k ORDER BY l.number DESC LIMIT 1
	END

done_testing;
