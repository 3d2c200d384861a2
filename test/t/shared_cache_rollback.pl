# What the shared cache learnt of a file that a transaction then gave up changes no result (C1).
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Maintain qw(make_twins on_twins);
use SecureKV::Offload qw(:all);
use Test::More;

my ($node, $store) = node_with_store('main', "allow_in_place_tablespaces = on\nsecurekv.shared_cache_size = 8MB\n");

sub sql { return $node->safe_psql('postgres', shift) }

# These rows lie in different packs, and each is fetched often enough to be kept.
my $read = 'SET enable_seqscan = off; SET securekv.enable_packscan = off;'
  . 'SELECT id, pad FROM %t WHERE id IN (100, 1000, 1900) ORDER BY id;' x 3;

sql(q{CREATE TABLESPACE other LOCATION ''});
make_twins($node, 't', 2000, with => 'pack_size = 2048');
sql(q{BEGIN; ALTER TABLE t SET TABLESPACE other; SELECT securekv_offload('t', 'cold');} . $read =~ s/%t/t/gr . 'ROLLBACK');
same_result($node, $read, 't', 't_twin', 'after an offload that was rolled back with its file');
on_twins($node, 't', q{INSERT INTO %t SELECT -i, i, i FROM generate_series(1, 500) i});
is(offload($node, 't'), 2500, 'the next gives its numbers to other rows');
same_result($node, $read, 't', 't_twin', 'and each reads as itself');

# This TRUNCATE keeps the file, and the new rows have the ids, places and transaction of the old.
my $fill = sub { "INSERT INTO %t SELECT i, i, '$_[0]' || md5(i::text) FROM generate_series(1, 2000) i; $read" };
sql('CREATE TABLE u (LIKE t_twin INCLUDING ALL) USING securekv WITH (pack_size = 2048)');
same_result($node, 'BEGIN; TRUNCATE %t;' . $fill->('first') . 'TRUNCATE %t;' . $fill->('second') . 'ROLLBACK',
	'u', 't_twin', 'a file that is truncated in place');

done_testing();
