# The worker offloads by age, and objects are deleted only once nothing can need them.
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Maintain qw(make_twins on_twins rekey session outcome pause_at release_pause eventually configure);
use SecureKV::Offload qw(:all);
use Test::More;

my ($node, $store) = node_with_store('main', 'securekv.object_cache_size = 0');
sub sql { my ($sql, $database) = @_; return $node->safe_psql($database // 'postgres', $sql) }

# What a call says, as "STATE COUNT, ...".
sub sweep
{
	my ($server, $former, $database) = @_;
	return $server->safe_psql($database // 'postgres', <<~"END");
		SELECT string_agg(state || ' ' || objects, ', ' ORDER BY state) FROM securekv_delete_objects('cold', '@{[ $former // q{} ]}')
		END
}

is(sweep($node), q{}, 'an empty store');
for my $name (qw(kept recalled dropped rewritten undone))
{
	make_twins($node, $name, 100);
	offload($node, $name);
}
my $copy = copy_node($node, 'copy');
recall($node, 'recalled');
sql('DROP TABLE dropped; VACUUM FULL rewritten; BEGIN; TRUNCATE undone; ROLLBACK');
is(sweep($node), 'awaits a rekey 3, in use 2', 'a backup still needs the objects that have no stub');
is(sweep($node), 'awaits a rekey 3, in use 2', 'however often that is asked');

$copy->start;
is_whole($copy, 'dropped', 'and can read them');
$copy->safe_psql('postgres', 'DROP TABLE kept, recalled, dropped, rewritten, undone');
sweep($copy);
rekey($copy);
is(sweep($copy), 'of another writer 5', 'a restored copy deletes none of the original\'s');
make_twins($copy, 'c', 100);
offload($copy, 'c');
my $former = $copy->safe_psql('postgres', q{SELECT writer FROM securekv_delete_objects('cold') WHERE own});
$copy->stop;

configure($node, 'securekv.backup_window' => '1d');
rekey($node);
is(sweep($node), 'awaits a rekey 3, in use 2, of another writer 1', 'nor does the backup window let any go');
configure($node, 'securekv.backup_window' => '0');
rekey($node);
is(sweep($node), 'deleted 3, in use 2, of another writer 1', 'they go with the old key');
is(sweep($node, $former), 'deleted 1, in use 2', 'and a former writer\'s by its name');
is(scalar(my @left = $store->objects), 2, 'from the store');
is_whole($node, $_, "$_ is whole") for qw(kept recalled undone);
is(sql('SELECT count(*) FROM securekv_unused_objects'), 0, 'and nothing is remembered of them');

# What is under way, or may yet be taken back.
my $other = pause_at($node, 'offload-sent', q{SELECT securekv_offload('recalled', 'cold')});
is(sql(q{SELECT relid::regclass, phase, rows_done FROM securekv_offload_progress}), 'recalled|offloading|100', 'progress is shown');
fails_like($node, q{SELECT securekv_delete_objects('cold', wait => '0')}, qr/waiting for an offload/);
release_pause($node);
is(outcome($other), 100, 'that offload ends');
$other->query_safe('BEGIN; DROP TABLE recalled');
fails_like($node, q{SELECT securekv_delete_objects('cold', wait => '0')}, qr/could not tell which objects are in use/);
$other->query_safe('ROLLBACK');
$other->quit;
fails_like($node, q{BEGIN; DROP TABLE recalled; SELECT securekv_delete_objects('cold')}, qr/inside a transaction block/);

sql(q{SELECT pg_create_physical_replication_slot('away', true)});
recall($node, 'recalled');
sweep($node);
rekey($node);
is(sweep($node), 'awaits a standby 1, in use 2', 'a standby that is behind has the stubs still');
sql(q{SELECT pg_drop_replication_slot('away')});

sql('CREATE DATABASE clone TEMPLATE postgres', 'template1');
sql('SELECT securekv_rekey()', 'clone');
rekey($node);
offload($node, 'rewritten');
sql('DROP TABLE kept, rewritten');
sweep($node);
rekey($node);
is(sweep($node), 'deleted 1, in use 1, shared with a clone 2', 'a clone keeps the objects that are older than it');
is(sql('SELECT count(pad) FROM kept', 'clone'), 100, 'and reads them');
my $own = sql(q{SELECT DISTINCT writer FROM securekv_delete_objects('cold')});
like(sql_error($node, "SELECT securekv_delete_objects('cold', '$own')", 'clone'), qr/another database of this server/,
	'but cannot call its template a former writer');

# The worker.
configure($node, 'securekv.max_workers' => 2, 'securekv.epoch_length' => '100ms');
$node->restart;
make_twins($node, 'young', 100, with => q{offload_to = cold, offload_after = '30 days'});
make_twins($node, 'old', 3000);
cmp_ok(sql(q{SELECT sum(keys) FROM securekv_cascade('old')}), '>', 30, 'a table of many pages');
sql(q{ALTER TABLE old SET (offload_to = cold, offload_after = '1 ms')});
my $moved = q{SELECT raw_bytes < 3000 * 60 AND remote_bytes > 0 FROM securekv_tables WHERE relation = 'old'::regclass};
eventually($node, $moved, 'the worker offloads what is old enough');
eventually($node, q{SELECT sum(keys) < 18 FROM securekv_cascade('old')}, 'and frees the pages');
on_twins($node, 'old', q{UPDATE %t SET pad = pad || 'x' WHERE id % 2 = 0});
sql('VACUUM old');
eventually($node, $moved, 'new versions and survivors follow');
is_whole($node, 'old', 'all whole');
is(remote_bytes($node, 'young'), 0, 'what is young stays');

sql(q{SET check_function_bodies = off; ALTER TABLE young SET (offload_to = elsewhere)});
like(sql(q{SELECT problem FROM securekv_health() WHERE subject = 'public.young'}), qr/"elsewhere", which this server lacks/,
	'a dump may name a store that is not here');

done_testing();
