# Indexes stay right while writers, VACUUM, rekeys and concurrent builds run beside their readers.
use strict;
use warnings;

use SecureKV qw(:all);
use Test::More;

my $transactions = $ENV{SKV_TRANSACTIONS} // 250;
my $node = new_node('main', conf => "max_pred_locks_per_page = 64\nmax_pred_locks_per_relation = 64");

# Wide keys that do not compress make a tree of many leaves from few rows.
$node->safe_psql(
	'postgres', q{
	CREATE FUNCTION wide(int) RETURNS text IMMUTABLE LANGUAGE sql
		AS 'SELECT lpad($1::text, 4, ''0'') || repeat(md5($1::text), 6)';
	CREATE TABLE t (k text UNIQUE, n int, v int, note int) USING securekv WITH (codec = none);
	CREATE INDEX by_v ON t (v, n) INCLUDE (k);
	CREATE INDEX by_expression ON t ((n % 10)) WHERE v > 50;
	INSERT INTO t SELECT wide(g), g, g % 100, 0 FROM generate_series(1, 400) g;

	CREATE FUNCTION rows_by(kind text, query text) RETURNS text STABLE LANGUAGE plpgsql AS $$
	DECLARE
		digest text;
	BEGIN
		PERFORM set_config('enable_' || scan, (scan = kind)::text, true)
			FROM unnest('{seqscan, indexscan, indexonlyscan, bitmapscan}'::text[]) scan;
		PERFORM set_config('enable_indexscan', (kind LIKE 'index%')::text, true);
		EXECUTE format('SELECT md5(string_agg(q::text, '' '' ORDER BY q)) FROM (%s) q', query) INTO digest;
		RETURN digest;
	END $$;

	-- Being stable, all of these read under one snapshot.
	CREATE FUNCTION check_scans() RETURNS int STABLE LANGUAGE plpgsql AS $$
	DECLARE
		query text;
		kind text;
	BEGIN
		FOREACH query IN ARRAY ARRAY['SELECT k FROM t WHERE k > '''' ORDER BY k DESC',
			'SELECT v, n, k FROM t WHERE v >= 0', 'SELECT * FROM t WHERE n % 10 < 5 AND v > 50',
			'SELECT n FROM t WHERE n > 0'] LOOP
			FOREACH kind IN ARRAY '{indexscan, indexonlyscan, bitmapscan}'::text[] LOOP
				ASSERT rows_by(kind, query) = rows_by('seqscan', query), kind || ': ' || query;
			END LOOP;
		END LOOP;
		ASSERT rows_by('seqscan', 'SELECT k FROM t GROUP BY k HAVING count(*) > 1') IS NULL, 'duplicate';
		RETURN 1;
	END $$;
});

sub run_scripts
{
	my ($name, $options, %scripts) = @_;

	$node->pgbench("-n -c6 -t$transactions --random-seed=7 $options",
		0, [qr/number of failed transactions: 0 /], [qr/\A(?!.*error)/s], $name,
		{ map { ("$name-$_" => $scripts{$_}) } keys %scripts });
	return;
}

# One session at a time does upkeep, since two concurrent builds of one name would collide.
sub upkeep
{
	my ($commands) = @_;
	return "SELECT pg_try_advisory_lock(1) AS mine \\gset\n\\if :mine\n$commands\n"
	  . "SELECT pg_advisory_unlock(1);\n\\endif\n";
}

my $pick = "\\set n random(1, 500)\n\\set v random(0, 99)\n";
run_scripts(
	'mixed', '',
	'upsert@30' => $pick . 'INSERT INTO t VALUES (wide(:n), :n, :v, 0)
		ON CONFLICT (k) DO UPDATE SET v = CASE WHEN t.n = excluded.n THEN :v ELSE t.n / 0 END;',
	'crowd@10' => $pick . 'INSERT INTO t VALUES (wide(7), 7, :v, 0) ON CONFLICT (k) DO UPDATE SET v = :v;',
	'insert@15' => $pick . q{DO 'BEGIN INSERT INTO t VALUES (wide(:n), :n, :v, 0);
		EXCEPTION WHEN unique_violation THEN END';},
	'hot@10' => $pick . 'UPDATE t SET note = note + 1 WHERE k = wide(:n);',
	'delete@20' => $pick . 'DELETE FROM t WHERE k = wide(:n);',
	'abort@5' => $pick . 'BEGIN; INSERT INTO t VALUES (wide(:n), :n, :v, 0) ON CONFLICT DO NOTHING; ROLLBACK;',
	'check@3' => 'SELECT check_scans();',
	'vacuum@4' => upkeep('VACUUM (INDEX_CLEANUP on, TRUNCATE off) t;'),
	'rekey@1' => upkeep("SET client_min_messages = error;\nSELECT securekv_rekey('0', partial => true);"),
	'build@2' => upkeep("SET client_min_messages = error;\nDROP INDEX CONCURRENTLY IF EXISTS by_n;\n"
		  . 'CREATE INDEX CONCURRENTLY by_n ON t (n);'));

is($node->safe_psql('postgres', 'SELECT check_scans()'), 1, 'every kind of scan agrees at the end');
is($node->safe_psql('postgres', "SELECT * FROM securekv_verify('t')"), q{}, 'and no fault is found');
crash_and_restart($node);
is($node->safe_psql('postgres', 'SELECT check_scans()'), 1, 'also after a crash');

# With no constraint, only the predicate locks on leaves keep two sessions from adding one key.
$node->safe_psql('postgres', 'CREATE TABLE s (k text) USING securekv WITH (codec = none); CREATE INDEX ON s (k)');
run_scripts(
	'serializable', '--max-tries=1000',
	'add' => q{\set n random(1, 700)
		BEGIN ISOLATION LEVEL SERIALIZABLE;
		SET LOCAL enable_seqscan = off;
		INSERT INTO s SELECT wide(:n) WHERE NOT EXISTS (SELECT FROM s WHERE k = wide(:n));
		COMMIT;});
is($node->safe_psql('postgres', 'SELECT count(*) > 300, count(*) - count(DISTINCT k) FROM s'),
	't|0', 'serializable sessions added no key twice');

done_testing();
