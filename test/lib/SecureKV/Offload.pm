# What the tests of offloading share.
package SecureKV::Offload;

use strict;
use warnings;

use Exporter qw(import);
use SecureKV qw(new_node);
use SecureKV::Store;
use Test::More;

our @EXPORT_OK = qw(node_with_store offload recall remote_bytes is_whole document);
our %EXPORT_TAGS = (all => \@EXPORT_OK);

# node_with_store(NAME [, CONF]) gives a new node, and its mock store "cold".
sub node_with_store
{
	my ($name, $conf) = @_;
	my $store = SecureKV::Store->new;
	my $node = new_node($name, conf => $store->conf . <<~'END' . ($conf // q{}));

		securekv.object_timeout = 5min
		securekv.object_retries = 0
		autovacuum = off
		END

	return ($node, $store);
}

sub offload
{
	my ($node, $table) = @_;
	return $node->safe_psql('postgres', "SELECT securekv_offload('$table', 'cold')");
}

sub recall
{
	my ($node, $table) = @_;
	return $node->safe_psql('postgres', "SELECT securekv_recall('$table')");
}

sub remote_bytes
{
	my ($node, $table) = @_;
	return $node->safe_psql('postgres', "SELECT remote_bytes FROM securekv_tables WHERE relation = '$table'::regclass");
}

# is_whole(NODE, NAME, TEST) tests that a table equals NAME_twin, read in order and through its
# primary key "id", and that securekv_verify() finds no fault, with its objects or without.
sub is_whole
{
	my ($node, $name, $test) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)

	my $digest = 'SELECT count(*), sum(hashtext(r::text)) FROM';
	my (undef, $found, $errors) = $node->psql('postgres', <<~"END");
		SET client_min_messages = warning;
		$digest ${name}_twin r;
		$digest $name r;
		SET enable_seqscan = off;
		SET securekv.enable_packscan = off;
		$digest $name r WHERE id > -1000000;
		SELECT * FROM securekv_verify('$name');
		SELECT * FROM securekv_verify('$name', objects => true);
		END
	my ($twin) = $found =~ /\A([1-9].*)/;
	return is($found . $errors, join("\n", ($twin // 'a twin with rows') x 3), $test);
}

# document(SEED, BYTES) is SQL for a text of about that size, which compresses to half.
sub document
{
	my ($seed, $bytes) = @_;
	return "(SELECT string_agg(md5(($seed) || '.' || n), '' ORDER BY n) FROM generate_series(1, ($bytes) / 32) n)";
}

1;
