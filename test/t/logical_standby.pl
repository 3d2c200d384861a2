# Decoding on a standby, and slots that fail over to one.
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Forensic qw(markers);
use SecureKV::Logical qw(:all);
use SecureKV::Maintain qw(:all);
use Test::More;

my $primary = new_node('primary', conf => "$LOGICAL\n$WORKERS\nautovacuum = off");

sub sql { return $primary->safe_psql('postgres', shift) }

my $version = sql('SHOW server_version_num');
sql(<<~'END');
	CREATE TABLE t (id int PRIMARY KEY, v text) USING securekv WITH (logical = on);
	SELECT pg_create_physical_replication_slot('standby', true);
	END
my $standby = copy_node($primary, 'standby', standby => 1, conf => "primary_slot_name = standby\nhot_standby_feedback = on");
$standby->append_conf('postgresql.conf', sprintf q{primary_conninfo = '%s dbname=postgres application_name=standby'}, $primary->connstr);
$standby->start;

my $advanced = 'SELECT store_generation = generation FROM securekv_keys';
my $next = 0;

sub write_rows
{
	sql("INSERT INTO t SELECT i, 'row-' || i || ';' FROM generate_series($next + 1, $next + 10) i");
	$next += 10;
	return;
}

sub catch_up
{
	$primary->wait_for_catchup($standby, 'replay', $primary->lsn('flush'));
	return;
}

# Whether the standby's worker, which comes every epoch while it is held up, leaves the old key.
sub standby_keeps_key
{
	my ($name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)

	catch_up();
	$standby->restart;
	$standby->safe_psql('postgres', 'SELECT pg_sleep(1)');
	return is($standby->safe_psql('postgres', $advanced), 'f', $name);
}

make_slot($primary, 'here');
write_rows();
fails_like($primary, q{SELECT securekv_rekey('0')}, qr/replication slot here,/, 'a slot holds the primary back');
standby_keeps_key('and its standby, to which it may yet be copied');
sql(q{SELECT pg_drop_replication_slot('here')});
eventually($standby, $advanced, 'until it is gone');

SKIP:
{
	skip 'a standby cannot decode before PostgreSQL 16', 6 if $version < 160_000;

	# It waits for the primary to say which transactions are running.
	my $maker = session($standby);
	send_sql($maker, q{SELECT pg_create_logical_replication_slot('there', 'test_decoding')});
	wait_until(
		sub {
			sql('SELECT pg_log_standby_snapshot(); CHECKPOINT');
			$standby->safe_psql('postgres', 'SELECT NOT active AND confirmed_flush_lsn IS NOT NULL FROM pg_replication_slots') eq 't';
		});
	$maker->quit;
	write_rows();
	catch_up();
	is(scalar markers(take_changes($standby, 'there'), 'row'), 10, 'a standby decodes');

	write_rows();
	is(rekey($primary)->{rows_pending}, 0, 'its slot does not hold the primary back');
	standby_keeps_key('but its own store');
	like($standby->safe_psql('postgres', 'SELECT problem FROM securekv_health()'), qr/slot there holds erasure back/, 'as it says');
	is(scalar(grep { $_ > 20 } markers(take_changes($standby, 'there'), 'row')), 10, 'so that it loses nothing');
	eventually($standby, $advanced, 'and then it follows');
	$standby->safe_psql('postgres', q{SELECT pg_drop_replication_slot('there')});
}

SKIP:
{
	skip 'slots cannot fail over before PostgreSQL 17', 4 if $version < 170_000;

	sql(q{SELECT pg_create_logical_replication_slot('moving', 'test_decoding', failover => true)});
	ok( wait_until(
			sub {
				sql('SELECT pg_log_standby_snapshot()');
				take_changes($primary, 'moving');
				catch_up();
				$standby->safe_psql('postgres', q{SELECT pg_sync_replication_slots();
					SELECT count(*) FROM pg_replication_slots WHERE synced AND NOT temporary}) =~ /1/;
			}),
		'a slot is copied to the standby');

	# The copy stays behind its original.
	write_rows();
	take_changes($primary, 'moving');
	rekey($primary);
	write_rows();
	standby_keeps_key('and holds back the store there');
	$primary->stop;
	$standby->promote;
	is(scalar markers(take_changes($standby, 'moving'), 'row'), 20, 'after a failover it decodes under both generations');
	eventually($standby, $advanced, 'and lets the old one go');
}

done_testing();
