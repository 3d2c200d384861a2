# With no data checksums, damage gives an error or the right rows; securekv_verify() names its block,
# and securekv_salvage() gets round it.  SKV_SEED picks other damage, and SKV_ROUNDS more of it.
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Damage qw(:all);
use Test::More;

my $seed = $ENV{SKV_SEED} // 1;
srand $seed;
note "seed $seed";

my $node = new_node('main', checksums => 0, conf => "autovacuum = off\nstatement_timeout = 120s");
my $tables = 12;    # each round damages so many alike, to save restarts
my $without_map = q{SET default_transaction_isolation = 'serializable'};    # such a scan reads every version tuple

sub sql { return $node->safe_psql('postgres', shift) }
sub below { return int rand shift }

is(sql('SHOW data_checksums'), 'off', 'checksums are off');
sql(<<~'END');
	CREATE TABLE twin (id int PRIMARY KEY, name text, body text);
	INSERT INTO twin SELECT i, md5(i::text),
		(SELECT string_agg(md5(i || ' ' || j), '') FROM generate_series(1, CASE i % 100 WHEN 0 THEN 300 ELSE 20 END) j)
	FROM generate_series(1, 1500) i;
	CREATE INDEX ON twin (name);

	-- Reads a table in one way, and says how that compares with the twin.
	CREATE FUNCTION outcome(tbl text, way text) RETURNS text LANGUAGE plpgsql AS $$
	DECLARE
		query text := $q$SELECT md5(string_agg(r::text, ',' ORDER BY id)) FROM %s r WHERE $q$ ||
			CASE way WHEN 'scan' THEN 'true' WHEN 'key' THEN 'id > 0' ELSE $q$name > ''$q$ END;
		got text;
		wanted text;
	BEGIN
		PERFORM set_config('enable_seqscan', (way = 'scan')::text, true);
		EXECUTE format(query, 'twin') INTO wanted;
		EXECUTE format(query, tbl) INTO got;
		RETURN CASE WHEN got = wanted THEN 'right' ELSE 'WRONG' END;
	EXCEPTION WHEN data_corrupted OR index_corrupted THEN
		RETURN 'error';
	END $$;
	CREATE FUNCTION outcomes(tbl text) RETURNS text
		RETURN concat_ws(' ', outcome(tbl, 'scan'), outcome(tbl, 'key'), outcome(tbl, 'index'));
	END

my (%path, %sound, %name);
for my $table (map { "t$_" } 1 .. $tables)
{
	sql(<<~"END");
		CREATE TABLE $table (LIKE twin INCLUDING ALL) USING securekv WITH (codec = 'none', pack_size = 2048);
		INSERT INTO $table SELECT * FROM twin WHERE id % 50 <> 1;
		INSERT INTO $table SELECT * FROM twin WHERE id % 50 = 1;
		VACUUM $table;
		END
	$name{$table} = { companion => companion_of($node, $table), index => "${table}_name_idx", main => $table };
	$path{$table}{$_} = file_of($node, $name{$table}{$_}) for keys %{ $name{$table} };
}
is(sql(q{SELECT outcomes('t1')}), 'right right right', 'a sound table reads as its twin');
$node->stop;
for my $table (keys %path)
{
	$sound{$table}{$_} = [ pages_of($path{$table}{$_}) ] for keys %{ $path{$table} };
}

# damage(TABLE, FILE, SUB) mends a table, and then lets SUB change the pages of one of its files.
sub damage
{
	my ($table, $file, $change) = @_;
	my @pages = @{ $sound{$table}{$file} };
	my @result = $change->(\@pages);

	write_pages($path{$table}{$_}, $_ eq $file ? @pages : @{ $sound{$table}{$_} }) for keys %{ $path{$table} };
	return @result;
}

sub blocks_of_kind
{
	my ($table, $kind) = @_;
	my $pages = $sound{$table}{companion};

	return grep { page_kind($pages->[$_]) eq $kind } 0 .. $#{$pages};
}

sub faulty_blocks
{
	my ($table, $file) = @_;

	return sql(<<~"END");
		SELECT string_agg(DISTINCT block::text, ' ') FROM securekv_verify('$table')
		WHERE relation = '$name{$table}{$file}'::regclass
		END
}

# Gives the number of rows salvaged, after testing that each is one of the twin's.
sub salvaged
{
	my ($table) = @_;
	my ($rows, $false) = split /[|]/, sql(<<~"END");
		WITH saved AS MATERIALIZED (SELECT * FROM securekv_salvage(NULL::$table))
		SELECT (SELECT count(*) FROM saved), count(*) FROM (TABLE saved EXCEPT ALL TABLE twin) s
		END
	is($false, 0, "nothing false is salvaged from $table");
	return $rows;
}

sub last_used_byte { return unpack('@12 S', shift) - 1 }

