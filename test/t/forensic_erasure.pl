# Whoever has every old file, and takes the key store after a rekey, reads nothing that was dead.
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Forensic qw(:all);
use Test::More;

my $node = new_node('main', conf => "autovacuum = off\nwal_compression = pglz");
my $plain = q{USING securekv WITH (codec = 'none')};

sub sql { return $node->safe_psql('postgres', shift) }

sql(<<~'END');
	CREATE FUNCTION mark(word text, n int) RETURNS text IMMUTABLE RETURN word || '-' || n || ';';
	CREATE FUNCTION noise(n int, pieces int) RETURNS text IMMUTABLE
		RETURN (SELECT string_agg(md5(n || ' ' || i), '') FROM generate_series(1, pieces) i);
	END

# Makes table t anew, with 1000 rows of which each tenth has the word in its key and its value.
# A rekey follows, so that no mark is left from loading.
sub prepare
{
	my ($word, $options) = @_;

	set_files_aside($node);
	sql(<<~"END");
		DROP TABLE IF EXISTS t;
		CREATE TABLE t (id int, name text, note text, PRIMARY KEY (id, name)) @{[ $options // $plain ]};
		INSERT INTO t SELECT i, mark(w, i), mark(w, i + 1000)
		FROM generate_series(1, 1000) i, LATERAL (SELECT CASE i % 10 WHEN 0 THEN '$word' ELSE 'live' END) s(w);
		END
	rekey($node);
	keep_files($node);
	return;
}

# The values that the program printed for a row of the table "forms".
sub unpacked
{
	my ($line) = @_;
	my @fields = map { $_ eq '\N' ? 'null' : s/\\x(..)/chr hex $1/ger } split /\t/, $line;

	return ((map { unpack 'l', $_ } @fields[ 0 .. 2 ]), $fields[3], unpack('d', $fields[4]), $fields[5]);
}

sub erases_word
{
	my ($name, $word, $count) = @_;

	erases($node, $name, dead => $word, count => $count, live => 'live');
	is(sql(q{SELECT securekv_verify(oid) FROM pg_class WHERE oid = to_regclass('t')}), q{}, "$name: sound");
	return;
}

# The program reads every form of column, with each codec.
for my $codec (qw(none zstd zlib lz4))
{
	set_files_aside($node);
	sql(<<~"END");
		CREATE TABLE forms USING securekv WITH (codec = '$codec') AS
		SELECT '$codec' AS same, i AS steps, i * 7919 % 251 AS offsets, i * i AS deltas, nullif(i % 3, 0)::text AS repeats,
			(i * 37 % 1000 / 100.0)::float8 AS decimals, noise(i, 3) AS wide
		FROM generate_series(1, 500) i
		END
	my %read = map { join(q{|}, unpacked($_)) => 1 } recovered($node) =~ /^entry\t.*\t\\N\t$codec\t(.*)$/mg;
	is(join("\n", sort keys %read),
		sql('SELECT concat_ws($$|$$, steps, offsets, deltas, coalesce(repeats, $$null$$), decimals, wide) COLLATE "C" FROM forms ORDER BY 1'),
		"packs of codec $codec are decoded");
	sql('DROP TABLE forms');
}

prepare('deleted');
is(scalar markers(read_files($node->data_dir), 'live'), 0, 'without the key store nothing is read');
copy_directory(key_directory($node), $node->basedir . '/old_keys');
sql('DELETE FROM t WHERE id % 10 = 0');
erases_word('E1, deleted rows', 'deleted', 200);
is(scalar markers(recovered($node, $node->basedir . '/old_keys'), 'deleted'),
	200, 'with a kept copy of the old key, the same pile gives them up');

prepare('updated');
sql(q{UPDATE t SET name = 'new', note = 'new' WHERE id % 10 = 0});
erases_word('E4, updated keys', 'updated', 200);

prepare('spare');
sql("UPDATE t SET note = mark('chain', id * 3 + $_) WHERE id > 900 AND id % 10 = 0") for 0 .. 2;
sql(q{UPDATE t SET note = 'last' WHERE id > 900 AND id % 10 = 0});
erases_word('E4, heap-only updates', 'chain', 30);

sql(<<~'END');
	BEGIN; INSERT INTO t VALUES (5, mark('aborted', 1)); UPDATE t SET note = mark('aborted', 2) WHERE id = 700; ROLLBACK;
	BEGIN; SAVEPOINT s; INSERT INTO t VALUES (300, mark('aborted', 3)); ROLLBACK TO s; COMMIT;
	BEGIN; INSERT INTO t SELECT 2000 + i, mark('aborted', i) FROM generate_series(4, 500) i;
	PREPARE TRANSACTION 'p'; ROLLBACK PREPARED 'p';
	END
sql_error($node, "COPY t FROM STDIN;\n2\taborted-501;\t\n2\taborted-501;\t\n\\.\n");
erases_word('E4, aborted rows', 'aborted', 501);

for my $mode (qw(generic append))
{
	prepare("moved_$mode", "USING securekv WITH (codec = 'none', mode = '$mode')");
	sql(<<~'END');
		DELETE FROM t WHERE id % 20 = 0;
		INSERT INTO t SELECT i * 7 % 1000, 'filler' || i, noise(i, 4) FROM generate_series(1, 1500) i;
		END
	keep_files($node);
	sql(q{SELECT securekv_merge('t'); DELETE FROM t WHERE name LIKE 'filler%'; VACUUM t; SELECT securekv_merge('t')});
	keep_files($node);
	sql(<<~'END');
		DELETE FROM t WHERE id % 10 = 0;
		INSERT INTO t SELECT i * 7 % 1000, 'filler' || i, noise(i, 4) FROM generate_series(1, 1500) i;
		END
	erases_word("E6, rows moved by splits and merges in $mode mode", "moved_$mode", 200);
}

prepare('indexed');
sql(<<~'END');
	CREATE INDEX ON t (note); CREATE INDEX ON t (upper(name)) INCLUDE (note);
	CREATE INDEX ON t (name DESC) WHERE id % 20 = 0;
	END
sql_error($node, q{CREATE UNIQUE INDEX CONCURRENTLY unready ON t ((id / 2)) INCLUDE (note)});
sql(<<~'END');
	CREATE INDEX invalid ON t ((note || 'invalid')); CREATE INDEX idle ON t ((note || 'idle'));
	UPDATE pg_index SET indisvalid = false WHERE indexrelid = 'invalid'::regclass;
	UPDATE pg_index SET indisvalid = false, indisready = false WHERE indexrelid = 'idle'::regclass;
	DELETE FROM t WHERE id % 10 = 0;
	END
my $text = recovered($node);
like($text, qr/indexed-1010;$_/, "the $_ index holds a dead key") for qw(invalid idle);
is(scalar markers($text, 'INDEXED'), 100, 'and so does the expression index');
erases_word('E5, secondary and invalid indexes', 'indexed', 200);
is(scalar markers(recovered($node), 'INDEXED'), 0, 'the expression index no longer does');

prepare('unseen');
sql('CREATE INDEX ON t (note); DELETE FROM t WHERE id % 10 = 0; VACUUM (INDEX_CLEANUP off) t');
erases_word('E5, a VACUUM that skips indexes', 'unseen', 200);

prepare('sampled');
sql(q{UPDATE t SET note = mark('sampled', 0) WHERE id % 20 = 0; CREATE INDEX ON t (lower(note)); ANALYZE t});
sql('CHECKPOINT');    # ANALYZE takes no transaction id, so its commit flushes no WAL
like(recovered($node), qr/^entry\t\w+\t\d+\t3\t.*sampled-0;/m, 'the statistics hold a value that will die');
sql('DELETE FROM t WHERE id % 10 = 0');
erases($node, 'E4, statistics', dead => 'sampled', count => 201, live => 'live');

prepare('spare');
sql(<<~'END');
	INSERT INTO t SELECT i, 'big', (SELECT string_agg(mark(w, i * 100 + j) || noise(j, 30), '') FROM generate_series(1, 20) j)
	FROM generate_series(1, 6) i, LATERAL (SELECT CASE i % 2 WHEN 0 THEN 'overflow' ELSE 'live' END) s(w);
	END
rekey($node);
my $whole = markers(recovered($node), 'overflow');
cmp_ok($whole, '>', 50, 'nearly every marker of a large value lies within one chunk');
sql(q{DELETE FROM t WHERE name = 'big' AND id % 2 = 0});
erases_word('E4, overflow', 'overflow', $whole);

sql(<<~'END');
	ALTER TABLE t ADD COLUMN extra text;
	UPDATE t SET extra = mark('column', id) || CASE WHEN id < 5 THEN noise(id, 200) ELSE '' END;
	CREATE INDEX ON t (left(extra, 20)); ANALYZE t;
	END
rekey($node);
sql('ALTER TABLE t DROP COLUMN extra');
erases_word('E4, a dropped column', 'column', 1000);

sql("CREATE TABLE witness $plain AS SELECT mark('witness', 0)");
my %ends = (
	dropped => 'DROP TABLE t',
	truncated => 'TRUNCATE t',
	vacuumed => 'DELETE FROM t WHERE id % 10 = 0; VACUUM FULL t',
	clustered => 'DELETE FROM t WHERE id % 10 = 0; CLUSTER t USING t_pkey',
	retyped => 'ALTER TABLE t ALTER name TYPE int USING id, ALTER note TYPE int USING 0',
	reindexed => 'DELETE FROM t WHERE id % 10 = 0; REINDEX TABLE CONCURRENTLY t');
for my $word (sort keys %ends)
{
	prepare($word);
	sql($ends{$word});
	erases($node, "E4, a $word table", dead => $word, count => 200, live => $word =~ /^(?:dr|tr|ret)/ ? 'witness' : 'live');
}

prepare('spare');
sql(qq{BEGIN; CREATE TABLE never $plain AS SELECT mark('unborn', 1); CHECKPOINT; ROLLBACK});
erases_word('E4, a table that was never committed', 'unborn', 1);

# Rows that die where bulk writes, which may skip the marks, have put them.
my %births = (
	inserted => "CREATE TABLE n $plain AS SELECT 'a' AS name; SAVEPOINT s; INSERT INTO n SELECT mark('inserted', 1); ROLLBACK TO s",
	created => "CREATE TABLE n $plain AS VALUES ('a'), (mark('created', 1)); DELETE FROM n WHERE column1 <> 'a'",
	copied => "CREATE TABLE n (name text PRIMARY KEY) $plain; SAVEPOINT s; COPY n FROM STDIN;\ncopied-1;\n\\.\nROLLBACK TO s",
	rewritten => "CREATE TABLE n (name text PRIMARY KEY) $plain; INSERT INTO n VALUES ('a'), (mark('rewritten', 1));"
	  . q{DELETE FROM n WHERE name <> 'a'; CLUSTER n USING n_pkey},
	widened => q{SAVEPOINT s; ALTER TABLE t ADD more text; UPDATE t SET more = mark('widened', 1) WHERE id = 1; ROLLBACK TO s});
for my $word (sort keys %births)
{
	set_files_aside($node);
	sql("DROP TABLE IF EXISTS n; BEGIN; $births{$word}; COMMIT");
	erases($node, "E4, a row that was $word and died in one transaction", dead => $word, count => 1, live => 'witness');
}

sql(qq{CREATE UNLOGGED TABLE u (name text PRIMARY KEY) $plain; INSERT INTO u VALUES (mark('unlogged', 1)), ('other')});
$node->restart;    # only that writes its pages
keep_files($node);
sql(q{DELETE FROM u WHERE name <> 'other'});
erases_word('E4, an unlogged table', 'unlogged', 1);

for my $codec (qw(zstd zlib lz4))
{
	prepare($codec, "USING securekv WITH (codec = '$codec', padding = 'pow2')");
	sql(q{SELECT securekv_merge('t'); DELETE FROM t WHERE id % 10 = 0});
	erases_word("padded packs of $codec", $codec, 200);
}

# Long keys make a tall tree, and enough pages for two levels of key pages.
set_files_aside($node);
sql(<<~"END");
	DROP TABLE t; CREATE TABLE t (name text PRIMARY KEY) $plain;
	INSERT INTO t SELECT md5(i::text) || mark('key', i) || noise(i, 36) FROM generate_series(1, 700) i;
	SELECT securekv_merge('t');
	END
rekey($node);
$text = recovered($node);
my @high = markers(join("\n", $text =~ /^separator\t\w+\t\d+\t0\t[2-9]\t.*$/mg), 'key');
my @low = grep { $_ % 3 == 0 } markers(join("\n", $text =~ /^(?:separator|packID)\t.*$/mg), 'key');
my %doomed = map { $_ => 1 } @high, @low;
ok(@high > 0, 'the tree has three levels or more');
cmp_ok(sql(q{SELECT count(*) FROM securekv_cascade('t')}), '>=', 3, 'and so has the cascade');
sql(sprintf q{DELETE FROM t WHERE substring(name from 'key-(\d+);')::int IN (%s)}, join ',', keys %doomed);
keep_files($node);
rekey($node);
is_deeply(
	[ markers(recovered($node), 'key') ],
	[ grep { !$doomed{$_} } 1 .. 700 ],
	'E2, E3: keys that served as separators and packIDs are gone, and only they');
is(sql(q{SELECT * FROM securekv_verify('t')}), q{}, 'the tall tree is sound');

sql(q{DELETE FROM t WHERE name = (SELECT max(name) FROM t)});
cmp_ok(sql('SELECT keys_replaced FROM securekv_rekey()'), '<=', 12, 'E6: one delete costs a few paths');

# A proof shows its own row's salt, which derives from the salt of the range.
prepare('spare');
sql(q{SELECT securekv_checkpoint('t'); DELETE FROM t WHERE id = 10});

sub salted_ranges
{
	my %salted = map { $_ => 1 } recovered($node) =~ /^entry\t\w+\t\d+\t3\t0\td(?:\\x00){7}\t[^\t]+\t\\x0(\d)[^\t]+\t\\x01\\x00\\x01\\x00/mg;
	return join q{ }, sort keys %salted;
}
is(salted_ranges(), '0 1 2 3 4', 'the salts of a checkpoint are readable before the rekey');
rekey($node);
is(salted_ranges(), '1 2 3 4', 'and that of the erased row is not after');

sql('DROP TABLE IF EXISTS t, u, n');
rekey($node);
recall_files();

# Torn bytes are noise, in which a few letters before a digit turn up now and then, the more so as
# the escape of one byte may be three letters.  Only two of the words are so short.
is_deeply([ (recovered($node) =~ s/\\x../ /gr) =~ /((?:[a-z_]{4,}|[A-Z]{4,}|key|lz4)-\d+;)/g ],
	['witness-0;'], 'of all that was ever written, the last table is all that is left');

done_testing;
