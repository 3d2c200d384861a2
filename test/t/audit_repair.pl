# securekv_repair() mends each kind of page from a standby that has no key, and takes nothing from
# one that is behind, damaged itself, stale, or of another history.
use strict;
use warnings;

use IPC::Run ();
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Damage qw(:all);
use SecureKV::Maintain qw(pause_at release_pause outcome);
use SecureKV::Store;
use Test::More;

my $password = 'Sesame0fTheSource';
my $store = SecureKV::Store->new;
my $node = new_node('main', checksums => 0,
	conf => $store->conf . "securekv.object_timeout = 5min\nautovacuum = off\nwal_log_hints = on\nlog_statement = all\nsecurekv.repair_timeout = '5min'");
my (%file, %name, $standby);

sub sql { return $node->safe_psql('postgres', shift) }

sql(<<~"END");
	CREATE ROLE replicator LOGIN REPLICATION PASSWORD '$password';
	CREATE ROLE visitor;
	CREATE TABLE twin (id int PRIMARY KEY, tags int[], body text);
	INSERT INTO twin SELECT i, ARRAY[i % 7, i],
		(SELECT string_agg(md5(i || ' ' || j), '') FROM generate_series(1, CASE i % 100 WHEN 0 THEN 300 ELSE 40 END) j)
	FROM generate_series(1, 1000) i;
	END
my $log_start = -s $node->logfile;

# "big" has a key page and free pages.  The others have one leaf in each tree.
for my $table (qw(big small fresh far lost stale keyed))
{
	sql(<<~"END");
		CREATE TABLE $table (LIKE twin INCLUDING ALL) USING securekv WITH (codec = 'none');
		CREATE INDEX ${table}_tags ON $table USING gin (tags);
		END
	%{ $name{$table} } = (main => $table, companion => companion_of($node, $table), index => "${table}_pkey", search => "${table}_tags");
	$file{$table}{$_} = sql("SELECT pg_relation_filepath('$name{$table}{$_}')") for keys %{ $name{$table} };
}
sql(<<~'END');
	INSERT INTO big TABLE twin;
	DELETE FROM big WHERE id BETWEEN 301 AND 340;
	DELETE FROM twin WHERE id BETWEEN 301 AND 340;
	VACUUM big;
	INSERT INTO small SELECT id, tags FROM twin WHERE id <= 5;
	INSERT INTO fresh TABLE small;
	INSERT INTO lost TABLE small;
	INSERT INTO stale TABLE small;
	INSERT INTO keyed TABLE small;
	INSERT INTO far TABLE small;
	SELECT securekv_offload('far', 'cold');
	VACUUM small;
	CHECKPOINT;
	END

sub pages { my ($server, $table, $file) = @_; return pages_of($server->data_dir . "/$file{$table}{$file}") }

# Copies of an earlier time.
my %old;
for my $table (qw(lost stale keyed))
{
	$old{$table}{$_} = [ pages($node, $table, $_) ] for qw(main companion);
}
sql(q{INSERT INTO lost VALUES (6); INSERT INTO stale VALUES (6); DELETE FROM keyed WHERE id = 1; VACUUM keyed});
sql(q{CREATE TABLE tiny AS TABLE small; CREATE TABLE six AS TABLE lost; CREATE TABLE four AS TABLE keyed; CHECKPOINT});

$standby = copy_node($node, 'standby', standby => 1, keys => 0, conf => 'hot_standby_feedback = on');
$standby->adjust_conf('postgresql.conf', 'max_standby_streaming_delay', -1);
rename $standby->data_dir . '/pg_hba.conf', $standby->data_dir . '/old_hba' or BAIL_OUT("cannot rename: $!");
$standby->append_conf('pg_hba.conf', "local all replicator scram-sha-256\nlocal all all trust");
$standby->start;
my $source = $standby->connstr . " user=replicator password=$password";

# harm([SERVER, TABLE, FILE, BLOCK, SUB]...) changes pages while the servers are stopped.
sub harm
{
	my @harms = @_;
	my $both = grep { $_->[0] == $standby } @harms;

	# Else the standby would replay pages over the harm.
	sql('CHECKPOINT');
	$node->wait_for_catchup($standby);
	$_->stop for $node, $both ? $standby : ();
	for my $harm (@harms)
	{
		my ($server, $table, $file, $block, $change) = @$harm;
		my @pages = pages($server, $table, $file);

		$pages[$block] = $change->($pages[$block]);
		splice @pages, $block if !defined $pages[$block];
		write_pages($server->data_dir . "/$file{$table}{$file}", @pages);
	}
	$_->start for $node, $both ? $standby : ();
	return;
}

