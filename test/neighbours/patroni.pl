# A Patroni cluster that is set up as doc/standbys.md says, and then gets no key by hand.
# Packages: patroni python3-etcd openssl
use strict;
use warnings;

use Carp;
use HTTP::Tiny;
use IPC::Run ();
use JSON::PP qw(encode_json);
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use SecureKV qw(files_under_with);
use SecureKV::Keys qw(file_key key_files spew);
use SecureKV::Neighbours qw(:all);
use Test::More;

need_packages();

my $home = PostgreSQL::Test::Utils::tempdir_short();
my $logs = $PostgreSQL::Test::Utils::log_path;    ## no critic (ProhibitPackageVars)
my ($bin) = (run_program('pg_config', '--bindir'))[1] =~ /(.*)/;
my ($recipe) = slurp_file('doc/standbys.md') =~ /^```yaml\n(.*?)^```/ms;
my @databases = ('postgres');
my (%members, %running);

sub address { return '127.0.0.1:' . PostgreSQL::Test::Cluster::get_free_port() }

sub launch
{
	my ($name, @command) = @_;

	$running{$name} = IPC::Run::start(\@command, '<', '/dev/null', '>>', "$logs/patroni_$name.log", '2>&1');
	return;
}

sub end
{
	my ($name, $signal) = @_;
	my $process = delete $running{$name};

	$process->signal($signal);
	$process->finish;
	return;
}

END
{
	local $? = $?;
	end($_, 'TERM') for sort keys %running;
}

# Patroni acts once a second, and a leader's lease takes 20 to end.
sub await
{
	my ($what, $condition) = @_;

	for (1 .. 300)
	{
		return 1 if $condition->();
		sleep 1;
	}
	croak "gave up waiting for $what";
}

# The output of SQL, or else its error.
sub sql
{
	my ($name, $database, $sql) = @_;
	my (undef, $output) = run_program(qw(psql -XqAt -v ON_ERROR_STOP=1 -h), $home, '-p', $members{$name}{port},
		'-d', $database, '-c', 'SET client_min_messages = error', map { ('-c', $_) } ref $sql ? @{$sql} : $sql);

	chomp $output;
	return $output;
}

sub must
{
	my ($name, $database, @sql) = @_;
	my $output = sql($name, $database, \@sql);

	croak $output if $output =~ /ERROR|error:/;
	return $output;
}

sub request
{
	my ($name, $path, $body) = @_;
	my $client = HTTP::Tiny->new(timeout => 300, proxy => undef, http_proxy => undef, https_proxy => undef);

	return $client->request($body ? 'POST' : 'GET', "http://$members{$name}{api}/$path",
		$body ? { content => encode_json($body) } : {});
}

sub alive { return grep { $running{$_} } sort keys %members }

sub leader
{
	my $found;

	await('a leader', sub {
		($found) = grep { request($_, 'leader')->{success} && sql($_, 'postgres', 'SELECT pg_is_in_recovery()') eq 'f' } alive();
		return $found;
	});
	return $found;
}

my ($etcd, $peer) = (address(), address());

sub add_member
{
	my ($name) = @_;
	my ($listen, $api) = (address(), address());
	my %login = (password => 'only a test');

	$members{$name} = { port => $listen =~ s/.*://r, api => $api, data => "$home/$name", keys => "$home/$name.keys" };
	mkdir "$home/$name.conf";
	spew("$home/$name.conf/securekv.yml", $recipe =~ s{/usr/lib/postgresql/\d+/bin}{$bin}gr);
	spew("$home/$name.conf/member.yml", encode_json({
		scope => 'test', name => $name, watchdog => { mode => 'off' }, etcd3 => { hosts => $etcd, use_proxies => \1 },
		restapi => { listen => $api, connect_address => $api },
		bootstrap => {
			dcs => { ttl => 20, loop_wait => 1, retry_timeout => 9, maximum_lag_on_failover => 1 << 30,
				postgresql => { use_pg_rewind => \1 } },
			initdb => [ 'data-checksums', 'no-sync', { encoding => 'UTF8' } ] },
		postgresql => {
			listen => $listen, connect_address => $listen, data_dir => "$home/$name", bin_dir => $bin,
			pgpass => "$home/$name.patroni-pgpass", basebackup => [ { checkpoint => 'fast' } ],
			authentication => { superuser => { username => 'postgres', %login }, replication => { username => 'copier', %login } },
			pg_hba => [ 'local all all trust', map { "hostssl $_ all 127.0.0.1/32 scram-sha-256" } qw(all replication) ],
			parameters => {
				unix_socket_directories => $home, fsync => 'off', shared_buffers => '32MB', ssl => 'on',
				ssl_cert_file => "$home/server.crt", ssl_key_file => "$home/server.key",
				'securekv.epoch_length' => '500ms', 'securekv.dropped_key_grace' => 0 } } }));
	set_password($name, $login{password});
	return start_member($name);
}

sub set_password
{
	my ($name, $password) = @_;

	spew("$home/$name.pgpass", "127.0.0.1:*:*:postgres:$password\n");
	return chmod 0600, "$home/$name.pgpass";
}

sub start_member
{
	my ($name) = @_;

	return launch($name, 'env', "PGHOST=$home", "PGPORT=$members{$name}{port}", "PGPASSFILE=$home/$name.pgpass",
		"PGSSLROOTCERT=$home/server.crt", 'patroni', "$home/$name.conf");
}

sub add_database
{
	my ($database, $store) = @_;
	my $leader = leader();

	must($leader, 'postgres', "CREATE DATABASE $database") if $database ne 'postgres';
	must($leader, $database, "SET securekv.default_key_store = '$store'", <<~'END');
		CREATE EXTENSION securekv;
		CREATE TABLE twin AS SELECT i AS id, md5(i::text) AS v FROM generate_series(1, 2000) i;
		CREATE TABLE t (id int PRIMARY KEY, v text) USING securekv WITH (codec = none);
		INSERT INTO t TABLE twin;
		END
	push @databases, $database if $database ne 'postgres';
	return;
}

my $round = 0;

sub rekey
{
	my $leader = leader();

	$round++;
	for my $database (@databases)
	{
		must($leader, $database,
			join(q{}, map { "DELETE FROM $_ WHERE id % 100 = $round; UPDATE $_ SET v = v || $round WHERE id % 7 = 0;" } qw(t twin)),
			q{SELECT securekv_rekey('1min', partial => true)});
	}
	return;
}

# Every member has the leader's rows and its twin's, and no key of an earlier generation.
sub is_settled
{
	my ($stage) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)
	my $leader = leader();

	for my $database (@databases)
	{
		my $digest = 'SELECT md5(array(SELECT r::text FROM %s r ORDER BY id)::text)';
		my $expected = must($leader, $database,
			sprintf "SELECT ($digest), generation, generation, NULL FROM securekv_keys", 'twin');
		my $question = sprintf "SELECT ($digest), generation, store_generation, kept_by FROM securekv_keys", 't';

		for my $name (alive())
		{
			my $got;
			my $came = eval { await($stage, sub { ($got = sql($name, $database, $question)) eq $expected }) };

			is($got, $expected, "$stage: $database on $name");
			croak 'the cluster is stuck' if !$came;
		}
	}
	return;
}

