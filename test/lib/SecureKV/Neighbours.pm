# What the tests of other people's software share.  See test/bin/neighbours.
package SecureKV::Neighbours;

use strict;
use warnings;

use Carp;
use Exporter qw(import);
use IPC::Run ();
use PostgreSQL::Test::Utils;
use Test::More;

our @EXPORT_OK = qw(need_packages run_program crashes);
our %EXPORT_TAGS = (all => \@EXPORT_OK);

# run_program(PROGRAM, ARGUMENT...) gives whether it succeeded, and all that it printed.
sub run_program
{
	my @command = @_;
	my $output;
	my $succeeded = eval { IPC::Run::run(\@command, '<', \undef, '>&', \$output) };

	return ($succeeded ? 1 : 0, $output // $@);
}

# Skips the calling test unless the packages in its "# Packages:" lines are installed.  Where they
# have just been installed, SKV_NEIGHBOURS=required makes that a failure.
sub need_packages
{
	my (undef, $version) = run_program('postgres', '--version');
	my ($major) = $version =~ /(\d+)/;
	my @packages = map { split } slurp_file($0) =~ /^\# Packages: (.*)$/mg;
	my @missing =
	  grep { (run_program('dpkg-query', '-W', '-f', '${db:Status-Status}', $_))[1] ne 'installed' }
	  map { s/%v/$major/r } @packages;

	push @missing, 'a packaged server' if $version !~ /Debian|Ubuntu/ && grep { /%v/ } @packages;
	return if !@missing;
	croak "not installed: @missing" if ($ENV{SKV_NEIGHBOURS} // q{}) eq 'required';
	plan skip_all => "needs @missing";
	return;
}

# The lines of a node's log that tell of a crashed process.
sub crashes
{
	my ($node) = @_;
	return join "\n", slurp_file($node->logfile) =~ /^(.*(?:terminated by signal|TRAP:|PANIC:).*)$/mg;
}

1;
