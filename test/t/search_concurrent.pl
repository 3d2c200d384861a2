# Search indexes stay right beside writers, flushes, purges and builds, on a standby too, and at their limits.
use strict;
use warnings;

use SecureKV qw(:all);
use Test::More;

my $transactions = $ENV{SKV_TRANSACTIONS} // 100;
my $node = new_node('main', conf => "default_table_access_method = securekv\ndeadlock_timeout = 20ms\njit = off");

sub sql
{
	my ($text) = @_;
	return $node->safe_psql('postgres', $text);
}

sub race
{
	my ($name, %scripts) = @_;

	$node->pgbench("-n -c6 -t$transactions --random-seed=7 --max-tries=100", 0, [qr/number of failed transactions: 0 /],
		[qr/\A(?!.*error)/s], $name, { map { ("$name-$_" => $scripts{$_}) } keys %scripts });
	return;
}

# One session at a time does upkeep, since two concurrent builds of one name would collide.
sub upkeep
{
	my ($statements) = @_;
	return "\\if :client_id = 0\n$statements\n\\endif";
}

sql(<<~'END');
	CREATE EXTENSION btree_gist;
	CREATE TABLE stays (room int, during int4range, open boolean, note int,
		EXCLUDE USING gist (room WITH =, during WITH &&) WHERE (open));
	CREATE TABLE late (span int8range, EXCLUDE USING gist (span WITH &&) DEFERRABLE INITIALLY DEFERRED);
	CREATE TABLE codes (code int, EXCLUDE USING hash (code WITH =));
	CREATE FUNCTION attempt(statement text) RETURNS void LANGUAGE plpgsql AS $$ BEGIN
		EXECUTE statement; SET CONSTRAINTS ALL IMMEDIATE;
	EXCEPTION WHEN exclusion_violation THEN NULL;
	END $$;
	CREATE FUNCTION overlapping() RETURNS bigint STABLE LANGUAGE sql SET enable_bitmapscan = off RETURN
		(SELECT count(*) FROM stays a JOIN stays b ON a.ctid < b.ctid AND a.room = b.room AND a.during && b.during AND a.open AND b.open)
		+ (SELECT count(*) FROM late a JOIN late b ON a.ctid < b.ctid AND a.span && b.span)
		+ (SELECT count(*) - count(DISTINCT code) FROM codes);
	END
my $place = "\\set room random(1, 3)\n\\set from random(1, 60)\n\\set to :from + random(1, 9)\n";
race(
	'exclusion',
	'book@4' => "${place}INSERT INTO stays VALUES (:room, int4range(:from, :to), :to % 5 > 0) ON CONFLICT DO NOTHING;",
	'insist@4' => "${place}SELECT attempt('INSERT INTO stays VALUES (:room, int4range(:from, :to), true)');"
	  . "SELECT attempt('INSERT INTO late VALUES (int8range(:from, :to))'); SELECT attempt('INSERT INTO codes VALUES (:from)');",
	'move@2' => "${place}SELECT attempt('UPDATE stays SET during = int4range(:from, :to) WHERE room = :room AND during @> :to AND open');"
	  . 'UPDATE stays SET note = 1 WHERE during @> :from AND room = :room;',
	'leave@3' => "${place}DELETE FROM stays WHERE room = :room AND during && int4range(:from, :to);"
	  . 'DELETE FROM late WHERE span @> :from::int8; DELETE FROM codes WHERE code BETWEEN :from AND :to;',
	'check@2' => 'SELECT 1 / (overlapping() = 0)::int;',
	'upkeep@3' => upkeep('VACUUM stays, late, codes;'));
is(sql('SELECT overlapping(), count(*) > 5 FROM stays'), '0|t', 'racing writers have made no overlap');

# A row that a flush had half done would match "a & !b".
sql(<<~'END');
	CREATE TABLE docs (id serial, words tsvector);
	CREATE INDEX by_word ON docs USING gin (words) WITH (gin_pending_list_limit = 64);
	CREATE FUNCTION doc(n int) RETURNS tsvector LANGUAGE sql RETURN array_to_tsvector(ARRAY['a', 'z' || n % 3]
		|| ARRAY(SELECT 'm' || md5((n % 50 + g)::text) FROM generate_series(1, CASE n % 9 WHEN 0 THEN 300 ELSE 20 END) g));
	CREATE FUNCTION ids(query tsquery, scan text) RETURNS int[] STABLE LANGUAGE plpgsql AS $$
	DECLARE
		found int[];
	BEGIN
		PERFORM set_config('enable_seqscan', (scan = 'seq')::text, true), set_config('enable_bitmapscan', (scan <> 'seq')::text, true);
		EXECUTE 'SELECT ARRAY(SELECT id FROM docs WHERE words @@ $1 ORDER BY 1)' INTO found USING query;
		RETURN found;
	END $$;
	CREATE VIEW agree AS SELECT bool_and(ids(q, 'seq') = ids(q, 'bitmap')) AS ok
		FROM unnest('{a & !z1, !z2, z:* & a}'::tsquery[]) q;
	END
