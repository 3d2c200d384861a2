# What the tests of logical decoding share.
package SecureKV::Logical;

use strict;
use warnings;

use Exporter qw(import);
use SecureKV qw(:all);
use SecureKV::Maintain qw(eventually);

our @EXPORT_OK = qw($LOGICAL make_slot take_changes new_subscriber subscribe converges);
our %EXPORT_TAGS = (all => \@EXPORT_OK);

# Settings for a server that decodes, and soon spills or streams.
our $LOGICAL = <<~'END';    ## no critic (ProhibitPackageVars)
	wal_level = logical
	logical_decoding_work_mem = 64kB
	max_prepared_transactions = 4
	max_replication_slots = 20
	END

# make_slot(NODE, NAME) makes a slot of test_decoding.
sub make_slot
{
	my ($node, $name) = @_;

	$node->safe_psql('postgres', "SELECT pg_create_logical_replication_slot('$name', 'test_decoding')");
	return;
}

# take_changes(NODE, SLOT) consumes such a slot, and gives its lines about rows.
sub take_changes
{
	my ($node, $slot) = @_;

	return $node->safe_psql('postgres',
		"SELECT data FROM pg_logical_slot_get_changes('$slot', NULL, NULL) WHERE data LIKE 'table %'");
}

# A server that has not even loaded the library, and soon tries again after an error.
sub new_subscriber
{
	my ($name) = @_;

	return new_node($name, extension => 0, conf => "shared_preload_libraries = ''\nmax_prepared_transactions = 4");
}

# subscribe(SUBSCRIBER, PUBLISHER, NAME [, OPTIONS]) subscribes to the publication of that name, and
# waits for the first copy.
sub subscribe
{
	my ($subscriber, $publisher, $name, $options) = @_;
	my $source = $publisher->connstr . ' dbname=postgres';

	$subscriber->safe_psql('postgres',
		"CREATE SUBSCRIPTION $name CONNECTION '$source' PUBLICATION $name" . ($options ? " WITH ($options)" : q{}));
	$subscriber->wait_for_subscription_sync;
	return;
}

# converges(PUBLISHER, SUBSCRIBER, FROM, TEST) tests that the same rows, and at least one, come to be
# selected from both.  FROM may be a pair, with the subscriber's second.
sub converges
{
	my ($publisher, $subscriber, $from, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)
	my ($source, $target) = map { "SELECT md5(string_agg(md5(r::text), '' ORDER BY md5(r::text))) FROM $_ r" }
	  ref $from ? @{$from} : ($from) x 2;
	my $digest = $publisher->safe_psql('postgres', $source);

	return eventually($subscriber, "SELECT ($target) = '$digest'", $name);
}

1;
