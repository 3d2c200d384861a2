# With padding, the files of a table and its indexes show only tier sizes.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use Test::More;

# From src/cascade/format.h and src/tree/format.h.
my ($BLOCK, $PAGE_HEADER, $DATA_PAGE, $NODE_HEADER, $ITEM_OVERHEAD) = (8192, 72, 3, 4, 38);

# Directories and inner nodes are rounded to this instead.
my $COARSE = 256;

my $node = new_node('main');

# The distinct sizes in a table's files: of the packs in leaves, and of all other items.
sub sizes_on_disk
{
	my (%packs, %others);

	$node->safe_psql('postgres', 'CHECKPOINT');
	my $paths = $node->safe_psql('postgres', <<~'END');
		SELECT pg_relation_filepath(reltoastrelid) FROM pg_class WHERE oid = 't'::regclass
		UNION ALL SELECT pg_relation_filepath(indexrelid) FROM pg_index WHERE indrelid = 't'::regclass
		END
	for my $page (map { unpack "(a$BLOCK)*", slurp_file($node->data_dir . "/$_") } split /\n/, $paths)
	{
		my ($end, $kind, $level) = unpack "\@12 S \@29 C \@$PAGE_HEADER x C", $page;
		next if $kind != $DATA_PAGE;

		my $at = $PAGE_HEADER + $NODE_HEADER;
		while ($at < $end)
		{
			my $size = unpack "\@$at S", $page;
			my $is_pack = $level == 0 && $at > $PAGE_HEADER + $NODE_HEADER;
			($is_pack ? \%packs : \%others)->{$size} = 1;
			$at += $ITEM_OVERHEAD + $size;
		}
	}
	return [ keys %packs ], [ keys %others ];
}

# Full packs, single rows, long values, and packs that have lost entries.
sub fill
{
	my ($options) = @_;

	$node->safe_psql('postgres', <<~"END");
		SET client_min_messages = warning;
		DROP TABLE IF EXISTS t, twin;
		CREATE TABLE twin (id int PRIMARY KEY, name text, body text) USING heap;
		INSERT INTO twin SELECT i, repeat('n', i % 40) || i, (SELECT string_agg(md5(i || ' ' || j), '')
			FROM generate_series(0, CASE WHEN i % 500 = 0 THEN 400 + i % 77 ELSE i % 9 END) j)
			FROM generate_series(1, 3000) i;
		CREATE TABLE t (LIKE twin, PRIMARY KEY (id), UNIQUE (name)) USING securekv WITH ($options);
		INSERT INTO t SELECT * FROM twin WHERE id % 3 > 0 ORDER BY hashint4(id);
		DELETE FROM t WHERE id % 7 = 0;
		VACUUM t;
		SELECT securekv_merge('t');
		SELECT format('INSERT INTO t SELECT * FROM twin WHERE id = %s', i) FROM generate_series(3, 600, 3) i \\gexec
		DELETE FROM twin WHERE CASE WHEN id % 3 = 0 THEN id > 600 ELSE id % 7 = 0 END;
		END
	return;
}

my @cases = (
	[ 'padding = pow2', 64, 128, 256, 512, 1024, 2048, 4096 ],
	[ q{padding = '300, 1kB, 4kB', mode = append, codec = lz4}, 300, 1024, 4096 ]);
for my $case (@cases)
{
	my ($options, @tiers) = @{$case};
	my %is_tier = map { $_ => 1 } @tiers;

	fill($options);
	same_rows($node, 't', 'twin', "$options: the rows read back");
	my ($packs, $others) = sizes_on_disk();
	is_deeply([ grep { !$is_tier{$_} } @{$packs} ], [], "$options: every pack has a tier's size");
	cmp_ok(scalar @{$packs}, '>=', 3, "$options: several tiers are in use");
	is_deeply([ grep { $_ % $COARSE } @{$others} ], [], "$options: the other items are rounded");
}

fill('padding = none');
my ($packs) = sizes_on_disk();
cmp_ok(scalar @{$packs}, '>', 100, 'without padding the same search finds sizes of every kind');

done_testing();