my $standby = copy_node($node, 'standby', standby => 1, start => 1, conf => 'hot_standby_feedback = on');
race(
	'words',
	'write@8' => "\\set n random(1, 1000)\nINSERT INTO docs (words) VALUES (doc(:n));",
	'delete@2' => "\\set n random(1, 500)\nDELETE FROM docs WHERE id = :n;",
	'check@2' => 'SELECT 1 / ok::int FROM agree;',
	'verify@1' => upkeep(q{SELECT 1 / (count(*) = 0)::int FROM securekv_verify('docs');}),
	'vacuum@1' => upkeep('VACUUM docs;'),
	'rebuild@1' => upkeep('REINDEX INDEX CONCURRENTLY by_word;'));
sql('INSERT INTO docs (words) SELECT doc(g) FROM generate_series(1, 10) g');
$node->wait_for_catchup($standby);
is($standby->safe_psql('postgres', q{TABLE agree; SELECT * FROM securekv_verify('docs')}), 't', 'a standby finds the same rows');
$standby->stop;

# Each of two transactions adds a row that the other has looked for.
for my $case ([ 'gin (tags)', q{tags @> '{%d}'} ], [ 'gin (tags) WITH (fastupdate = off)', q{tags @> '{%d}'} ],
	[ 'hash (n)', 'n = %d' ], [ 'brin (n)', 'n BETWEEN %1$d AND %1$d' ], [ 'gist (span)', 'span @> %d' ])
{
	my ($index, $condition) = @$case;
	my $other = 'dbname=postgres host=' . $node->host . ' port=' . $node->port;
	my $begin = sub { 'BEGIN ISOLATION LEVEL SERIALIZABLE; SET enable_seqscan = off; SELECT count(*) FROM s WHERE ' . sprintf $condition, @_ };

	sql(<<~"END");
		CREATE EXTENSION IF NOT EXISTS dblink; DROP TABLE IF EXISTS s;
		CREATE TABLE s (n int, tags int[] GENERATED ALWAYS AS (ARRAY[n]) STORED, span int4range GENERATED ALWAYS AS (int4range(n, n + 1)) STORED);
		INSERT INTO s SELECT 10 * g FROM generate_series(1, 2000) g; CREATE INDEX ON s USING $index;
		END
	fails_like($node, <<~"END", qr/could not serialize access/, "write skew through $index");
		SELECT dblink_connect('$other');
		SELECT * FROM dblink(\$\$@{[ $begin->(5) ]}\$\$) r (count int);
		@{[ $begin->(19_995) ]}; INSERT INTO s VALUES (5);
		SELECT dblink_exec('INSERT INTO s VALUES (19995); COMMIT');
		COMMIT;
		END
}

sql(<<~'END');
	CREATE TABLE large (id int, words tsvector, numbers int[]);
	CREATE INDEX ON large USING gin (words, numbers);
	INSERT INTO large SELECT 1, array_to_tsvector(array_agg('w' || g)), array_agg(g) FROM generate_series(1, 100000) g;
	INSERT INTO large VALUES (2, 'w5', '{5}');
	END
my $large = <<~'END';
	SET enable_seqscan = off;
	SELECT id FROM large WHERE words @@ 'w1 & w100000 & w7777:*';
	SELECT id FROM large WHERE numbers @> ARRAY(SELECT generate_series(1, 100000));
	SELECT * FROM securekv_verify('large');
	END
is(sql($large), "1\n1", 'a document, and a query, of 100,000 words');
is(sql("REINDEX TABLE large; $large DELETE FROM large WHERE id = 1; VACUUM large; $large"), "1\n1", 'are built and purged');
sql(q{INSERT INTO docs (words) VALUES (array_to_tsvector(ARRAY[repeat('x', 2000)])); VACUUM docs});
is(sql(q{SELECT cardinality(ids((repeat('x', 600) || ':*')::tsquery, 'bitmap'))}), 1, 'a long word is found by its prefix');

# Few rows to a page, so that a range needs several windows.
sql(<<~'END');
	CREATE TABLE wide (n int) WITH (fillfactor = 10);
	INSERT INTO wide SELECT hashint4(g) FROM generate_series(1, 50000) g;
	SET maintenance_work_mem = '1MB';
	CREATE INDEX ON wide USING brin (n);
	CREATE INDEX ON wide USING gin ((ARRAY[n % 3, n % 5000]));
	END
my $sums = 'SELECT count(*), sum(n) FROM wide WHERE n > -9; SELECT count(*), sum(n) FROM wide WHERE ARRAY[n % 3, n % 5000] && ARRAY[1, 7]';
is(sql("SET enable_seqscan = off; SET work_mem = '64kB'; $sums; SELECT * FROM securekv_verify('wide')"),
	sql("SET enable_bitmapscan = off; $sums"), 'builds and scans that outgrow their memory');

done_testing();
