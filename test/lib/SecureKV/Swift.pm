# OpenStack Swift from Debian's packages, with three replicas and the S3 API.  Its servers end with
# the process that started them.  SecureKV::Bucket has more methods.
package SecureKV::Swift;

use strict;
use warnings;

use parent 'SecureKV::Bucket';

use Carp;
use File::Path qw(make_path);
use HTTP::Tiny;
use IO::Socket::INET;
use POSIX qw(WNOHANG _exit);
use SecureKV::Bucket qw(read_file write_file wait_until);

my @SERVERS = qw(memcached object1 object2 object3 account container proxy);
my @FILTERS = qw(catch_errors gatekeeper memcache listing_formats s3api tempauth copy slo dlo versioned_writes symlink);

# One program makes all three rings, since each start of Swift's own takes a second.
my $MAKE_RINGS = <<'END';
import sys
from swift.common.ring import RingBuilder
for kind, *ports in (argument.split(':') for argument in sys.argv[3:]):
    ring = RingBuilder(4, 3, 1)
    for n, port in enumerate(ports):
        ring.add_dev(dict(region=1, zone=n, ip=sys.argv[2], port=int(port), device=f'd{n + 1}', weight=1,
                          replication_ip=sys.argv[2], replication_port=int(port)))
    ring.rebalance()
    ring.get_ring().save(f'{sys.argv[1]}/{kind}.ring.gz')
END

# new(OPTION => VALUE, ...) starts a cluster that has one bucket.  With versioned => 1, that keeps
# every version.
sub new
{
	my ($class, @options) = @_;
	my $self = $class->SUPER::new(@options);

	$self->choose_ports;
	$self->{endpoint} = "http://$self->{host}:$self->{port}{proxy}";
	make_path(map { "$self->{directory}/node/d$_" } 1 .. 3);
	write_file($self->credentials_file, "[default]\naws_access_key_id = test:tester\naws_secret_access_key = testing\n");
	system('/usr/bin/python3', '-c', $MAKE_RINGS, @$self{qw(directory host)},
		join(q{:}, 'object', @{ $self->{port} }{qw(object1 object2 object3)}),
		map { $_ . ":$self->{port}{$_}" x 3 } qw(account container)) == 0
	  or croak 'cannot make the rings';
	$self->start_servers(@SERVERS);
	$self->make_bucket;
	return $self;
}

# A loopback address made from our process id is ours alone, so a killed server's port stays free.
sub choose_ports
{
	my ($self) = @_;
	my $port = 6300;

	$self->{host} = join q{.}, unpack 'C4', pack 'N', 0x7F40_0000 + $$;
	for my $server (@SERVERS)
	{
		$port++ while !IO::Socket::INET->new(LocalAddr => $self->{host}, LocalPort => $port);
		$self->{port}{$server} = $port++;
	}
	return;
}

# A proxy would shun a server for a minute after ten errors, even once that is back.
sub proxy_conf
{
	my ($self) = @_;
	my %more = (
		memcache => "memcache_servers = $self->{host}:$self->{port}{memcached}\nconnect_timeout = 60\nio_timeout = 60",
		tempauth => 'user_test_tester = testing .admin',
		versioned_writes => 'allow_object_versioning = true');

	return join "\n", 'account_autocreate = true', 'error_suppression_interval = 0', 'conn_timeout = 60',
	  'node_timeout = 120', 'post_quorum_timeout = 60',
	  map { ("[filter:$_]", "use = egg:swift#$_", $more{$_} // ()) } @FILTERS;
}

sub command_for
{
	my ($self, $server) = @_;
	my ($kind) = $server =~ /^(\D+)/;
	my $user = getpwuid $>;
	my ($filters, $more) = $kind eq 'proxy' ? ("@FILTERS", $self->proxy_conf) : (q{}, 'conn_timeout = 60');

	return ('memcached', '-u', $user, '-l', $self->{host}, '-p', $self->{port}{$server}, qw(-U 0 -t 1))
	  if $kind eq 'memcached';
	write_file("$self->{directory}/$server.conf", <<~"END");
		[DEFAULT]
		bind_ip = $self->{host}
		bind_port = $self->{port}{$server}
		workers = 0
		user = $user
		swift_dir = $self->{directory}
		devices = $self->{directory}/node
		mount_check = false
		disable_fallocate = true
		container_update_timeout = 60
		[pipeline:main]
		pipeline = $filters $kind-server
		[app:$kind-server]
		use = egg:swift#$kind
		$more
		END
	return ("swift-$kind-server", "$self->{directory}/$server.conf", '-v');
}

sub spawn
{
	my ($self, $server) = @_;
	my @command = ('setpriv', '--pdeathsig', 'KILL', $self->command_for($server));

	$self->{pid}{$server} = fork // croak "cannot fork: $!";
	return if $self->{pid}{$server};
	open STDIN, '<', '/dev/null' and open STDOUT, '>>', "$self->{directory}/$server.log" and open STDERR, '>&', \*STDOUT
	  and exec @command;
	return _exit(1);
}

sub client
{
	return HTTP::Tiny->new(timeout => 120, map { $_ => undef } qw(proxy http_proxy https_proxy));
}

sub answers
{
	my ($self, $server) = @_;
	my $address = "$self->{host}:$self->{port}{$server}";

	croak "$server has ended:\n", read_file("$self->{directory}/$server.log") if waitpid $self->{pid}{$server}, WNOHANG;
	return $server eq 'memcached' ? IO::Socket::INET->new($address) : client()->get("http://$address/")->{status} != 599;
}

# start_servers(NAME...) starts servers, such as object1 to object3, and waits until they answer.
sub start_servers
{
	my ($self, @servers) = @_;

	$self->spawn($_) for @servers;
	for my $server (@servers)
	{
		wait_until($server, sub { $self->answers($server) });
	}
	return;
}

# kill_servers(NAME...) gives them no time to finish anything.
sub kill_servers
{
	my ($self, @servers) = @_;

	for my $pid (grep { defined } delete @{ $self->{pid} }{@servers})
	{
		kill 'KILL', $pid;
		waitpid $pid, 0;
	}
	return;
}

sub stop
{
	my ($self) = @_;
	return $self->kill_servers(@SERVERS);
}

# The bucket's address in Swift's own API, and a token for it.
sub native
{
	my ($self) = @_;
	my $login = client()->get("$self->{endpoint}/auth/v1.0",
		{ headers => { 'X-Auth-User' => 'test:tester', 'X-Auth-Key' => 'testing' } });

	return ("$self->{endpoint}/v1/AUTH_test/bucket", $login->{headers}{'x-auth-token'});
}

sub make_bucket
{
	my ($self) = @_;
	my ($bucket, $token) = $self->native;
	my %headers = ('X-Auth-Token' => $token, 'Content-Length' => 0);

	$headers{'X-Versions-Enabled'} = 'true' if $self->{versioned};
	my $made = client()->put($bucket, { headers => \%headers });
	croak "cannot make the bucket: $made->{status} $made->{content}" if !$made->{success};
	return;
}

# A directory in which each replica of each version of an object is a file.
sub versions_dir
{
	my ($self) = @_;
	return "$self->{directory}/node";
}

1;
