# What the tests of rekeys and workers share.
package SecureKV::Maintain;

use strict;
use warnings;

use Carp;
use Exporter qw(import);
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use Test::More;
use Time::HiRes qw(time usleep);

our @EXPORT_OK = qw($WORKERS make_twins on_twins is_sound rekey keys_of session send_sql outcome
  eventually wait_until pause_at await_pause release_pause await_crash configure);
our %EXPORT_TAGS = (all => \@EXPORT_OK);

# Settings for a server whose workers run, and soon.
our $WORKERS = "securekv.max_workers = 2\nsecurekv.epoch_length = 100ms\n";    ## no critic (ProhibitPackageVars)

# make_twins(NODE, NAME, ROWS, OPTION => VALUE, ...) makes an indexed securekv table (id, v, pad),
# and a heap NAME_twin with the same rows.
#   with => TEXT, kind => 'UNLOGGED'
sub make_twins
{
	my ($node, $name, $rows, %options) = @_;
	my $with = $options{with} ? "WITH ($options{with})" : q{};
	my $kind = $options{kind} // q{};

	$node->safe_psql('postgres', <<~"END");
		CREATE $kind TABLE $name (id int PRIMARY KEY, v text, pad text) USING securekv $with;
		CREATE INDEX ${name}_v ON $name (v);
		CREATE $kind TABLE ${name}_twin (id int PRIMARY KEY, v text, pad text) USING heap;
		END
	on_twins($node, $name,
		"INSERT INTO %t SELECT i, md5(i::text), sha512(i::text::bytea) FROM generate_series(1, $rows) i");
	return;
}

# on_twins(NODE, NAME, SQL) runs SQL with each twin in place of "%t", in one transaction.
sub on_twins
{
	my ($node, $name, $sql) = @_;

	$node->safe_psql('postgres', join ';', 'BEGIN', (map { $sql =~ s/%t/$_/gr } $name, "${name}_twin"), 'COMMIT');
	return;
}

# is_sound(NODE, NAME, TEST) tests that a table equals its twin, read whole and through each
# index, and that securekv_verify() finds no fault.
sub is_sound
{
	my ($node, $name, $test) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)

	my $digest = 'SELECT count(*), sum(hashtext(r::text)) FROM';
	my (undef, $found, $errors) = $node->psql('postgres', <<~"END");
		$digest ${name}_twin r;
		$digest $name r;
		SET enable_seqscan = off;
		SET securekv.enable_packscan = off;
		$digest $name r WHERE id > -1000000;
		$digest $name r WHERE v >= '';
		SELECT * FROM securekv_verify('$name');
		END
	my ($twin) = $found =~ /\A([1-9].*)/;
	return is($found . $errors, join("\n", ($twin // 'a twin with rows') x 4), $test);
}

# rekey(NODE [, ARGUMENTS]) runs a rekey that must succeed, and gives its columns as a hash.
sub rekey
{
	my ($node, $arguments) = @_;
	my %row;

	@row{qw(generation rows_erased rows_pending keys_replaced)} =
	  split /[|]/, $node->safe_psql('postgres', 'SELECT * FROM securekv_rekey(' . ($arguments // q{'3min'}) . ')');
	return \%row;
}

# keys_of(NODE) gives "GENERATION|STORE GENERATION".
sub keys_of
{
	my ($node) = @_;
	return $node->safe_psql('postgres', 'SELECT generation, store_generation FROM securekv_keys');
}

# session(NODE [, SQL [, DATABASE]]) opens a session that outlives its errors, and runs SQL in it.
sub session
{
	my ($node, $sql, $database) = @_;
	my $session = $node->background_psql($database // 'postgres', on_error_stop => 0);

	$session->{pid} = $session->query_safe('SET client_min_messages = warning; SELECT pg_backend_pid()');
	$session->query_safe($sql) if defined $sql;
	return $session;
}

# send_sql(SESSION, SQL) starts SQL without waiting for it.
sub send_sql
{
	my ($session, $sql) = @_;
	my $output = $session->query_until(qr/sent\n/, "\\echo sent\n$sql;\n");

	# A quick answer may have come along, and is for outcome().
	$session->{stdout} = $output =~ s/\A.*?sent\n//sr;
	return;
}

# outcome(SESSION) waits for what was sent, and gives its output followed by its errors.
sub outcome
{
	my ($session) = @_;
	my $output = $session->query(q{}) . $session->{stderr};

	$session->{stderr} = q{};
	return $output;
}

# wait_until(CODE) polls until CODE is true, and says whether it became so.
sub wait_until
{
	my ($condition) = @_;
	my $deadline = time + $PostgreSQL::Test::Utils::timeout_default;    ## no critic (ProhibitPackageVars)

	until ($condition->())
	{
		return 0 if time > $deadline;
		usleep 30_000;
	}
	return 1;
}

# eventually(NODE, SQL, TEST [, DATABASE]) tests that a query comes to give true.
sub eventually
{
	my ($node, $sql, $test, $database) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)

	return ok(wait_until(sub { ($node->psql($database // 'postgres', $sql))[1] eq 't' }), $test);
}

# pause_at(NODE, POINT, SQL) gives a session that has run SQL as far as a fault point.
sub pause_at
{
	my ($node, $point, $sql) = @_;
	my $session = session($node, "SET securekv.fault = '$point:pause'");

	send_sql($session, $sql);
	await_pause($node);
	return $session;
}

sub await_pause
{
	my ($node) = @_;

	wait_until(sub { -e $node->data_dir . '/securekv.paused' }) or croak 'nothing paused';
	return;
}

sub release_pause
{
	my ($node) = @_;

	unlink $node->data_dir . '/securekv.paused' or croak "cannot end the pause: $!";
	return;
}

# await_crash(NODE) waits until a node whose backend was killed has shut down.
sub await_crash
{
	my ($node) = @_;

	wait_until(sub { !-e $node->data_dir . '/postmaster.pid' }) or croak 'the server did not stop';
	$node->_update_pid(0);    ## no critic (ProtectPrivateSubs)
	return;
}

# configure(NODE, NAME => VALUE, ...) changes settings, and waits until new sessions have them.
sub configure
{
	my ($node, %settings) = @_;
	my $loaded = $node->safe_psql('postgres', 'SELECT pg_conf_load_time()');

	$node->append_conf('postgresql.conf', join "\n", map { "$_ = '$settings{$_}'" } sort keys %settings);
	$node->reload;
	wait_until(sub { $node->safe_psql('postgres', 'SELECT pg_conf_load_time()') ne $loaded })
	  or croak 'the server did not reload';
	return;
}

1;