# Chosen damage, to each kind of page.
my @leaves = (blocks_of_kind('t1', '0/0'))[ 3, 40, 90 ];
my ($key_page) = blocks_of_kind('t3', 'keys');
my ($chunks) = blocks_of_kind('t4', '2/0');
my ($locator) = blocks_of_kind('t5', '1/0');
my ($leaf) = blocks_of_kind('t8', '0/0');
damage('t1', 'companion', sub { my ($p) = @_; $p->[$_] = flip_bit($p->[$_], last_used_byte($p->[$_])) for @leaves });
damage('t2', 'companion', sub { my ($p) = @_; $p->[1] = "\0" x 8192 });
damage('t3', 'companion', sub { my ($p) = @_; $p->[$key_page] = flip_bit($p->[$key_page], 208 + 60 * 2 + 20) });
damage('t4', 'companion', sub { my ($p) = @_; $p->[$chunks] = flip_bit($p->[$chunks], last_used_byte($p->[$chunks])) });
damage('t5', 'companion', sub { my ($p) = @_; $p->[$locator] = flip_bit($p->[$locator], last_used_byte($p->[$locator])) });
damage('t6', 'index', sub { my ($p) = @_; $p->[3] = flip_bit($p->[3], last_used_byte($p->[3])) });
damage('t7', 'main', sub { my ($p) = @_; $p->[2] = flip_bit($p->[2], 8191) });
damage('t8', 'companion', sub { my ($p) = @_; $p->[$leaf] = flip_bit($p->[$leaf], 32, 1) });
damage('t9', 'companion', sub { my ($p) = @_; $p->[0] = flip_bit($p->[0], 72 + 107, 1) });
damage('t10', 'companion', sub { my ($p) = @_; $p->[0] = flip_bit($p->[0], 7100) });
damage('t11', 'companion', sub { my ($p) = @_; @{$p} = () });
damage('t12', 'main', sub { my ($p) = @_; pop @{$p} });
$node->start;

is(join(q{ }, sort { $a <=> $b } split q{ }, faulty_blocks('t1', 'companion')), "@leaves", 'three damaged leaves are all named');
is(sql(q{SELECT outcomes('t1')}), 'error error error', 'and give errors');
my $rows = salvaged('t1');
ok($rows >= 1500 - 3 * 4 && $rows < 1500, "only a pack of each is lost: $rows rows are left");
is(faulty_blocks('t2', 'companion'), '1', 'a root of zeros is named');
is(salvaged('t2'), 1500, 'and loses no row');
is(faulty_blocks('t3', 'companion'), $key_page, 'a damaged slot is named by its key page');
cmp_ok(salvaged('t3'), '>', 1470, 'and loses one page at most');
is(faulty_blocks('t4', 'companion'), $chunks, 'a damaged page of chunks is named');
$rows = salvaged('t4');
ok($rows >= 1498 && $rows < 1500, 'and loses only the rows that they belong to');
is(faulty_blocks('t5', 'companion'), $locator, 'a damaged locator page is named');
is(salvaged('t5'), 1500, 'and loses no row');
is(faulty_blocks('t6', 'index'), '3', 'a damaged index page is named');
is(sql(q{REINDEX TABLE t6; SELECT outcomes('t6'), count(*) FROM securekv_verify('t6')}), 'right right right|0', 'and REINDEX mends it');
is(faulty_blocks('t7', 'main'), '2', 'a version tuple with another row id is named');
like(sql(q{SELECT fault FROM securekv_verify('t7')}), qr/not marked for a purge/, 'and so is the row that it leaves behind');
like(sql(q{SELECT outcomes('t7')}), qr/^right right (right|error)$/, 'which a scan returns if the visibility map vouches for it');
like(sql_error($node, 'SELECT max(xmin::text) FROM t7'), qr/live, but it is missing/, 'though not its system columns');
is(sql(qq{$without_map; SELECT outcomes('t7')}), 'error error error', 'and which no query passes over');
is(faulty_blocks('t8', 'companion'), $leaf, 'a mark that its slot lacks is named');
is(faulty_blocks('t9', 'companion'), '108', 'and so is a wrong summary');
is(faulty_blocks('t10', 'companion'), '0', 'and a damaged metapage');
is(faulty_blocks('t11', 'companion'), '0', 'and an empty companion');
is(sql(q{SELECT outcomes('t11')}), 'error error error', 'which does not read as an empty table');
isnt(faulty_blocks('t12', 'companion'), q{}, 'and rows whose version tuples were cut off');
is(sql(qq{$without_map; SELECT outcomes('t12')}), 'error error error', 'which are not passed over either');

# Authentic pages of an earlier time: the locator lacks an entry, and the index has kept one.
sql(<<~'END');
	CREATE TABLE aged (id int PRIMARY KEY) USING securekv;
	INSERT INTO aged VALUES (1), (2);
	END
