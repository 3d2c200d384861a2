# The servers that test/bench/run has started, each named after its side.
package Bench::Servers;

use strict;
use warnings;

use Exporter qw(import);
use File::Find;
use IPC::Run;

our @EXPORT_OK = qw(run slurp client sql pause resume pinned restart make_group);
our %EXPORT_TAGS = (all => \@EXPORT_OK);

my %paused;

sub run
{
	my ($command, $input) = @_;
	my ($out, $err);

	$input //= '';
	IPC::Run::run($command, \$input, \$out, \$err) or die "@$command failed:\n$input\n$err";
	chomp $out;
	return $out;
}

sub slurp
{
	my ($path) = @_;

	open(my $file, '<', $path) or return '';
	local $/ = undef;
	my $text = <$file>;
	close $file;
	return $text // '';
}

sub put
{
	my ($path, $text) = @_;

	open(my $file, '>', $path) or return 0;
	print $file $text;
	return close $file;
}

sub postmaster
{
	my ($server) = @_;
	my @lines = split /\n/, slurp("$ENV{SKV_SANDBOX}/$server/postmaster.pid");

	die "the $server server is not running\n" if @lines < 4;
	return { pid => $lines[0], port => $lines[3] };
}

# The command line of a client program for a server.
sub client
{
	my ($server, $program, @arguments) = @_;

	return [ $program, '-p' . postmaster($server)->{port}, @arguments ];
}

sub sql
{
	my ($server, $text) = @_;

	return run(client($server, qw(psql -XAtq -v ON_ERROR_STOP=1)), "SET client_min_messages = warning;\n$text");
}

sub children
{
	my ($pid) = @_;
	my $list = "/proc/$pid/task/$pid/children";

	return split ' ', -e $list ? slurp($list) : run([ qw(ps -o pid= --ppid), $pid ]);
}

# Suspends every process of a server.  The postmaster goes first, so that it starts no more.
sub pause
{
	my ($server) = @_;
	my $pid = postmaster($server)->{pid};

	$paused{$server} = [$pid];
	kill STOP => $pid;
	push @{ $paused{$server} }, children($pid);
	kill STOP => @{ $paused{$server} };
	return;
}

sub resume
{
	my (@servers) = @_;

	kill CONT => map { reverse @{ $_ // [] } } delete @paused{@servers};
	return;
}

# A suspended server could not be shut down.
END { resume(keys %paused) }

# Makes a memory control group within this process's own; returns nothing if the machine does not allow it.
sub make_group
{
	my ($server, $bytes) = @_;
	my $own = slurp('/proc/self/cgroup');
	my ($parent, $limit) =
	  $own =~ /^\d+:memory:(.*)$/m ? ("/sys/fs/cgroup/memory$1", 'memory.limit_in_bytes')
	  : $own =~ /^0::(.*)$/m ? ("/sys/fs/cgroup$1", 'memory.max')
	  : return;
	my $group = "$parent/bench-$server-$$";

	return if !mkdir $group;
	return $group if -e "$group/$limit" && put("$group/$limit", $bytes);
	rmdir $group;
	return;
}

# What to put before a command, if it is to stay on one processor.
sub pinned
{
	my ($wanted) = @_;

	return $wanted ? (qw(taskset -c), slurp('/proc/self/status') =~ /^Cpus_allowed_list:\s*(\d+)/m) : ();
}

sub control
{
	my ($how, @arguments) = @_;

	run([ pinned($how->{pinned}), 'bash', '-c', <<'END', 'bash', $how->{group} // '', @arguments ]);
[ -z "$1" ] || echo $$ >"$1/cgroup.procs" || exit
. test/bin/sandbox.sh
sandbox=$SKV_SANDBOX
sandbox_run "$sandbox" pg_ctl -s -t 600 "${@:2}" >/dev/null 2>&1
END
	return;
}

# Restarts a server; with `cold`, none of its tables stays in the page cache.
sub restart
{
	my ($server, %how) = @_;
	my $data = "$ENV{SKV_SANDBOX}/$server";

	control({}, -D => $data, 'stop');
	find(sub { run([ 'dd', "if=$_", qw(iflag=nocache count=0) ]) if -f && -s > 2**20 }, "$data/base") if $how{cold};
	control(\%how, -D => $data, -l => "$data.log", ($how{setting} ? (-o => "-c $how{setting}") : ()), 'start');
	return;
}

1;
