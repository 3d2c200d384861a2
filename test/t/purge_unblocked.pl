# Neither a user's function nor a full volume stops a purge, and a table whose purge does fail holds
# back no other.
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Forensic qw(:all);
use Test::More;

my $node = new_node('main', conf => "autovacuum = off\ndefault_table_access_method = securekv");

sub sql
{
	my ($text) = @_;
	return $node->safe_psql('postgres', $text);
}

sub faults
{
	my ($table) = @_;
	return sql("SELECT count(*) FROM securekv_verify('$table')");
}

# Keys that compare with each other, but not with themselves.
sql(<<~'END');
	CREATE TYPE e AS (n int, doc json);
	CREATE TABLE j (id int, c e) WITH (codec = none);
	CREATE INDEX ON j (c);
	INSERT INTO j SELECT g, v FROM generate_series(1, 600) g,
		LATERAL (SELECT (g * 7 % 601, format('"%s-%s;"', (ARRAY['live', 'json'])[1 + g % 2], g))::e) s (v);
	DELETE FROM j WHERE id % 2 = 1;
	END
fails_like($node, q{INSERT INTO j VALUES (0, (14, '0'))}, qr/could not identify a comparison function/,
	'a key that cannot be placed is refused, as by btree');
is(sql_error($node, 'VACUUM j'), q{}, 'VACUUM compares no rows');
erases($node, 'a type with a field that has no order', dead => 'json', count => 300, live => 'live');

# Dead values of a form that their type no longer has.
sql(<<~'END');
	CREATE TYPE part AS (n int);
	CREATE TABLE r (p part);
	CREATE INDEX ON r (p);
	CREATE INDEX ON r (((p).n + 1));
	INSERT INTO r VALUES (ROW(1)), (ROW(2));
	BEGIN; ALTER TYPE part ADD ATTRIBUTE x int; UPDATE r SET p = ROW((p).n + 2, 2147483644); ROLLBACK;
	ALTER TYPE part ADD ATTRIBUTE x text;
	END
is(sql_error($node, 'VACUUM r'), q{}, 'nor reads a dead composite value');
is(faults('r'), 0, 'and leaves none in an index');

# Each function works while the rows are written, and then does what the table "mood" says.
sql(<<~'END');
	CREATE TABLE mood (act text) USING heap;
	CREATE FUNCTION act() RETURNS boolean LANGUAGE plpgsql IMMUTABLE AS $$
	BEGIN
		CASE (SELECT act FROM public.mood)
			WHEN 'fail' THEN RAISE 'not today';
			WHEN 'cancel' THEN RAISE query_canceled;
			WHEN 'quit' THEN PERFORM pg_terminate_backend(pg_backend_pid()), pg_sleep(60);
			ELSE NULL;
		END CASE;
		RETURN true;
	END $$;
	CREATE FUNCTION same(text) RETURNS text LANGUAGE plpgsql IMMUTABLE
		AS 'BEGIN PERFORM public.act(); RETURN $1; END';
	CREATE FUNCTION moody_order(text, text) RETURNS int LANGUAGE plpgsql IMMUTABLE
		AS 'BEGIN RETURN bttextcmp(public.same($1), $2); END';
	CREATE OPERATOR CLASS moody FOR TYPE text USING btree AS OPERATOR 1 <, OPERATOR 2 <=, OPERATOR 3 =,
		OPERATOR 4 >=, OPERATOR 5 >, FUNCTION 1 moody_order(text, text);
	CREATE DOMAIN checked AS text CHECK (same(VALUE) = VALUE);

	CREATE TABLE m (id int, v text) WITH (codec = none, mode = append);
	CREATE INDEX by_order ON m (v moody);
	CREATE INDEX ON m (same(v));
	CREATE INDEX ON m ((v::checked));
	CREATE INDEX ON m (lower(v)) WHERE act();
	INSERT INTO m SELECT g, md5(g::text) || repeat('.', 300) || (ARRAY['live', 'fail', 'cancel', 'quit'])[1 + g % 4]
		|| '-' || g || ';' FROM generate_series(1, 200) g;
	INSERT INTO mood VALUES (NULL);
	END
