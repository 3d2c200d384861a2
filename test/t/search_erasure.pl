# Search indexes leak no key, and lose a dead row's keys whatever their classes' functions do.
use strict;
use warnings;

use List::Util qw(uniq);
use SecureKV qw(:all);
use SecureKV::Forensic qw(:all);
use Test::More;

my $node = new_node('main', conf => "autovacuum = off\nsecurekv.max_workers = 0\ndefault_table_access_method = securekv");

sub sql
{
	my ($text) = @_;
	return $node->safe_psql('postgres', $text);
}

# The indexes that a statement reads whole.
sub swept_by
{
	my ($text) = @_;
	my (undef, undef, $messages) = $node->psql('postgres', "SET client_min_messages = debug1; $text", on_error_die => 1);
	my %swept = map { $_ => 1 } $messages =~ /sweeping all of index "(\w+)"/g;

	return join q{ }, sort keys %swept;
}

# The rows hold only numbers, so each marker that is found is an index's.
sql(<<~'END');
	CREATE EXTENSION pg_trgm; CREATE EXTENSION btree_gist;
	CREATE TABLE t (id int PRIMARY KEY, kind int, note int) WITH (codec = none, fillfactor = 50);
	CREATE FUNCTION rows(first int, last int) RETURNS SETOF t LANGUAGE sql
		AS 'SELECT g, g % 100, 0 FROM generate_series(first, last) g';
	END
my $marker = q{(CASE kind WHEN 1 THEN 'dead' WHEN 2 THEN 'gone' WHEN 3 THEN 'lost' ELSE 'live' END || '-%s-' || id::text || ';')};
my %indexes = (
	listed => "gin ((ARRAY[$marker, 'common']))",
	direct => "gin ((ARRAY[$marker])) WITH (fastupdate = off)",
	json => "gin ((('[\"' || $marker || '\"]')::jsonb))",
	lexeme => "gist (array_to_tsvector(ARRAY[$marker])) WHERE id % 7 <> 0",
	brin => "brin ($marker)",
	gist => "gist ($marker, int4range(id, id + 2))");
sql('INSERT INTO t SELECT * FROM rows(1, 2000);' . join q{},
	map { "CREATE INDEX $_ ON t USING " . $indexes{$_} =~ s/%s/$_/r . q{;} } sort keys %indexes);

# Some rows are pending, some are the ends of HOT chains, and some never committed.
sql(<<~'END');
	UPDATE t SET note = 1 WHERE id % 200 < 3; VACUUM t; UPDATE t SET note = 2 WHERE id % 400 < 3;
	INSERT INTO t SELECT * FROM rows(2001, 2300);
	BEGIN; INSERT INTO t SELECT * FROM rows(2301, 2400); ROLLBACK;
	END
is(join(q{ }, files_with($node, map { "live-$_" } keys %indexes)), q{}, 'no key is in any file or in WAL');

sub erased
{
	my ($word, $name, $purge, $swept) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)

	my $count = sub {
		my ($text, $prefix) = @_;
		return join q{ }, map { scalar markers($text, "$prefix-$_") } sort keys %indexes;
	};
	keep_files($node);
	my $before = recovered($node);
	is(swept_by($purge), $swept, "$name: the indexes that are read whole");
	my $after = recovered($node);

	like($count->($before, $word), qr/^2\d(?: 2\d){5}$/, "$name: each index's keys can be read before the rekey");
	is($count->($after, $word), '0 0 0 0 0 0', "$name: and none after");
	return like($count->($after, 'live'), qr/^\d{3,}(?: \d{3,}){5}$/, "$name: live rows' keys still can");
}

sql('DELETE FROM t WHERE kind = 1');
erased('dead', 'a few rows', 'SELECT securekv_rekey()', q{});
sql('DELETE FROM t WHERE kind = 2 OR kind > 50');
erased('gone', 'half the rows', 'SELECT securekv_rekey()', join q{ }, sort keys %indexes);

sql('INSERT INTO t SELECT * FROM rows(3001, 3300)');
fails_like($node, q{SET securekv.fault = 'flush-entries:error'; SELECT securekv_merge('t')}, qr/was hit/, 'a flush stops half way');
sql('DELETE FROM t WHERE kind = 3');
erased('lost', 'rows that are both pending and flushed', 'SELECT securekv_rekey()', q{});
$node->restart;
is(sql(q{SELECT * FROM securekv_verify('t')}), q{}, 'the indexes are whole after a restart');
sql('DROP TABLE t CASCADE');

