# Timing jobs against one another.
#
# A shared machine's speed drifts by the second, so the sides take turns many times a second.  Out of
# its turn a side's client and its whole server are suspended, which also keeps each side's
# background work within its own time.
package Bench::Measure;

use strict;
use warnings;

use Exporter qw(import);
use IPC::Open3;
use List::Util qw(max min sum uniq);
use Time::HiRes qw(sleep time);

use Bench::Servers qw(:all);

our @EXPORT_OK = qw(%option timed statement pgbench race compare sustain median summary);
our %EXPORT_TAGS = (all => \@EXPORT_OK);
our %option = (rows => 1_000_000, rounds => 5, seconds => 3, only => '', data => '');

my $TURN = 0.1;
my %running;

END { kill KILL => keys %running }

sub printed_seconds
{
	my ($out) = @_;

	return $out =~ /^Time: ([\d.]+) ms[^\n]*\z/m ? $1 / 1000 : die "no time in: $out";
}

# The seconds that a short statement takes, after another that is not timed, in one session.
sub timed
{
	my ($server, $statement, $before) = @_;

	return printed_seconds(sql($server, "$before;\n\\timing on\n$statement;"));
}

# A job that runs to its end, and so does `count` of something.
sub statement
{
	my ($server, $text, $count) = @_;

	return {
		server => $server,
		command => client($server, qw(psql -XAtq -v ON_ERROR_STOP=1)),
		input => $text,
		count => sub { $count }
	};
}

# A job that runs transactions for some seconds.  `script` is the text of one.
sub pgbench
{
	my ($server, %how) = @_;
	my $clients = $how{clients} // 2;

	return {
		server => $server,
		command => client(
			$server, qw(pgbench -n -M prepared -T86400), "-c$clients", '-j' . min($clients, 2),
			'-Drows=' . ($how{rows} // $option{rows}), $how{script} ? '-f-' : (), @{ $how{arguments} // [] }),
		input => $how{script} // '',
		pinned => $how{pinned},
		limit => $how{seconds} // $option{seconds},
		count => sub { $_[0] =~ /actually processed: ([1-9]\d*)/ ? $1 : die "no result in: $_[0]" }
	};
}

sub start
{
	my ($job) = @_;

	$job->{pid} = open3(my $input, $job->{pipe}, undef, pinned($job->{pinned}), @{ $job->{command} });
	$running{ $job->{pid} } = 1;
	print $input "$job->{input}\n";
	close $input;
	$job->{out} = '';
	return;
}

# Reads a job's output until a moment, or until the job ends; says whether it has.
sub attend
{
	my ($job, $until) = @_;

	while ((my $left = $until - time) > 0)
	{
		vec(my $ready = '', fileno $job->{pipe}, 1) = 1;
		next if select($ready, undef, undef, $left) <= 0;
		next if sysread($job->{pipe}, $job->{out}, 65536, length $job->{out});
		waitpid($job->{pid}, 0);
		delete $running{ $job->{pid} };
		die "@{ $job->{command} } failed:\n$job->{input}\n$job->{out}" if $?;
		return 1;
	}
	return 0;
}

# Says whether the job has ended.  pgbench takes an alarm to mean that its time is up.
sub take_turn
{
	my ($job) = @_;

	resume($job->{server});
	my $began = time;
	$job->{pid} ? kill(CONT => $job->{pid}) : start($job);
	my $ended = attend($job, $began + $TURN);
	if (!$ended && $job->{limit} && $job->{spent} + time - $began >= $job->{limit})
	{
		kill ALRM => $job->{pid};
		$ended = attend($job, time + 3600);
	}
	kill STOP => $job->{pid} if !$ended;
	$job->{spent} += time - $began;
	pause($job->{server});
	return $ended;
}

# Runs jobs by turns, and returns each one's count by its own seconds.
sub race
{
	my (@jobs) = @_;
	my @servers = uniq map { $_->{server} } @jobs;
	my @waiting = @jobs;

	$_->{spent} = 0 for @jobs;
	pause($_) for @servers;
	@waiting = grep { !take_turn($_) } @waiting while @waiting;
	resume(@servers);
	return map { $_->{count}->($_->{out}) / $_->{spent} } @jobs;
}

sub median
{
	my (@values) = @_;

	@values = sort { $a <=> $b } @values;
	return ($values[ $#values / 2 ] + $values[ @values / 2 ]) / 2;
}

# The values of the rounds, their median, and half their range as a share of that.
sub summary
{
	my (@values) = @_;
	my $median = median(@values);

	return { values => \@values, median => $median, spread => $median ? (max(@values) - min(@values)) / 2 / $median : 0 };
}

# Races the sides once a round.  `job` makes a side's job; `after` is told that it has run.
sub compare
{
	my ($sides, $job, %how) = @_;
	my %values;

	for my $round (1 .. $how{rounds} // $option{rounds})
	{
		my @order = map { $sides->[ ($round + $_) % @$sides ] } 0 .. $#$sides;
		my @rates = race(map { $job->($_) } @order);

		push @{ $values{$_} }, shift @rates for @order;
		next if !$how{after};
		$how{after}->($_) for @order;
	}
	return { map { $_ => summary(@{ $values{$_} }) } @$sides };
}

# Gives jobs that are left running some seconds each.  No two such rounds share a second of the clock.
sub run_round
{
	my ($jobs, $seconds) = @_;
	my $first = int time;

	$_->{spent} = 0 for @$jobs;
	while (grep { $_->{spent} < $seconds } @$jobs)
	{
		take_turn($_) and die "@{ $_->{command} } ended early:\n$_->{out}" for @$jobs;
	}
	my $final = int time;
	sleep $final + 1.01 - time;
	return { clock => [ $first .. $final ], spent => [ map { $_->{spent} } @$jobs ] };
}

# The transactions that a pgbench job has finished in each second of the clock.
sub take_log
{
	my ($job) = @_;
	my %done;

	for my $file (glob "$job->{log}.*")
	{
		$done{ $_->[0] } += $_->[1] for map { [split] } split /\n/, slurp($file);
		unlink $file;
	}
	return \%done;
}

# As compare(), for pgbench jobs whose sessions last through all rounds.  A new session must map each
# shared buffer that it touches, which costs the larger table more; so the first `warm` seconds do not count.
sub sustain
{
	my ($sides, $make, %how) = @_;
	my @jobs = map { $make->($_) } @$sides;
	my @servers = uniq map { $_->{server} } @jobs;
	my $seconds = max map { delete $_->{limit} } @jobs;
	my %results;

	for my $i (0 .. $#jobs)
	{
		$jobs[$i]{log} = "$ENV{SKV_SANDBOX}/tmp/$sides->[$i]-log";
		push @{ $jobs[$i]{command} }, qw(-l --aggregate-interval=1), "--log-prefix=$jobs[$i]{log}";
	}
	pause($_) for @servers;
	run_round(\@jobs, $how{warm} // 2 * $option{seconds});
	my @rounds = map { run_round(\@jobs, $seconds) } 1 .. $how{rounds} // $option{rounds};
	for my $job (@jobs)
	{
		$job->{limit} = $seconds;
		take_turn($job);
	}
	resume(@servers);

	for my $i (0 .. $#jobs)
	{
		my $done = take_log($jobs[$i]);

		$results{ $sides->[$i] } = summary(map { sum(map { $_ // 0 } @{$done}{ @{ $_->{clock} } }) / $_->{spent}[$i] } @rounds);
	}
	return \%results;
}

1;
