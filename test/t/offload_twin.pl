# An offloaded table is an ordinary table, on a standby too, and takes little room and few requests.
use strict;
use warnings;

use JSON::PP qw(decode_json);
use SecureKV qw(:all);
use SecureKV::Maintain qw(make_twins on_twins session send_sql outcome);
use SecureKV::Offload qw(:all);
use Test::More;

my ($node, $store) = node_with_store('main');
sub sql { my ($sql) = @_; return $node->safe_psql('postgres', $sql) }

# The requests that SQL makes, with nothing cached if `cold`.
sub requests_of
{
	my ($sql, $cold) = @_;

	$node->restart if $cold;
	$store->requests;
	sql($sql);
	return scalar(my @requests = $store->requests);
}

sub size_share
{
	my ($table) = @_;
	return sql("SELECT local_bytes::float / pg_total_relation_size('${table}_twin') FROM securekv_tables"
		  . " WHERE relation = '$table'::regclass");
}

make_twins($node, 't', 6000);
is(offload($node, 't'), 6000, 'every row moves');
is(offload($node, 't'), 0, 'once');
cmp_ok(remote_bytes($node, 't'), '>', 6000 * 64, 'the view shows remote bytes');
is_whole($node, 't', 'the rows read back');

is(requests_of('SELECT * FROM t WHERE id = 3000', 'cold'), 1, 'a cold get makes one request');
is(requests_of('SELECT * FROM t WHERE id = 3000'), 0, 'and again, in another session, none');
is(requests_of('SELECT id FROM t'), 0, 'the pack key is local');
like(sql('EXPLAIN ANALYZE SELECT pad FROM t WHERE id = 10'), qr/^Object Requests: 1\nObject Bytes: [1-9]\d*\z/m, 'EXPLAIN counts');
is(decode_json(sql('PREPARE p AS SELECT pad FROM t WHERE id = 10; EXPLAIN (ANALYZE, FORMAT JSON) EXECUTE p'))->[0]{'Object Requests'},
	0, 'in JSON, and for EXECUTE');
like(sql('EXPLAIN (ANALYZE, FORMAT XML) SELECT pad FROM t WHERE id = 10'), qr{<Object-Requests>0<.*\n.*\n  </Query>}, 'in XML');
like(sql('EXPLAIN (ANALYZE, FORMAT YAML) SELECT pad FROM t WHERE id = 10'), qr/\n  Object Requests: 0\n/, 'in YAML');
unlike(sql('EXPLAIN ANALYZE SELECT pad FROM t_twin WHERE id = 10'), qr/Object/, 'but not for other tables');

$node->restart;
$store->requests;
my ($counted) = sql(<<~'END') =~ /Workers Launched.*Object Requests: (\d+)/s;
	SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0;
	SET parallel_leader_participation = off; SET securekv.enable_packscan = off;
	EXPLAIN ANALYZE SELECT max(pad) FROM t;
	END
is($counted, scalar(my @made = $store->requests), 'with the requests of parallel workers');

sql('ANALYZE t');
my $few = q{EXPLAIN SELECT pad FROM t WHERE v < '01'};
like(sql("SET securekv.object_request_cost = 0; $few"), qr/Index Scan/, 'a few scattered rows are worth an index');
unlike(sql($few), qr/Index Scan/, 'but not a request each');
like(sql(q{EXPLAIN SELECT pad FROM t WHERE v = 'x'}), qr/Index Scan/, 'while one row is');

same_result($node, $_, 't', 't_twin')
  for 'SELECT * FROM %t WHERE v = md5(\'77\')', 'SELECT id, v FROM %t ORDER BY id DESC LIMIT 2000',
  'SELECT v FROM %t WHERE id = 5 FOR UPDATE', 'SELECT count(DISTINCT pad) FROM %t TABLESAMPLE BERNOULLI (100)',
  'SELECT md5(string_agg(a.v || b.pad, \'\' ORDER BY a.id)) FROM %t a JOIN %t b ON b.id = 6001 - a.id';

my $standby = copy_node($node, 'standby', standby => 1, start => 1, conf => 'hot_standby_feedback = on');
is_whole($standby, 't', 'a standby from a base backup reads them');

