# A purge writes each surviving row once, and loses no writer's change to the leaves that it joins.
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Forensic qw(:all);
use SecureKV::Maintain qw(:all);
use Test::More;

my $node = new_node('main', conf => "autovacuum = off\nbgwriter_lru_maxpages = 0\ncheckpoint_timeout = 1h\nmax_wal_size = 1GB\nfull_page_writes = off");

sub sql { return $node->safe_psql('postgres', shift) }

sub wal_of
{
	my ($statement) = @_;
	return sql("SELECT pg_current_wal_insert_lsn() AS start \\gset\n$statement;\nSELECT pg_current_wal_insert_lsn() - :'start'");
}

make_twins($node, 't', 6000, with => 'codec = none');
on_twins($node, 't', q{UPDATE %t SET pad = rpad(format('old-%s;', id), 600, '.')});
sql('VACUUM t');
on_twins($node, 't', q{UPDATE %t SET pad = rpad(format('new-%s;', id), 600, '.')});
my $wal = wal_of('VACUUM t');
my $live = sql(q{SELECT stored_bytes FROM securekv_tables});
cmp_ok($wal, '<', 1.7 * $live, 'after an update of every row, VACUUM logs the survivors once');
is(sql(q{SELECT pending_erasure, unmerged_rows < 50 FROM securekv_tables}), '12000|t', 'with every old version purged');
is_sound($node, 't', 'the table is sound');
erases($node, 'joined leaves', dead => 'old', count => 6000, live => 'new');

on_twins($node, 't', 'DELETE FROM %t WHERE id BETWEEN 1000 AND 5000');
cmp_ok(wal_of('VACUUM t'), '<', $live * 2 / 3 / 2, 'leaves that are wholly dead are only freed');
is_sound($node, 't', 'and the table is sound');

# Each change meets leaves that have been judged and drafted, but not yet replaced.
my $round = 0;
for my $change ('DELETE FROM %t WHERE id = 1', 'DELETE FROM %t WHERE id = 14', q{INSERT INTO %t VALUES (0, 'put')})
{
	$round++;
	on_twins($node, 't', "UPDATE %t SET v = v || '$round' WHERE id < 200");
	my $vacuum = pause_at($node, 'reap-drafted', 'VACUUM t');
	on_twins($node, 't', $change);
	release_pause($node);
	is(outcome($vacuum), q{}, "VACUUM beside $change");
	$vacuum->quit;
	is_sound($node, 't', 'leaves the table sound');
	sql('VACUUM t');
	is(sql(q{SELECT sum(rows) FROM securekv_packs('t')}), sql('SELECT count(*) FROM t_twin'), 'and the next finds all that is dead');
}

# A row that a snapshot still needs shares its leaves with many that none does.
on_twins($node, 't', q{UPDATE %t SET v = 'again' WHERE id < 200});
my $reader = session($node, 'BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
on_twins($node, 't', 'DELETE FROM %t WHERE id IN (50, 123)');
sql('VACUUM t');
is($reader->query_safe('SELECT count(*) FROM t WHERE id IN (50, 123); COMMIT'), 2, 'a dying row stays for its snapshot');
$reader->quit;
sql('VACUUM t');
is(sql(q{SELECT sum(rows) FROM securekv_packs('t')}), sql('SELECT count(*) FROM t_twin'), 'and its leaf stays marked');

crash_and_restart($node);
is_sound($node, 't', 'replay gives the same table');

done_testing();
