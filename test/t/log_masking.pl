# Passphrases are masked in the log, but no role can hide a statement that way.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use Test::More;

my $node = new_node('main', conf => "log_statement = all\nlog_min_duration_statement = 0");

$node->safe_psql('postgres', 'CREATE ROLE anyone LOGIN; CREATE ROLE keeper LOGIN');
$node->psql('postgres', <<~'END', on_error_stop => 0, stderr => \my $ignored, extra_params => [qw(-U anyone)]);
	SELECT 'shown-comment' -- securekv_unlock
	;
	SELECT 'shown-call', securekv_unlock('shown-argument');
	DO $$ BEGIN RAISE 'shown-context'; END $$ /* securekv_unlock('shown-inside') */;
	BEGIN;
	CREATE FUNCTION pg_temp.securekv_unlock(text) RETURNS text LANGUAGE sql AS 'SELECT $1';
	SELECT pg_temp.securekv_unlock('shown-namesake');
	SELECT 1 / 0;
	ROLLBACK \; SELECT 'shown-aborted', 'securekv_unlock(1)';
	END
$node->safe_psql('postgres', "SELECT 'shown-superuser' -- securekv_unlock\n;");
$node->safe_psql('postgres', "SELECT 'shown-beside' /* securekv_unlock('hush-comment') */;");

# This role is granted a function while it is connected.
my $keeper = $node->background_psql('postgres', on_error_stop => 0, extra_params => [qw(-U keeper)]);
$keeper->query_safe('SELECT 1');
$node->safe_psql('postgres', 'GRANT EXECUTE ON FUNCTION securekv_unlock TO keeper');
$keeper->query(q{SELECT securekv_unlock('hush-granted' 1)});
$keeper->quit;
$node->psql('postgres', q{BEGIN; SELECT 1 / 0; SELECT securekv_unlock('hush-aborted');},
	on_error_stop => 0, stderr => \$ignored, extra_params => [qw(-U keeper)]);

my $log = slurp_file($node->logfile);
like($log, qr/statement: .*shown-$_/, "not hidden: $_")
  for qw(comment call argument context inside namesake aborted superuser beside);
like($log, qr/ERROR: +shown-context\n.*CONTEXT: /, 'nor is the context of an error');
like($log, qr/Statement: SELECT securekv_unlock[(][*]{3}[)]/, 'control: the calls that failed are logged');
is(join(q{ }, $log =~ /hush-\w+/g), q{}, 'but not their passphrases');

done_testing();
