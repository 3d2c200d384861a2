# Tables move to a cluster with another key by pg_dump, with their options and indexes, and never
# arrive as plaintext by accident.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Sample qw(create_sample describe_sample $MARK);
use Test::More;

my $source = new_node('source');
create_sample($source);
my $expected = describe_sample($source);
my $dump = $source->basedir . '/dump';
$source->command_ok([ 'pg_dump', '-Fd', '-j2', '--no-sync', '-f', $dump, 'postgres' ], 'parallel dump');
$source->command_ok([ 'pg_dump', '--no-sync', '-f', "$dump.sql", 'postgres' ], 'plain dump');

my $target = new_node('target', extension => 0);
$target->command_ok([ 'pg_restore', '-j3', '--exit-on-error', '-d', 'postgres', $dump ], 'parallel restore');
$target->restart;
is(describe_sample($target), $expected, 'rows, order, options and indexes are the same');
is(join(q{ }, files_with($target, $MARK)), q{}, 'the restore wrote no plaintext');
ok(files_under_with("$dump.sql", $MARK), 'the search finds the value in the dump');
is($target->safe_psql('postgres', 'DELETE FROM people WHERE id = 1; SELECT rows_erased FROM securekv_rekey()'),
	1, 'the new cluster rekeys');

$target->safe_psql('postgres', 'CREATE DATABASE plain');
$target->command_ok([ 'psql', '-Xq', '-1', '-v', 'ON_ERROR_STOP=1', '-f', "$dump.sql", 'plain' ],
	'plain restore in one transaction');
is(describe_sample($target, 'plain'), $expected, 'with the same outcome');

my $bare = new_node('bare', extension => 0, conf => q{shared_preload_libraries = ''});
my (undef, undef, $errors) = $bare->psql('postgres', "\\i $dump.sql", on_error_stop => 0);
like($errors, qr/ERROR:.*\n(?:DETAIL.*\n)?HINT:.*shared_preload_libraries/, 'without preloading, a restore fails loudly');
is( $bare->safe_psql('postgres',
		q{SELECT count(*) FROM pg_class WHERE relkind IN ('r', 'm') AND relnamespace = 'public'::regnamespace
			AND relname !~ '^securekv'}),
	0, 'and makes no table, even though psql carries on');

done_testing;
