# The script for cron rekeys every database, and its status tells whether erasure is done.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use Test::More;

my $node = new_node('admin', conf => 'autovacuum = off');
my $odd = q{host=x it's \ odd};
my $table = 'CREATE TABLE t USING securekv AS SELECT generate_series(1, 10) n;';
$node->safe_psql('postgres', qq{$table CREATE DATABASE bare; CREATE DATABASE "$odd"});
$node->safe_psql($odd, qq{CREATE SCHEMA "a b"; CREATE EXTENSION securekv SCHEMA "a b"; $table});

# Whoever may create functions beside ours must not have one run by a superuser.
$node->safe_psql('postgres', <<~'END');
	CREATE FUNCTION securekv_rekey(wait text, partial boolean) RETURNS int
		LANGUAGE plpgsql AS $$ BEGIN RAISE 'a namesake has run'; END $$
	END

$node->safe_psql($_, 'DELETE FROM t WHERE n <= 3') for 'postgres', $odd;
$node->command_like(['securekv-rekey'], qr/\A(?:.*: erased: .* 3 rows erased, 0 pending\n){2}\z/,
	'both databases that have the extension');

my $reader = $node->background_psql('postgres');
$reader->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM t');
$node->safe_psql('postgres', 'DELETE FROM t WHERE n = 4');
$node->command_checks_all([ 'securekv-rekey', '--wait', '100ms' ],
	2, [qr/'postgres': pending: .* 1 pending/], [], 'a snapshot keeps an erasure pending');
$reader->query_safe('COMMIT');
$reader->quit;
$node->command_ok(['securekv-rekey'], 'until it is gone');

$node->append_conf('postgresql.conf', q{securekv.backup_window = '1h'});
$node->restart;
$node->safe_psql('postgres', 'DELETE FROM t WHERE n = 5');
$node->command_checks_all(['securekv-rekey'], 3, [qr/'postgres': window: .* 0 rows erased, 1 pending/], [],
	'the backup window has its own status, and counts no row as erased');
$reader = $node->background_psql('postgres');
$reader->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM t');
$node->safe_psql('postgres', 'DELETE FROM t WHERE n = 6');
$node->command_checks_all([ 'securekv-rekey', '--wait', '100ms' ],
	2, [qr/'postgres': pending: /], [], 'which does not hide a snapshot');
$reader->quit;

$node->command_checks_all([ 'securekv-rekey', '--wait', 'a while' ], 1, [qr/failed/], [qr/interval/], 'a bad argument');
$node->stop;
$node->command_checks_all(['securekv-rekey'], 1, [], [qr/found nothing to rekey/], 'a server that is down');

done_testing;
