# E10: a crash forks every file, even if recovery then finds nothing to replay.
use strict;
use warnings;

use SecureKV qw(:all);
use Test::More;

my $node = new_node('lineage', conf => "autovacuum = off\nwal_level = minimal\nmax_wal_senders = 0");
my $keys_replaced = 'SELECT keys_replaced FROM securekv_rekey()';

$node->safe_psql('postgres', 'CREATE TABLE t USING securekv AS SELECT 1');
$node->safe_psql('postgres', $keys_replaced);
$node->restart;
is($node->safe_psql('postgres', $keys_replaced), 0, 'after a clean restart a rekey has no key to replace');

$node->restart;
my $offset = -s $node->logfile;
$node->stop('immediate');
$node->start;
ok($node->log_contains(qr/redo is not required/, $offset), 'a crash leaves nothing to replay');
cmp_ok($node->safe_psql('postgres', $keys_replaced), '>', 0, 'and the next rekey replaces keys all the same');

done_testing;
