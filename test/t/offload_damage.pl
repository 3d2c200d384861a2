# Offloaded tables beside damage, outages and copies of a disk: no tool may lose a row.
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Damage qw(:all);
use SecureKV::Offload qw(:all);
use Test::More;

my ($node, $store) = node_with_store('main', "securekv.object_cache_size = 0\nsecurekv.repair_timeout = 5min");
sub sql { my ($sql) = @_; return $node->safe_psql('postgres', $sql) }
sub path_of { my ($relation) = @_; return sql("SELECT pg_relation_filepath('$relation')") }

# Puts a page, or else zeros, in a file of a stopped server.
sub put_page
{
	my ($server, $path, $block, $page) = @_;
	my @pages = pages_of($server->data_dir . "/$path");

	$pages[$block] = $page // "\0" x 8192;
	return write_pages($server->data_dir . "/$path", @pages);
}

sql(<<~'END');
	CREATE TABLE t_twin (id int PRIMARY KEY, v text);
	INSERT INTO t_twin SELECT i, md5(i::text) FROM generate_series(1, 5) i;
	CREATE TABLE t (LIKE t_twin INCLUDING ALL) USING securekv;
	CREATE TABLE d (LIKE t_twin INCLUDING ALL) USING securekv WITH (codec = none);
	INSERT INTO d SELECT i, repeat('v', 5000) FROM generate_series(1, 200) i;
	INSERT INTO t TABLE t_twin;
	CREATE TABLE m (id int, v text) USING securekv WITH (codec = none, pack_size = 256);
	INSERT INTO m SELECT i, 'v' FROM generate_series(1, 60000) i;
	END
offload($node, $_) for qw(t d m);

$store->fault(503);
fails_like($node, 'SELECT count(*) FROM securekv_salvage(NULL::t)', qr/ERROR: +object store "cold" is unavailable/,
	'a salvage takes no outage for damage');
$store->heal;

# The standby's disk loses the write of an index entry.
my ($index, $values) = map { path_of($_) } 't_pkey', companion_of($node, 'd');
sql('INSERT INTO t VALUES (6); INSERT INTO t_twin VALUES (6); CHECKPOINT');
my $old_leaf = (pages_of($node->data_dir . "/$index"))[1];
sql('INSERT INTO t VALUES (7); INSERT INTO t_twin VALUES (7); CHECKPOINT');
my $new_leaf = (pages_of($node->data_dir . "/$index"))[1];

# And that of a metapage, which differs in nothing but what it says of remote packs.
my $large = path_of(companion_of($node, 'm'));
my $old_metapage;
for (1, 2)
{
	sql(q{INSERT INTO m VALUES (0, 'v'); VACUUM m; CHECKPOINT});
	$old_metapage = (pages_of($node->data_dir . "/$large"))[0];
	sql_error($node, q{SET securekv.fault = 'offload-rows:error'; SELECT securekv_offload('m', 'cold')});
}

my $standby = copy_node($node, 'standby', standby => 1, keys => 0, start => 1);
my $repair = "SELECT coalesce(refusal, 'mended') FROM securekv_repair('t', '@{[ $standby->connstr ]}')";

$_->stop for $node, $standby;
put_page($node, $index, 1);
put_page($standby, $index, 1, $old_leaf);
put_page($node, $large, 0);
put_page($standby, $large, 0, $old_metapage);
my @pages = pages_of($node->data_dir . "/$values");
my @leaves = grep { page_kind($pages[$_]) eq '2/0' } 0 .. $#pages;
put_page($node, $values, $leaves[-1]);
$_->start for $node, $standby;

like(sql($repair =~ s/'t'/'m'/r), qr/older/, 'a repair takes no metapage that would number remote rows twice');
like(sql($repair), qr/may be older/, 'nor a leaf of an index that lacks an entry');
$store->fault('missing');
like(sql($repair), qr/may be older/, 'nor one that it cannot compare with the rows');
$store->heal;
$standby->stop;
put_page($standby, $index, 1, $new_leaf);
$standby->start;
is(sql($repair), 'mended', 'but a whole one');
is_whole($node, 't', 'with which the table is whole');
$standby->stop;

like(($node->psql('postgres', q{SELECT block FROM securekv_verify('d', objects => true)}))[1],
	qr/^$leaves[-1]$/m, 'a check of objects lists a damaged leaf of stubs');

# A snapshot of a running server's disk starts as that server would after a crash, in the same place.
my $sweep = q{SELECT string_agg(DISTINCT state, ',') FROM securekv_delete_objects('cold')};
my @objects = $store->objects;
crash_and_restart($node);
sql("DROP TABLE t, d, m; $sweep; SELECT securekv_rekey()");
is(sql($sweep), 'of another writer', 'it cannot know that it is the original');
is(scalar(my @left = $store->objects), scalar @objects, 'and so deletes nothing unasked');
is(sql(q{SELECT state FROM securekv_delete_objects('cold', '}
			. sql(q{SELECT writer FROM securekv_delete_objects('cold')}) . q{')}), 'deleted', 'but by name');

done_testing();
