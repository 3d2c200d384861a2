# Django's own tests under securekv.transparent: none may fail that passes on heap.
#
#   DJANGO_TESTS='label ...'   other tests than those of schemas and migrations
#
# Only what fails is run again on heap.  The log has each failure's traceback.
# Packages: python3-asgiref python3-psycopg2 python3-sqlparse python3-tz
use strict;
use warnings;

use Cwd qw(getcwd);
use JSON::PP qw(decode_json);
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Applications qw(:all);
use SecureKV::Neighbours qw(:all);
use Test::More;

need_packages();
plan skip_all => 'run it with "make check-neighbours"' if !$ENV{SKV_DOWNLOADS};

my $source = "$ENV{SKV_DOWNLOADS}/django";
my @labels = split q{ }, $ENV{DJANGO_TESTS} || 'schema indexes introspection migrations constraints inspectdb';
my $node = new_node('django', extension => 0, conf => 'wal_keep_size = 0');

# Gives the report of apps/django_settings.py.  Django copies the role's database for its tests.
sub run_django
{
	my ($role, $setting, @only) = @_;
	my $report = $node->basedir . "/$role.json";

	application_database($node, $role, $setting);
	$node->safe_psql('postgres', "ALTER ROLE $role SUPERUSER");    # Its tests make extensions and collations.
	local @ENV{qw(PGHOST PGPORT SKV_ROLE SKV_REPORT PYTHONPATH LC_ALL)} =
	  ($node->host, $node->port, $role, $report, "$source:" . getcwd() . '/test/neighbours/apps', 'C.UTF-8');
	my (undef, $output) = run_program('/usr/bin/python3', '-B', "$source/tests/runtests.py",
		qw(--settings=django_settings --noinput --parallel=1), (map { ('-k', "*$_") } @only), @labels);
	note $output;
	-e $report or die "Django did not get to its tests:\n$output\n";
	return decode_json(slurp_file($report));
}

my $ours = run_django('switched', 'securekv.transparent = on');
my @failed = sort keys %{ $ours->{failed} };

# A failure in a class's setup is reported as "setUpClass (its name)".
my $heap = @failed ? run_django('on_heap', undef, map { /[(](\S+)[)]/ ? "$1.*" : $_ } @failed) : { failed => {} };
my @only_ours = grep { !exists $heap->{failed}{$_} } @failed;

# These make indexes of methods that have no sealed form.
my $refused = qr/[.]test_(?:bloom|spgist)_(?:index|parameters)$/;

diag sprintf 'Django: %d tests, %d skipped, %d failed, %d of them on heap too',
  $ours->{run}, $ours->{skipped}, scalar @failed, @failed - @only_ours;
cmp_ok($ours->{run}, '>', $ours->{skipped}, 'tests ran');
is_deeply($ours->{methods}, ['securekv'], 'on securekv tables');
is(join("\n", grep { !/$refused/ } @only_ours), q{}, 'no other fails that passes on heap');
is(crashes($node), q{}, 'nothing crashed');

done_testing;
