# What every key service must do, whichever store speaks to it.
package SecureKV::Services;

use strict;
use warnings;

use Carp;
use Exporter qw(import);
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Keys qw(:all);
use SecureKV::Neighbours qw(run_program);
use Test::More;

our @EXPORT_OK = qw(must_run build_mock keeps_keys);
our %EXPORT_TAGS = (all => \@EXPORT_OK);

# must_run(PROGRAM, ARGUMENT...) gives what a program printed, which must succeed.
sub must_run
{
	my @command = @_;
	my ($succeeded, $output) = run_program(@command);

	croak "@command failed: $output" if !$succeeded;
	return $output;
}

# build_mock(NAME, DIRECTORY) compiles test/mocks/NAME.c as a library there, and gives its path.
sub build_mock
{
	my ($name, $directory) = @_;

	must_run(qw(cc -shared -fPIC -o), "$directory/$name.so", "test/mocks/$name.c");
	return "$directory/$name.so";
}

# keeps_keys(NODE, STORE, shares => SUB, down => SUB, up => SUB) creates the extension with its key in
# a store, and tests that store.  "shares" asks the service's own tools for a hash of NAME => BYTES.
# The key ends in the same store, with t and its twin.  Gives the keys that were seen and destroyed.
sub keeps_keys
{
	my ($node, $store, %service) = @_;

	query($node, "SET securekv.default_key_store = '$store'; CREATE EXTENSION securekv");
	make_rows($node);
	my @destroyed = _erases($node, \%service);
	_tells_of_copies($node, \%service);
	_bears_outages($node, $store, \%service);
	return @destroyed;
}

sub _names
{
	my ($service) = @_;
	return [ sort keys %{ $service->{shares}->() } ];
}

sub _erases
{
	my ($node, $service) = @_;
	my $before = $service->{shares}->();
	my ($old) = values %{$before};

	is_deeply([ keys %{$before} ], [ stored($node, 'in use') ], q{control: the service's own tools show the share});
	is(length $old, 32, 'and read it');
	is(scalar(files_with($node, $old)) + scalar(files_under_with(key_directory($node), $old)), 0, 'no file of the server has it');
	$node->stop;
	my $backup = copy_node($node, 'before', keys => 0);
	my $control = copy_node($node, 'control', keys => 0, start => 1);
	query($control, q{SELECT securekv_set_key_store('file')});
	has_rows($control, 'control: a backup with no key directory finds its key in the service');
	ok(file_key(key_files($control)) eq $old, 'control: what the tools have read is that key');
	$control->stop;

	$node->start;
	is(erase_row($node, 1), '1|0', 'a rekey erases');
	my $after = $service->{shares}->();
	is_deeply([ keys %{$after} ], [ stored($node, 'in use') ], 'the service then has the new share alone');
	ok(!grep({ $_ eq $old } values %{$after}), 'and not the old key');
	$backup->start;
	fails_like($backup, 'SELECT securekv_claim_key()', qr/could not read the securekv key/, 'so the same backup stays shut');
	$backup->stop;

	for my $point (qw(key-written key-stored))
	{
		crash_at($node, $point, 'SELECT securekv_rekey()');
		has_rows($node, "a crash at $point loses nothing");
	}
	is(erase_row($node, 2), '1|0', 'the next rekey erases');
	is(scalar @{ _names($service) }, 1, 'and leaves one share');
	return $old, values %{$after};
}

sub _tells_of_copies
{
	my ($node, $service) = @_;
	my ($own) = stored($node, 'in use');
	my $drill = copy_node($node, 'drill', keys => 0, start => 1);

	query($drill, 'SELECT securekv_claim_key()');
	is(erase_row($drill, 3), '0|1', q{a copy counts the original's share as pending});
	my ($left) = stored($drill, 'in use');
	$drill->stop;
	is_deeply(_names($service), [ sort $own, $left ], 'and leaves it alone (K4)');
	is_deeply([ stored($node, 'foreign') ], [$left], q{the original lists the copy's share});
	query($node, 'SELECT securekv_rekey()');
	like(erase_row($node, 3), qr/^0[|][1-9]/, 'which keeps later erasures pending');
	is(query($node, "SELECT securekv_destroy_key('$left')"), 't', 'until it is destroyed by name');
	is_deeply(_names($service), [ stored($node, 'in use') ], 'and no other is');
	return;
}

sub _bears_outages
{
	my ($node, $store, $service) = @_;
	my $disk = PostgreSQL::Test::Utils::tempdir;

	$node->stop;
	$service->{down}->();
	$node->start;
	fails_like($node, 'TABLE t', qr/could not read the securekv key.*Key store \Q$store\E failed/s, 'a service that is down is named');
	$service->{up}->();
	has_rows($node, 'and the rows come back with it');

	query($node, "SELECT securekv_set_key_store('2of($store, file, file:$disk)')");
	$service->{down}->();
	is(erase_row($node, 4), '1|0', 'two of three erase without it');
	$service->{up}->();
	is(erase_row($node, 5), '1|0', 'and with it');
	is(scalar @{ _names($service) }, 1, 'when it has caught up');
	unlink glob "$disk/*" or croak "no share in $disk";
	crash_and_restart($node);
	has_rows($node, 'its share and one other open the rows');

	query($node, "SELECT securekv_set_key_store('$store')");
	query($node, "SELECT securekv_destroy_key('$_')") for stored($node, 'superseded');
	return;
}

1;