# A reader that holds placeholders outlives their stubs, and then the next ones.
my @readers = map { session($_, 'BEGIN; DECLARE c CURSOR FOR SELECT md5(v || pad) FROM t ORDER BY id; FETCH 1 FROM c') }
  $node, $standby;
for my $step ([ 'a recall', 1, \&recall ], [ 'another offload', 2001, \&offload ])
{
	my ($name, $after, $move) = @$step;

	is($move->($node, 't'), 6000, "$name beside readers");
	$node->wait_for_catchup($standby);
	is($_->query_safe('FETCH 2000 FROM c'),
		sql("SELECT md5(v || pad) FROM t_twin WHERE id > $after ORDER BY id LIMIT 2000"), "a reader goes on after $name")
	  for @readers;
}
$_->quit for @readers;

for my $change (
	'UPDATE %t SET pad = pad || \'x\' WHERE id % 1000 = 1; UPDATE %t SET v = \'new\' WHERE id = 2; DELETE FROM %t WHERE id BETWEEN 3000 AND 4500',
	'INSERT INTO %t SELECT i, \'v\', \'p\' FROM generate_series(5990, 6010) i ON CONFLICT (id) DO UPDATE SET v = %t.pad',
	'CREATE INDEX ON %t (lower(pad)); ALTER TABLE %t ADD extra int DEFAULT 7',
	'ALTER TABLE %t DROP v',
	'ALTER TABLE %t ALTER extra TYPE bigint')
{
	on_twins($node, 't', $change);
	sql('VACUUM ANALYZE t');
	is_whole($node, 't', $change);
	offload($node, 't');
}
sql(<<~'END');
	CREATE INDEX CONCURRENTLY ON t (pad);
	CREATE INDEX t_words ON t USING gin (string_to_array(pad, 'aa'));
	ALTER TABLE t ADD EXCLUDE USING hash ((pad || id) WITH =);
	SELECT securekv_checkpoint('t');
	END
fails_like($node, 'UPDATE t SET id = 51, pad = (SELECT pad FROM t WHERE id = 51) WHERE id = 50', qr/violates/);
is(sql(q{SELECT count(*) FROM securekv_check_checkpoint('t')}), 0, 'a checkpoint covers offloaded rows');
sql('BEGIN; ALTER TABLE t ADD never text; UPDATE t SET never = pad WHERE id = 9; ROLLBACK; REINDEX TABLE t');
on_twins($node, 't', 'ALTER TABLE %t ADD later int');
is_whole($node, 't', 'after a column that never was');
$node->wait_for_catchup($standby);
is_whole($standby, 't', 'the standby has followed');
$standby->stop;

$node->command_like([qw(pg_dump -t t postgres)], qr/^6000\t\\\\x/m, 'a dump has the rows');
sql('VACUUM FULL t');
is(remote_bytes($node, 't'), 0, 'a rewrite brings all home');
is_whole($node, 't', 'whole');

# Large values: two in a row, one of several pieces, and enough for several objects.
sql(<<~'END');
	CREATE TABLE d (id int PRIMARY KEY, title text, body text, note text) USING securekv;
	CREATE TABLE d_twin (LIKE d INCLUDING ALL) USING heap;
	END
sql('INSERT INTO d_twin SELECT i, \'title \' || i, ' . document('i', 'CASE i WHEN 7 THEN 1500000 ELSE 100000 END') . ', '
	  . document('-i', 5000) . ' FROM generate_series(1, 200) i; INSERT INTO d TABLE d_twin');