sub zeros { return "\0" x 8192 }
sub noise { return 'noise...' x 1024 }
sub cut_off { return scalar undef }
sub last_byte { my ($page) = @_; return flip_bit($page, unpack('@12 S', $page) - 1) }
sub bit { my ($offset) = @_; return sub { flip_bit(shift, $offset) } }
sub as_before { my ($table, $file, $block) = @_; return sub { $old{$table}{$file}[$block] } }

# The result as lines of "FILE BLOCK mended" or "FILE BLOCK REFUSAL".
sub repair
{
	my ($table, $from, $before) = @_;
	my %files = reverse %{ $name{$table} };
	my $rows = sql(($before // q{}) . <<~"END");
		SELECT relation, block, coalesce(refusal, 'mended') FROM securekv_repair('$table', '@{[ $from // $source ]}')
		WHERE mended = (refusal IS NULL) AND fault <> ''
		END
	return join "\n", sort map { s/^([^|]+)/$files{$1}/r =~ tr/|/ /r } split /\n/, $rows;
}

sub is_whole
{
	my ($table, $twin) = @_;

	is(sql("SELECT string_agg(fault, ' ') FROM securekv_verify('$table', objects => true)"), q{}, "$table is sound");
	return same_rows($node, $table, $twin, 'and has its rows');
}

sub block_of
{
	my ($file, $kind, $nth) = @_;
	my @pages = pages($node, 'big', $file);

	return (grep { page_kind($pages[$_]) eq $kind } 0 .. $#pages)[ $nth // 0 ] // BAIL_OUT("no $kind in the $file");
}

fails_like($standby, 'TABLE small', qr/key/, 'the standby has no key');
is(repair('big'), q{}, 'a sound table needs nothing');

# Every kind of page at once.
my $keys = block_of('companion', 'keys');
my @harms = (
	[ 'main', 0, \&noise ],
	[ 'main', 1, bit(8191) ],
	[ 'main', 2, \&zeros ],
	[ 'main', 4, \&cut_off ],
	[ 'companion', 0, \&zeros ],
	[ 'companion', block_of('companion', '0/1'), \&noise ],
	[ 'companion', block_of('companion', '0/0', 2), \&last_byte ],
	[ 'companion', block_of('companion', '0/0', 3), sub { (pages($node, 'small', 'companion'))[1] } ],
	[ 'companion', block_of('companion', '1/0'), sub { flip_bit(shift, 32, 1) } ],
	[ 'companion', block_of('companion', '2/0'), \&zeros ],
	[ 'companion', block_of('companion', 'free'), bit(5000) ],
	[ 'companion', $keys, \&noise ],
	[ 'companion', $keys + 1, \&zeros ],
	[ 'index', 0, bit(50) ],
	[ 'index', block_of('index', '0/0'), \&last_byte ],
	[ 'search', 0, sub { (pages($node, 'small', 'search'))[0] } ],
	[ 'search', block_of('search', '0/0'), \&zeros ]);
harm(map { [ $node, 'big', @$_ ] } @harms);
fails_like($node, 'TABLE big', qr/damaged|invalid page/, 'the damage is felt');
is(repair('big'), join("\n", sort map { "$_->[0] $_->[1] mended" } @harms), 'each kind of page is mended');
is(sql(<<~'END'), 'public.big|17|0|17|true|0', 'and signed for');
	SELECT receipt->>'table', receipt->'pages_mended', receipt->'pages_left', jsonb_array_length((receipt->'pages')::jsonb),
		receipt->'finished', (SELECT count(*) FROM securekv_ledger_verify())
	FROM securekv_ledger WHERE kind = 'repair' ORDER BY number DESC LIMIT 1
	END
is(sql(q{SELECT count(*) FROM securekv_verify('big')}), 0, 'the table is sound at once');
crash_and_restart($node);
is_whole('big', 'twin');
is(repair('big'), q{}, 'the standby has the same pages again');

# Writes that the disk lost, and whole files.
harm([ $node, 'lost', 'companion', 1, as_before('lost', 'companion', 1) ],
	[ $node, 'lost', 'main', 0, as_before('lost', 'main', 0) ],
	[ $node, 'keyed', 'companion', 0, as_before('keyed', 'companion', 0) ],
	[ $node, 'small', 'companion', 1, \&last_byte ],
	[ $node, 'small', 'index', 0, bit(50) ],
	(map { [ $node, 'fresh', $_, 0, \&cut_off ] } qw(main companion index search)),
	(map { [ $node, 'far', 'companion', $_, \&zeros ] } 1, 4),
	[ $node, 'big', 'companion', 20, \&cut_off ]);
is(repair('lost'), "companion 1 mended\nmain 0 mended", 'authentic pages of an earlier time');
is_whole('lost', 'six');
is(repair('keyed'), 'companion 0 mended', 'a metapage with a retired key');
is_whole('keyed', 'four');
is(repair('far'), "companion 1 mended\ncompanion 4 mended", 'the keys of offloaded rows');
is_whole('far', 'tiny');
like(repair('fresh'), qr/^(\w+ \d mended\n?)+$/, 'empty files');
is_whole('fresh', 'tiny');
like(repair('big', $source, q{SET maintenance_work_mem = '1MB';}), qr/mended.*call again|call again.*mended/s, 'a long tail');
unlike(repair('big'), qr/again/, 'takes two calls in little memory');
is_whole('big', 'twin');

# This session has cached the damaged pages, and its writer waits for the repair.
my $paused = $node->data_dir . '/securekv.paused';
my @psql = ('psql', '-XAtq', '-d', $node->connstr('postgres'));
my ($output, $count) = (q{}, q{});
my $session = IPC::Run::start(
	[   @psql, map { ('-c', $_) } 'TABLE small', 'INSERT INTO small VALUES (1)', '\\warn met',
		"\\! until [ -e '$paused' ] || [ ! -e '@{[ $node->data_dir ]}/postmaster.pid' ]; do sleep 0.05; done",
		'INSERT INTO small VALUES (6)', 'SELECT count(*) FROM small' ],
	'<', \undef, '>&', \$output);
$session->pump until $output =~ /met\n/;
like($output, qr/damaged/, 'a session meets the damage');
$output = q{};
my $repairer = IPC::Run::start(
	[ @psql, '-c', "SET securekv.fault = 'repair-tried:pause'", '-c', "SELECT count(*) FROM securekv_repair('small_pkey', '$source') WHERE mended" ],
	'<', \undef, '>', \$count);
ok($node->poll_query_until('postgres', q{SELECT count(*) = 1 FROM pg_locks WHERE NOT granted AND relation = 'small'::regclass}), 'a writer waits');
like(sql_error($node, "SET securekv.repair_timeout = 1; SELECT securekv_repair('big', '$source')"), qr/another repair is running/,
	'and so does what would change keys');
unlink $paused;
$_->finish for $repairer, $session;
is($count . $output, "2\n6\n", 'then it goes on, with the mended pages');
is_whole('small', 'six');

# A source that is damaged itself, or whose disk has lost a write.
my @leaves = map { block_of('companion', '0/0', $_) } 5 .. 7;
harm(
	(map { [ $_, 'big', 'companion', $leaves[0], \&last_byte ] } $node, $standby),
	[ $node, 'big', 'companion', $leaves[1], \&zeros ],
	[ $standby, 'big', 'companion', $leaves[2], \&noise ],
	[ $node, 'small', 'main', 0, \&noise ],
	[ $standby, 'small', 'main', 0, bit(8191) ],
	[ $node, 'stale', 'companion', 1, \&zeros ],
	[ $standby, 'stale', 'companion', 1, as_before('stale', 'companion', 1) ],
	[ $node, 'keyed', 'companion', 0, \&zeros ],
	[ $standby, 'keyed', 'companion', 0, as_before('keyed', 'companion', 0) ],
	[ $node, 'fresh', 'companion', 1, \&last_byte ]);
is(repair('big'), join("\n", sort "companion $leaves[0] The source's copy is damaged too.", "companion $leaves[1] mended"),
	'what the source has whole is mended, and no more');
like(slurp_file($node->logfile), qr/source has damaged pages of "big"/, 'its own damage is told');
is(repair('small'), "main 0 The source's copy does not agree with the sealed rows.", 'a version tuple with no row is not taken');
like(repair('stale'), qr/^companion 1 .*may be older.$/, 'nor a leaf that lacks a row');
is(repair('keyed'), "companion 0 The source's copy is older.", 'nor a retired key');
harm([ $node, 'keyed', 'companion', 0, \&zeros ], [ $node, 'keyed', 'companion', 1, \&zeros ],
	map { [ $standby, 'keyed', 'companion', $_, as_before('keyed', 'companion', $_) ] } 0, 1);
unlike(repair('keyed'), qr/mended/, 'nor a purged row, though its key comes with it');

# A source that is behind, or of another history.
$standby->safe_psql('postgres', 'SELECT pg_wal_replay_pause()');
$standby->poll_query_until('postgres', q{SELECT pg_get_wal_replay_pause_state() = 'paused'}) or BAIL_OUT('no pause');
like(repair('fresh', $source, 'SET securekv.repair_timeout = 300;'), qr/^companion 1 The source is behind/, 'a source that is behind');
$standby->safe_psql('postgres', 'SELECT pg_wal_replay_resume()');

$node->stop;
my $clone = copy_node($node, 'clone', start => 1);
$node->start;
my $follower = copy_node($clone, 'follower', standby => 1, start => 1);
$clone->safe_psql('postgres', 'CREATE TABLE ahead AS SELECT generate_series(1, 100000)');
$clone->wait_for_catchup($follower);
like(repair('fresh', $clone->connstr), qr/^companion 1 The source is not a standby/, 'a copy that went its own way');
like(repair('fresh', $follower->connstr), qr/^companion 1 The source is of another history/, 'and its standby, which is ahead on our timeline');
like(sql(q{SELECT receipt FROM securekv_ledger ORDER BY number DESC LIMIT 1}), qr/"pages_left": ?1\b/, 'that is signed for too');
$_->stop for $follower, $clone;

# Errors, and who may call.
like(sql_error($node, "SET securekv.fault = 'repair-page:cancel'; SELECT securekv_repair('fresh', '$source')"), qr/canceling/, 'a cancelled repair');
is(sql(q{SELECT receipt->'finished', receipt->'pages_mended' FROM securekv_ledger ORDER BY number DESC LIMIT 1}), 'false|1',
	'signs for what it has mended');
is_whole('fresh', 'tiny');
sql(<<~'END');
	CREATE TABLE parts (id int) PARTITION BY LIST (id);
	CREATE TABLE part1 PARTITION OF parts FOR VALUES IN (1) USING securekv;
	CREATE TABLE part3 PARTITION OF parts FOR VALUES IN (3) USING securekv;
	CREATE UNLOGGED TABLE part2 PARTITION OF parts FOR VALUES IN (2) USING securekv;
	GRANT ALL ON FUNCTION securekv_repair TO visitor;
	END
my $interrupted = pause_at($node, 'repair-tried', "SELECT count(*) FROM securekv_repair('parts', '$source')");
is($standby->safe_psql('postgres', q{SELECT count(pg_terminate_backend(pid, 300000)) > 0 FROM pg_stat_activity WHERE usename = 'replicator'}),
	't', 'the source ends its session');
release_pause($node);
is(outcome($interrupted), 0, 'and the repair goes on');
$interrupted->quit;
is(sql(q{SELECT receipt->>'table' FROM securekv_ledger ORDER BY number DESC LIMIT 2}), "public.part3\npublic.part1", 'with each logged partition');
fails_like($node, "SELECT securekv_repair('$_', '$source')", qr/not a logged securekv table/, "not $_") for qw(twin part2);
fails_like($node, "SET ROLE visitor; SELECT securekv_repair('big', '$source')", qr/only a superuser/, 'a grant is not enough');
fails_like($node, "SET ROLE visitor; SELECT securekv_source_$_", qr/REPLICATION/, "nor may anyone ask for $_")
  for q{page('big'::regclass, 0)}, q{digests('big'::regclass, 0)}, q{standing(0, 0, '0/0', '0/0', 0)};
fails_like($node, "SELECT securekv_source_page('pg_authid'::regclass, 0)", qr/no such page/, 'and only ours are served');
fails_like($standby, "SELECT securekv_repair('big', '')", qr/during recovery/, 'a standby cannot be repaired');
fails_like($node, "SELECT securekv_repair('big', '${source}x')", qr/could not connect.*password authentication failed/s, 'a wrong password');
fails_like($node, "SELECT securekv_repair('big', '$source $password')", qr/not a valid connection string/, 'a stray word');
fails_like($node, "SELECT securekv_repair('big', '$source port=$password')", qr/could not connect/, 'a password in the wrong place');
my $told = slurp_file($node->logfile, $log_start) . slurp_file($standby->logfile) . sql('SELECT receipt FROM securekv_ledger');
unlike($told, qr/$password/, 'no log and no record has the password');
like($told, qr/securekv_repair\(\*\*\*\)/, 'though the statements are logged');

# With checksums, and erasure afterwards.
sql('DROP TABLE big, small, stale, keyed');
$node->wait_for_catchup($standby);
$_->stop for $node, $standby;
system_or_bail(qw(pg_checksums --enable --no-sync), $_->data_dir) for $node, $standby;
$_->start for $node, $standby;
sql('SELECT securekv_rekey(); DELETE FROM lost WHERE id = 6; VACUUM lost');
harm(map { [ $node, 'lost', @$_ ] } [ 'main', 0, bit(6) ], [ 'companion', 0, \&noise ], [ 'companion', 1, bit(8) ], [ 'index', 1, bit(8000) ]);
is(repair('lost'), "companion 0 mended\ncompanion 1 mended\nindex 1 mended\nmain 0 mended", 'pages whose checksums fail');
is_whole('lost', 'tiny');
my @before = (sql('CHECKPOINT'), pages($node, 'lost', 'companion'));
my @after = (sql('SELECT securekv_rekey(); CHECKPOINT'), pages($node, 'lost', 'companion'));
is(scalar(grep { substr($before[$_], 64, 8) eq substr $after[$_], 64, 8 } 1 .. 5), 0, 'lost marks make the next rekey replace every key');

done_testing();
