# A session that took rows for dead while their version tuples were lost sees them after a repair.
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Damage qw(:all);
use SecureKV::Maintain qw(:all);
use Test::More;

my $node = new_node('main', checksums => 0,
	conf => "autovacuum = off\nenable_seqscan = off\nenable_bitmapscan = off\nsecurekv.repair_timeout = '5min'");

# No purge has seen these rows, so their leaves are marked, and a missing version tuple is no error.
make_twins($node, 't', 2000, with => 'pack_size = 2048');
my $file = file_of($node, 't');
my $source = copy_node($node, 'source', standby => 1, keys => 0, start => 1);
my @queries = ('SELECT count(*), max(v) FROM %t WHERE id > 0', q{SELECT count(*), max(pad) FROM %t WHERE v > ''},
	q{SELECT count(*) FROM %t WHERE v > ''});

sub answers
{
	my ($session, $table) = @_;
	return join q{ }, map { $session->query_safe(s/%t/$table/r) } @queries, @queries;
}

$node->stop;
my @pages = pages_of($file);
$pages[1] = "\0" x 8192;
write_pages($file, @pages);
my $standby = copy_node($node, 'damaged', standby => 1);
$_->start for $node, $standby;

my %sessions = (primary => session($node), standby => session($standby), repairer => session($node));
my $expected = answers($sessions{primary}, 't_twin');
isnt(answers($sessions{$_}, 't'), $expected, "control: the $_ lacks rows") for sort keys %sessions;
is($sessions{primary}->query_safe('SET securekv.enable_packscan = off; SELECT pad FROM t WHERE id = 300; RESET securekv.enable_packscan'),
	q{}, 'control: as does its primary key');

# A rollback does not undo a repair.
is($sessions{repairer}->query_safe(q{BEGIN; SELECT count(*) > 0 FROM t WHERE id > 0;}
	  . sprintf q{SELECT block, mended FROM securekv_repair('t', $c$%s$c$)}, $source->connstr('postgres')),
	"t\n1|t", 'the page is mended');
is(answers($sessions{repairer}, 't'), $expected, 'the transaction that did it has all rows');
$sessions{repairer}->query_safe('ROLLBACK');
$node->safe_psql('postgres', 'CREATE TABLE flushed ()');
$node->wait_for_catchup($standby);
is(answers($sessions{$_}, 't'), $expected, "and so has the $_") for qw(primary standby);

send_sql($sessions{primary}, 'INSERT INTO t VALUES (300)');
like(outcome($sessions{primary}), qr/duplicate key/, 'a unique check finds them');
$_->quit for values %sessions;
is_sound($node, 't', 'and the table is sound');

done_testing();