is(offload($node, 'd'), 400, 'large values move');
cmp_ok(size_share('d'), '<', 1 / 50, 'documents leave a fiftieth');
is(requests_of('SELECT md5(note), md5(body) FROM d WHERE id = 100'), 1, 'one request gets a document');
is(requests_of('SELECT md5(body), md5(note) FROM d WHERE id = 7'), 1, 'or one of several pieces');
is(requests_of('SELECT md5(body), md5(note) FROM d WHERE id IN (7, 100)'), 0, 'and none gets them again');
is(requests_of('SELECT max(title), sum(octet_length(body)) FROM d'), 0, 'titles and lengths are local');
cmp_ok(requests_of('SELECT max(md5(body)) FROM d', 'cold'), '<=', 6, 'a scan makes few requests');
cmp_ok(requests_of('SELECT md5(body) FROM d ORDER BY id DESC', 'cold'), '<=', 6, 'backward too');
same_result($node, 'SELECT md5(substr(body, 249000, 300000)) FROM %t WHERE id = 7', 'd', 'd_twin');
on_twins($node, 'd', 'UPDATE %t SET title = \'new\' WHERE id < 10; UPDATE %t SET note = note || \'x\' WHERE id = 20; DELETE FROM %t WHERE id > 30');
is(requests_of('VACUUM d'), 0, 'a purge of documents needs no request');
is_whole($node, 'd', 'after changes');
is(recall($node, 'd'), 59, 'a recall brings the rest');
is(remote_bytes($node, 'd'), 0, 'and leaves no stub');
is_whole($node, 'd', 'after a recall');
offload($node, 'd');
sql('CLUSTER d USING d_pkey');
is(remote_bytes($node, 'd'), 0, 'so does a rewrite');
is_whole($node, 'd', 'after a rewrite');

# Other shapes: no key, padding, no codec, partitions, and rows in no order.
sql(<<~'END');
	CREATE TABLE p (id int, v text) PARTITION BY RANGE (id);
	CREATE TABLE p1 PARTITION OF p FOR VALUES FROM (0) TO (1000) USING securekv WITH (codec = none, pack_size = 256, padding = pow2);
	CREATE UNLOGGED TABLE p2 PARTITION OF p FOR VALUES FROM (1000) TO (2000) USING securekv WITH (pack_key = 'v', mode = append);
	CREATE TABLE p3 PARTITION OF p DEFAULT USING heap;
	CREATE TABLE p_twin AS SELECT i AS id, md5(i::text) AS v FROM generate_series(0, 2500) i;
	INSERT INTO p TABLE p_twin;
	END
is(offload($node, 'p'), 2000, 'each securekv partition moves');
is_whole($node, 'p', 'and reads back');
is(recall($node, 'p'), 2000, 'and returns');
is_whole($node, 'p', 'whole');

SKIP:
{
	skip 'no weblog set', 2 if !grep { $_ eq 'weblog' } data_sets();
	load_data_set($node, 'weblog', @$_) for [ 'w', 'USING securekv' ], [ 'w_twin', 'USING heap' ];
	offload($node, 'w');
	cmp_ok(size_share('w'), '<', 1 / 6, 'the weblog set leaves a sixth: ' . size_share('w'));
	is_whole($node, 'w', 'of whole rows');
}

sql('CREATE ROLE stranger');
fails_like($node, @$_)
  for [ q{SELECT securekv_offload('t', 'warm')}, qr/"warm" is not set up/ ],
  [ q{SELECT securekv_offload('t_twin', 'cold')}, qr/not a securekv table/ ],
  [ q{SET ROLE stranger; SELECT securekv_offload('t', 'cold')}, qr/must be owner/ ],
  [ q{SET ROLE stranger; SELECT securekv_recall('t')}, qr/must be owner/ ],
  [ q{SET ROLE stranger; SELECT securekv_delete_objects('cold')}, qr/permission denied/ ],
  [ q{BEGIN READ ONLY; SELECT securekv_offload('t', 'cold')}, qr/read-only/ ],
  [ q{CREATE TEMP TABLE x (a int) USING securekv; SELECT securekv_offload('x', 'cold')}, qr/cannot offload temporary/ ],
  [ q{ALTER TABLE t SET (offload_to = warm)}, qr/"warm" is not set up/ ],
  [ q{ALTER TABLE t SET (offload_after = '1 day')}, qr/needs option "offload_to"/ ],
  [ q{ALTER TABLE t SET (offload_to = cold, offload_after = 30)}, qr/interval with a unit/ ];
like(($node->psql('postgres', q{BEGIN; INSERT INTO t (id) VALUES (-1); SELECT securekv_offload('t', 'cold'); ROLLBACK}))[2],
	qr/1 rows of "t" stay local/, 'uncommitted rows stay');
is_whole($node, 't', 'and a rollback takes no move back');

done_testing();
