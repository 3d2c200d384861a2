# Beside writers, purges, merges and rekeys, securekv_verify() finds no fault, on a standby either.
# SKV_ROUNDS makes the run longer.
use strict;
use warnings;

use IPC::Run;
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use Test::More;

my $node = new_node('main', conf => "hot_standby_feedback = on\nmax_standby_streaming_delay = -1");

$node->safe_psql('postgres', <<~'END');
	CREATE FUNCTION noise(pieces int) RETURNS text
		RETURN (SELECT string_agg(md5(random()::text), '') FROM generate_series(1, pieces));
	CREATE TABLE t (id int PRIMARY KEY, name text, body text) USING securekv WITH (pack_key = 'name', pack_size = 1024);
	CREATE INDEX ON t (name) INCLUDE (id);
	CREATE INDEX ON t (length(body)) WHERE id % 2 = 0;
	INSERT INTO t SELECT i, noise(12), noise(3) FROM generate_series(1, 1500) i;
	END
my $standby = copy_node($node, 'standby', standby => 1, start => 1);

# Each writer keeps to rows of its own, so that none deadlocks.
my %scripts = (
	write => <<~'END',
		\set from random(0, 1500)
		\set large random(0, 9)
		\set undo random(0, 5)
		BEGIN;
		DELETE FROM t WHERE id BETWEEN :from AND :from + 60 AND id % 2 = :client_id;
		INSERT INTO t SELECT i, noise(12), noise(CASE i % 10 + :large WHEN 0 THEN 300 ELSE 3 END)
		FROM generate_series(:from + 30, :from + 100) i WHERE i % 2 = :client_id ON CONFLICT DO NOTHING;
		UPDATE t SET name = noise(12) WHERE id = :from * 2 + :client_id;
		UPDATE t SET id = id WHERE id BETWEEN :from - 20 AND :from AND id % 2 = :client_id;
		\if :undo = 0
		ROLLBACK;
		\else
		COMMIT;
		\endif
		END
	tidy => <<~'END');
		VACUUM t;
		SELECT securekv_merge('t');
		SELECT securekv_rekey('0', true);
		ANALYZE t;
		END

sub start_load
{
	my ($name, $clients, $transactions) = @_;
	my $path = $node->basedir . "/$name.sql";
	my %load = (output => q{});

	append_to_file($path, $scripts{$name});
	$load{run} = IPC::Run::start(
		[ 'pgbench', '-n', '-c', $clients, '-t', $transactions, '-f', $path, $node->connstr('postgres') ],
		'>&', \$load{output});
	return \%load;
}

my $rounds = $ENV{SKV_ROUNDS} // 1;
my @loads = (start_load('write', 2, 120 * $rounds), start_load('tidy', 1, 20 * $rounds));
my %faults = (main => q{}, standby => q{});
my $checks = 0;

while (grep { $_->{run}->pumpable && $_->{run}->pump_nb } @loads)
{
	$faults{ $_->name } .= $_->safe_psql('postgres', q{SELECT * FROM securekv_verify('t')}) for $node, $standby;
	$checks++;
}
ok($_->{run}->finish, 'the load ran to its end') or diag $_->{output} for @loads;
note "$checks checks";
is($faults{$_}, q{}, "no fault on $_") for sort keys %faults;

$node->safe_psql('postgres', q{CREATE UNLOGGED TABLE u (id int PRIMARY KEY) USING securekv; SELECT securekv_checkpoint('t')});
$node->wait_for_catchup($standby);
is($standby->safe_psql('postgres', q{SELECT * FROM securekv_verify('u')}), q{}, 'a standby passes over an unlogged table');
is($standby->safe_psql('postgres', <<~'END'), 't|0|0', 'and proves rows, and checks the checkpoint and the ledger');
	SELECT securekv_check_proof(securekv_prove('t', (SELECT min(id) FROM t)), securekv_public_key()),
		(SELECT count(*) FROM securekv_check_checkpoint('t')), (SELECT count(*) FROM securekv_ledger_verify())
	END
fails_like($standby, q{SELECT securekv_checkpoint('t')}, qr/during recovery/, 'but signs nothing');

done_testing;