my @aged = (file_of($node, companion_of($node, 'aged')), file_of($node, 'aged_pkey'));
sql('CHECKPOINT');
my @then = map { [ pages_of($_) ] } @aged;
sql('INSERT INTO aged VALUES (3); DELETE FROM aged WHERE id = 1; VACUUM aged');
$node->stop;
my @now = pages_of($aged[0]);
$now[2] = $then[0][2];
substr $now[0], 208 + 60, 60, substr $then[0][0], 208 + 60, 60;
write_pages($aged[0], @now);
write_pages($aged[1], @{ $then[1] });
$node->start;
my $faults = sql(q{SELECT fault FROM securekv_verify('aged')});
like($faults, $_, "old pages show: $_")
  for qr/locator does not lead to its row for \(0,3\)/, qr/row id 1 leads to no row/, qr/entry for \(0,1\), whose row is gone/;

# A rising key is put without a read of its leaf, whose key may come from a page of an earlier time.
my $small = new_node('small', checksums => 0, conf => "autovacuum = off\nshared_buffers = 1MB");
$small->safe_psql('postgres', <<~'END');
	CREATE TABLE ballast AS SELECT i AS id, repeat('x', 1000) FROM generate_series(1, 4000) i;
	CREATE INDEX ON ballast (id);
	CREATE TABLE rising (id int) USING securekv;
	INSERT INTO rising VALUES (1), (2);
	CHECKPOINT;
	END
my $rising = file_of($small, companion_of($small, 'rising'));
my ($stale) = pages_of($rising);
$small->safe_psql('postgres', 'DELETE FROM rising WHERE id = 1; VACUUM rising; INSERT INTO rising VALUES (3); CHECKPOINT');
my ($fresh, @others) = pages_of($rising);
write_pages($rising, substr($fresh, 0, 208) . substr($stale, 208, 120) . substr($fresh, 328), @others);
$small->safe_psql('postgres', 'SET enable_seqscan = off;' . 'SELECT count(repeat) FROM ballast WHERE id > 0;' x 5);
fails_like($small, 'INSERT INTO rising VALUES (4)', qr/not authentic/, 'no row is sealed under a retired key');
$small->stop;

# The steps of doc/audit.md.
sql(<<~'END');
	CREATE TABLE saved (LIKE t2 INCLUDING ALL) USING securekv;
	INSERT INTO saved SELECT * FROM securekv_salvage(NULL::t2);
	END
same_rows($node, 'saved', 'twin', 'the salvaged copy is whole');
$node->stop;
($path{t6}, $sound{t6}) = ();    # REINDEX has replaced its file

my %harms = (
	'a flipped bit' => sub {
		my ($pages, $block) = @_;
		my $used = last_used_byte($pages->[$block]);
		my $offset = below(3) == 0 ? below(90) : below($used + 1);

		$pages->[$block] = flip_bit($pages->[$block], $offset, below(8));
		return "byte $offset";
	},
	'two pages swapped' => sub {
		my ($pages, $block) = @_;
		my $other = ($block + 1 + below($#{$pages})) % @{$pages};

		@{$pages}[ $block, $other ] = @{$pages}[ $other, $block ];
		return "with $other";
	},
	'a page of another table' => sub {
		my ($pages, $block, $theirs) = @_;

		$pages->[$block] = $theirs->[$block] // $theirs->[-1];
		return 'whole';
	},
	'a foreign page under our header' => sub {
		my ($pages, $block, $theirs) = @_;
		my $page = $theirs->[$block] // $theirs->[-1];

		substr $page, 44, 28, substr $pages->[$block], 44, 28;
		$pages->[$block] = $page;
		return 'disguised';
	},
	'a truncated file' => sub {
		my ($pages, $block) = @_;

		splice @{$pages}, $block;
		return 'to the end';
	});
my @harms = (('a flipped bit') x 4, sort keys %harms);
my $errors = 0;

for (1 .. $ENV{SKV_ROUNDS} // 3)
{
	my %done;

	for my $table (grep { $path{$_} } sort keys %path)
	{
		my $file = below(4) == 0 ? 'index' : 'companion';
		my $harm = $harms[ below(scalar @harms) ];
		my $block = below(5) == 0 ? below(3) : below(scalar @{ $sound{$table}{$file} });
		my $theirs = $sound{ $table eq 't1' ? 't2' : 't1' }{$file};
		my ($how) = damage($table, $file, sub { $harms{$harm}->(shift, $block, $theirs) });

		$done{$table} = [ $harm, "seed $seed: $harm, in block $block of the $file, $how" ];
	}
	$node->start;
	for my $table (sort keys %done)
	{
		my ($harm, $words) = @{ $done{$table} };
		my ($outcomes, $count) = split /[|]/, sql("SELECT outcomes('$table'), count(*) FROM securekv_verify('$table')");

		$errors += $outcomes =~ /error/;
		unlike($outcomes, qr/WRONG/, "$words: $outcomes");
		cmp_ok($count, '>', 0, 'verify reports it') if $outcomes =~ /error/ || $harm !~ /bit|foreign/;
	}
	$node->stop;
}
cmp_ok($errors, '>', 0, 'the random damage was felt');

done_testing;