# A configuration that gives fewer words than it did, all of which are found.
sql(<<~'END');
	CREATE TEXT SEARCH CONFIGURATION words (COPY = simple);
	CREATE TABLE notes (id int) WITH (codec = none);
	CREATE INDEX by_word ON notes USING gin (to_tsvector('public.words', 'note x' || id::text || 'x ' || id::text)) WITH (fastupdate = off);
	INSERT INTO notes SELECT generate_series(1000, 3000);
	ALTER TEXT SEARCH CONFIGURATION words DROP MAPPING FOR numword;
	DELETE FROM notes WHERE id = 1234;
	END
like(sql(q{SELECT fault FROM securekv_verify('notes')}), qr/entries that do not match/, 'verify notices the change');
set_files_aside($node);
ok(index(recovered($node), 'x1234x') >= 0, 'a word that is no longer extracted can be read');
is(swept_by('SELECT securekv_rekey()'), 'by_word', 'the count of its keys has the index swept');
ok(index(recovered($node), 'x1234x') < 0, 'and it is erased');
sql('ALTER TEXT SEARCH CONFIGURATION words ADD MAPPING FOR numword WITH english_stem; DROP TABLE notes');

# Keys that a user's function makes, that have lost their order, or that make an expression fail.
sql(<<~'END');
	CREATE TABLE mood (quit boolean) USING heap;
	CREATE FUNCTION tags(int) RETURNS text[] LANGUAGE plpgsql IMMUTABLE AS $$ BEGIN
		PERFORM pg_terminate_backend(pg_backend_pid()), pg_sleep(60) FROM public.mood;
		RETURN ARRAY[format('%s-%s;', (ARRAY['kept', 'user'])[1 + $1 % 2], $1)];
	END $$;
	CREATE TYPE e AS (n int, word text);
	CREATE TABLE odd (id int, es e[]) WITH (codec = none);
	CREATE INDEX ON odd USING gin (tags(id));
	CREATE INDEX ON odd USING gin (es);
	CREATE INDEX ON odd USING hash ((100 / (id - 103)));
	INSERT INTO odd SELECT g, ARRAY[(g, (tags(g))[1])::e] FROM generate_series(1, 100) g;
	SELECT securekv_merge('odd');
	INSERT INTO odd VALUES (101, ARRAY[(2, 'user-101;')::e]);
	END
fails_like($node, 'INSERT INTO odd VALUES (103, NULL)', qr/division by zero/, 'a row makes an expression fail');
sql('ALTER TYPE e ADD ATTRIBUTE doc json');
fails_like($node, q{SELECT securekv_merge('odd')}, qr/could not identify a comparison function/, 'a key that cannot be placed stops a flush');
sql('DELETE FROM odd WHERE id % 2 = 1; INSERT INTO mood VALUES (true)');
erases($node, q{no user's function is needed}, dead => 'user', count => 52, live => 'kept');
is(sql_error($node, 'VACUUM odd'), q{}, 'and VACUUM passes too');

# The control: the same search finds a stock index's keys.
sql(<<~'END');
	CREATE TABLE sealed (n int, line text) WITH (codec = none);
	CREATE TABLE open (LIKE sealed) WITH (codec = none, plaintext_indexes = on);
	CREATE INDEX ON sealed USING gin (to_tsvector('simple', line));
	CREATE INDEX ON open USING gin (to_tsvector('simple', line));
	INSERT INTO sealed SELECT g, reverse('drowterces') || g FROM generate_series(1, 300) g;
	VACUUM sealed; SET maintenance_work_mem = '1MB'; REINDEX TABLE sealed;
	END
is(join(q{ }, files_with($node, 'secretword')), q{}, 'no word is in any file after a flush and a rebuild');

sql('INSERT INTO open TABLE sealed');
isnt(join(q{ }, files_with($node, 'secretword')), q{}, 'a stock index does leak them');

set_files_aside($node);

# Chance would put any three bytes in some file, so a row's trigrams are sought as its pending entry has them.
sql(<<~'END');
	CREATE TABLE names (n int) WITH (codec = none);
	CREATE INDEX ON names USING gin (repeat(chr(n), 3) gin_trgm_ops);
	INSERT INTO names VALUES (113), (119);
	END
my $pending = "\x05\x00\x80  q\x05\x00\x80 qq";
is(join(q{ }, files_with($node, $pending)), q{}, 'no trigram is in any file');
sql(q{SELECT securekv_merge('names'); DELETE FROM names WHERE n = 113});
keep_files($node);
my $readable = sub { recovered($node) =~ s/\\x([[:xdigit:]]{2})/chr hex $1/ger };
ok(index($readable->(), $pending) >= 0, 'but one who has the key reads them');
rekey($node);
is(join(q{ }, sort { $a cmp $b } uniq $readable->() =~ /\x00\x80(qqq|www)/g), 'www', q{and after a rekey only a live row's});

done_testing();