# A key that was only in memory would show now.
sub survives_restarts
{
	my ($stage) = @_;

	is_settled($stage);
	for my $name (alive())
	{
		await("a restart of $name", sub { request($name, 'restart', {})->{success} });
	}
	return is_settled("$stage, and restarts");
}

sub switch_to
{
	my ($name) = @_;

	await("$name to stream", sub { request($name, 'replica?lag=1MB')->{success} });
	return request($name, 'switchover', { leader => leader(), candidate => $name });
}

system_or_bail(qw(openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=127.0.0.1),
	'-keyout', "$home/server.key", '-out', "$home/server.crt");
chmod 0600, "$home/server.key";
launch('store', "$ENV{SKV_DOWNLOADS}/etcd/usr/bin/etcd", '--name=only', "--data-dir=$home/etcd",
	(map { "--$_-client-urls=http://$etcd" } qw(listen advertise)),
	(map { "--$_-peer-urls=http://$peer" } qw(listen initial-advertise)), "--initial-cluster=only=http://$peer");

add_member('a');
add_database('postgres', 'file');
rekey();
add_member($_) for qw(b c);
is_settled('new replicas');
add_database('later', "any(file:$home/volume1, file:$home/volume2)");
rekey();
survives_restarts('a database that is newer than the replicas');
must('a', 'postgres', 'SELECT securekv_rotate_key()');
is_settled('a rotation');

await('the switchover', sub { switch_to('b'); leader() eq 'b' });
rekey();
survives_restarts('a switchover');

# The leader rekeys while its WAL goes nowhere, and then its machine fails.
my $old = leader();
await('both streams', sub { sql($old, 'postgres', q{SELECT count(*) FROM pg_stat_replication WHERE state = 'streaming'}) eq '2' });
kill 'STOP', split /\n/, must($old, 'postgres', 'SELECT pid FROM pg_stat_replication');
rekey();
my $forked = file_key(key_files($members{$old}{keys}, 5));
end($old, 'KILL');
system_or_bail(qw(pg_ctl -s -m immediate -D), $members{$old}{data}, 'stop');
is(sql(leader(), 'postgres', "SELECT count(*) FROM t WHERE id % 100 = $round"), 20, 'a failover loses that last round');
rekey();
isnt(sql(leader(), 'later', 'SELECT kept_by FROM securekv_keys'), q{}, q{the old leader's shares keep erasure pending});
ok(files_under_with($members{$old}{keys}, $forked), 'control: it has a key of the abandoned timeline');

start_member($old);
survives_restarts('a rewind');
like(slurp_file("$logs/patroni_$old.log"), qr/pg_rewind exit code=0/, 'which Patroni did with pg_rewind');
is(scalar files_under_with($members{$old}{keys}, $forked), 0, 'the forked key is gone');

await('the reinit', sub { request($old, 'reinitialize', { force => \1 })->{success} });
await('a new data directory', sub { sql($old, 'postgres', q{SELECT count(*) FROM securekv_stored_keys
	WHERE state = 'foreign' AND datname = 'postgres'}) eq '1' });
rekey();
survives_restarts('a new clone beside the old keys');

# A member that cannot log in to the leader gets no key, and so does not take over.
set_password($old, 'wrong');
add_database('last', 'file');
await('the new database', sub { sql($old, 'last', 'TABLE t') =~ /key is missing/ });
await('a refusal', sub { switch_to($old); slurp_file("$logs/patroni_$old.log") =~ /pre_promote script .* exited with 2/ });
isnt(leader(), $old, 'a member that lacks a key is not promoted');
set_password($old, 'only a test');
is_settled('the password is mended');
await('the switchover', sub { switch_to($old); leader() eq $old });
rekey();
survives_restarts('the rewound member leads again');

done_testing();
