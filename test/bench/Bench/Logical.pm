# What the table option logical = on costs writers, and how fast its changes are decoded.
# Every server has wal_level = logical meanwhile.
package Bench::Logical;

use strict;
use warnings;

use Exporter qw(import);

use Bench::Measure qw(:all);
use Bench::Servers qw(:all);
use Bench::Tables qw(:all);
use Bench::Workloads qw(row copies inserts writes update_script);

our @EXPORT_OK = qw(logging_workloads decoding_workloads);

my @WRITERS = qw(securekv logical);
my @DECODERS = qw(heap securekv);

sub at_logical_level
{
	my ($sides, $measure) = @_;

	restart($_, setting => 'wal_level=logical') for @$sides;
	my @rows = $measure->();
	restart($_) for @$sides;
	return @rows;
}

sub logged_writes
{
	my @rows = (
		row('COPY in key order', 'rows/s', (copies(\@WRITERS, 'ordered'))[0]),
		row('one-row INSERT, append mode', 'rows/s', inserts(\@WRITERS)));

	loaded($_, 'writing') for @WRITERS;
	push @rows, row('UPDATE by key', 'rows/s', writes(\@WRITERS, \&update_script));
	drop('writing', @WRITERS);
	return @rows;
}

# pgoutput decodes the same changes in each round, since the slot is only peeked at.
sub decoding
{
	my ($title, $count, $changes) = @_;
	my $query = "SET work_mem = '1GB'; SELECT 1 / (count(*) FILTER (WHERE chr(get_byte(data, 0)) IN ('I', 'U')) = $count)::int
		FROM pg_logical_slot_peek_binary_changes('bench', NULL, NULL, 'proto_version', '1', 'publication_names', 'bench')";

	sql($_, "SELECT pg_create_logical_replication_slot('bench', 'pgoutput'); $changes; CHECKPOINT") for @DECODERS;
	my $results = compare(\@DECODERS, sub { statement($_[0], "$query;" x 3, 3 * $count) });
	sql($_, q{SELECT pg_drop_replication_slot('bench')}) for @DECODERS;
	return row($title, 'changes/s', $results);
}

sub singly
{
	my ($count, $statement) = @_;

	return "DO \$\$ BEGIN FOR i IN 1 .. $count LOOP $statement; COMMIT; END LOOP; END \$\$";
}

sub decoded_changes
{
	my $rows = $option{rows};
	my $few = int($rows / 5);

	create($_, 'published', logical => 1) for @DECODERS;
	sql($_, 'CREATE PUBLICATION bench FOR TABLE published') for @DECODERS;
	my @rows = (
		decoding('one COPY', $rows, load_statement('heap', 'published', source('ordered'))),
		decoding('one-row INSERTs', $few,
			singly($few, "INSERT INTO published SELECT id + $rows, ts, visitor, line FROM published WHERE id = i")),
		decoding('one-row UPDATEs', $few, singly($few, 'UPDATE published SET visitor = i WHERE id = 5 * i')));
	sql($_, 'DROP PUBLICATION bench') for @DECODERS;
	drop('published', @DECODERS);
	return @rows;
}

sub logging_workloads
{
	return (logged => sub { at_logical_level(\@WRITERS, \&logged_writes) });
}

sub decoding_workloads
{
	return (decoded => sub { at_logical_level(\@DECODERS, \&decoded_changes) });
}

1;
