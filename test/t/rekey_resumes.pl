# Rekeys that are stopped or overtaken still erase, as the forensic program sees it.
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Forensic qw(keep_files recovered markers);
use SecureKV::Maintain qw(:all);
use Test::More;

my $node = new_node('resumes', conf => "autovacuum = off\nallow_in_place_tablespaces = on");
$node->safe_psql('postgres', <<~'END');
	CREATE TABLESPACE elsewhere LOCATION '';
	CREATE TABLE t (id int PRIMARY KEY, v text, pad text) USING securekv WITH (codec = none);
	CREATE INDEX ON t (v);
	INSERT INTO t SELECT i, 'row-' || i || ';', repeat('x', 3000) FROM generate_series(1, 500) i;
	END
keep_files($node);
my $last = 500;

sub readable
{
	return join q{ }, map { scalar(@$_) . " rows up to $_->[-1]" } [ markers(recovered($node), 'row') ];
}

is(readable(), '500 rows up to 500', 'every row can be read at first');

foreach my $point (qw(purge-pruned purge-indexes purge-locator purge-rows rekey-generation rekey-key-page
	rekey-root rekey-files-done rekey-completed key-stored))
{
	$node->safe_psql('postgres', 'DELETE FROM t WHERE id = ' . $last--);
	fails_like($node, "SET securekv.fault = '$point:error'; SELECT securekv_rekey('3min')", qr/was hit/, "stop at $point");
	rekey($node);
	is(readable(), "$last rows up to $last", 'the next rekey erases the row');
}

# The first write to a moved file replaces its keys, under a root that still reaches the old ones.
$node->safe_psql('postgres', 'DELETE FROM t WHERE id = ' . $last--);
my $rekeyer = pause_at($node, 'rekey-generation', q{SELECT rows_pending FROM securekv_rekey('3min')});
$node->safe_psql('postgres', 'BEGIN; ALTER TABLE t SET TABLESPACE elsewhere; INSERT INTO t VALUES (0); COMMIT');
release_pause($node);
is(outcome($rekeyer), 0, 'a table is moved and written to during a rekey');
is(readable(), "$last rows up to $last", 'which erases the row all the same');
$rekeyer->quit;

# A file from before a crash that a rekey first meets in its last round.
$node->safe_psql('postgres', q{BEGIN; CREATE TABLE late USING securekv AS SELECT 1; PREPARE TRANSACTION 'late'});
crash_and_restart($node);
$rekeyer = pause_at($node, 'rekey-generation', q{SELECT rows_pending FROM securekv_rekey('3min')});
$node->safe_psql('postgres', q{COMMIT PREPARED 'late'});
release_pause($node);
is(outcome($rekeyer), 0, 'a prepared table appears during the first rekey after a crash');
is(rekey($node)->{keys_replaced}, 0, 'which leaves none of its keys for the next to replace');
$rekeyer->quit;
done_testing();