for my $act (qw(fail cancel quit))
{
	sql("DELETE FROM m WHERE v LIKE '%$act-%'; UPDATE mood SET act = '$act'");
	erases($node, "functions that $act", dead => $act, count => 50, live => 'live');
	is(sql_error($node, 'VACUUM m'), q{}, 'and VACUUM passes too');
	sql('UPDATE mood SET act = NULL');
}
is(faults('m'), 0, 'the indexes are whole');
is(sql('SET enable_seqscan = off; SELECT count(*) FROM m WHERE v > chr(1)'), 50, 'and find the other rows');

# A purge that fails, in the first of two tables.
sql(<<~'END');
	DROP TABLE j, m;
	CREATE TABLE stuck (v text) WITH (codec = none);
	CREATE TABLE other (v text) WITH (codec = none);
	INSERT INTO stuck VALUES ('stuck-1;'), ('live-1;');
	INSERT INTO other VALUES ('first-1;'), ('second-1;');
	DELETE FROM stuck WHERE v ~ 'stuck';
	END
for my $case ([ first => 'false', 'ERROR' ], [ second => 'true', 'WARNING' ])
{
	my ($word, $partial, $level) = @{$case};

	sql("DELETE FROM other WHERE v ~ '$word'");
	is(scalar markers(recovered($node), $word), 1, "partial is $partial: readable before the rekey");
	my (undef, undef, $messages) = $node->psql('postgres',
		"SET securekv.fault = 'purge-pruned:error'; SELECT securekv_rekey('1h', $partial)");
	like($messages, qr/$level: +erasure is pending\n.*purge of public[.]stuck, which failed: .*purge-pruned/,
		'the table is named, and not waited for');
	is(scalar markers(recovered($node), $word), 0, 'the other table is erased');
}
is(sql("SELECT pending_erasure FROM securekv_tables WHERE relation = 'stuck'::regclass"),
	1, 'its own row still shows as pending');
erases($node, 'once it can be purged', dead => 'stuck', count => 1, live => 'live');

# Full leaves whose packs grow as they lose entries, under full inner nodes whose separators get longer.
my $sizes = <<~'END';
	SELECT string_agg(pg_relation_size(file)::text, ' ' ORDER BY file) FROM (
		SELECT reltoastrelid FROM pg_class WHERE oid = 'g'::regclass
		UNION SELECT indexrelid FROM pg_index WHERE indrelid = 'g'::regclass) f (file)
	END
for my $case ([ 'codec = zstd', 16_000 ], [ 'codec = none', 3000 ], [ 'padding = pow2', 6000 ])
{
	my ($options, $rows) = @{$case};

	sql(<<~"END");
		DROP TABLE IF EXISTS g;
		CREATE TABLE g (id int PRIMARY KEY, k int, v text) WITH ($options);
		INSERT INTO g SELECT i, i * 7919 % 10007, md5(i::text) || repeat('x', 200 + abs(hashint4(i)) % 60)
			FROM generate_series(1, $rows) i;
		CREATE INDEX ON g (k);
		CREATE INDEX ON g (v);
		VACUUM g;
		END
	my $before = sql($sizes);
	sql("DELETE FROM g WHERE $_; VACUUM (TRUNCATE off) g") for 'id % 197 = 0', 'hashint4(id + 1) % 2 = 0';
	is(sql($sizes), $before, "$options: no file has grown");
	is(faults('g'), 0, 'and all are whole');
}

# Statistics are written anew before the old ones go.
sql(<<~'END');
	DROP TABLE g;
	CREATE TABLE s (v text) WITH (codec = none);
	INSERT INTO s SELECT (ARRAY['live', 'common'])[1 + g % 2] || '-1;' FROM generate_series(1, 100) g;
	ANALYZE s;
	DELETE FROM s WHERE v ~ 'common';
	END
is(sql_error($node, "SET securekv.fault = 'statistics-written:full'; VACUUM s"),
	q{}, 'a purge outlives a lack of room to rewrite statistics');
erases($node, 'which go instead', dead => 'common', count => 1, live => 'live');

done_testing();
