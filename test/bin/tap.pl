#!/usr/bin/perl
# Runs TAP scripts or programs two at a time, as "prove -j2" does, and counts their assertions.
use strict;
use warnings;

use TAP::Harness;

STDOUT->autoflush(1);

# PostgreSQL's modules bail out when a server fails to start, which must not stop the other tests.
my @carry_on = ('bash', '-o', 'pipefail', '-c', '"$@" | sed -u "s/^Bail out!/not ok -/"', 'bash');
my $command = sub {
	my (undef, $test) = @_;
	return [ @carry_on, 'timeout', $ENV{SKV_TAP_SECONDS} // 900, $test =~ /[.]pl$/ ? $^X : (), $test ];
};
my $harness = TAP::Harness->new({ jobs => 2, timer => 1, exec => $command });
my $results = $harness->runtests(@ARGV);

# A skipped assertion has not passed, and a script that dies has failed even if no assertion did.
my $passed = $results->passed - $results->skipped;
my $failed = $results->failed + grep { $_->has_problems && !$_->failed } $results->parsers;
print "tap: $passed passed, $failed failed\n";
exit($failed ? 1 : 0);
