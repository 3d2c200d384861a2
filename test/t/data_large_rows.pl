# A row of 256 MB works like any other, and one past the limit is refused with nothing lost.
use strict;
use warnings;

use SecureKV qw(:all);
use Test::More;

my $node = new_node('large');

# Each half is 128 MB, in which no 32 kB looks like another, so a chunk out of place would show.
my $half = q{(SELECT string_agg(repeat(md5(n::text), 1024), '') FROM generate_series(%d, %1$d + 4095) n)};
my $halves = sprintf("$half", 0) . ', ' . sprintf("$half", 5000);
my $digest = 'length(a) + length(b), hashtextextended(a, 0), hashtextextended(b, 0)';
my $expected = $node->safe_psql('postgres', "SELECT $digest FROM (SELECT $halves OFFSET 0) r (a, b)");
like($expected, qr/^268435456[|]/, 'the row has 256 MB');

$node->safe_psql('postgres', <<~"END");
	CREATE TABLE t (id int PRIMARY KEY, a text COLLATE "C", b text COLLATE "C") USING securekv WITH (codec = lz4);
	INSERT INTO t VALUES (1, 'before', ''), (3, 'after', '');
	INSERT INTO t SELECT 2, $halves;
	UPDATE t SET id = 4 WHERE id = 2;
	SELECT securekv_rekey();
	END
fails_like($node, q{INSERT INTO t SELECT 5, x, x || 'x' FROM repeat(repeat('x', 1024 * 1024), 256) x},
	qr/row is too big for securekv table "t".*maximum size 536870912\nHINT/, 'a row past 512 MB is refused');

crash_and_restart($node);
is($node->safe_psql('postgres', "SELECT $digest FROM t WHERE id = 4"),
	$expected, 'the large row is intact after an update, a rekey and a crash');
is($node->safe_psql('postgres', 'SELECT array_agg(id ORDER BY id) FROM t'), '{1,3,4}', 'and so are its neighbours');

done_testing;
