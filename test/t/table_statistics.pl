# Sealed statistics across sessions, crashes, standbys, autovacuum, erasure and a missing key.
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Maintain qw(await_crash);
use Test::More;

my $node = new_node('statistics', conf => "autovacuum = on\nautovacuum_naptime = 1");

# The planner shows an operator the common values, and the histogram but for its two ends.
$node->safe_psql('postgres', <<~'END');
	CREATE FUNCTION spy(a text, b text) RETURNS boolean IMMUTABLE STRICT LANGUAGE plpgsql
		AS $$ BEGIN RAISE NOTICE 'saw %', a; RETURN false; END $$;
	CREATE OPERATOR === (FUNCTION = spy, LEFTARG = text, RIGHTARG = text, RESTRICT = matchingsel);
	CREATE TABLE t (k integer PRIMARY KEY, v text) USING securekv WITH (autovacuum_enabled = off);
	CREATE INDEX ON t (upper(v));
	INSERT INTO t SELECT g, CASE WHEN g <= 500 THEN 'common' || g % 5 ELSE 'rare' || g END
		FROM generate_series(1, 1000) g;
	ANALYZE t;
	END

# The values that the statistics of an expression hold, after some SQL in the same session.
sub stored
{
	my ($server, $expression, $before) = @_;
	my (undef, undef, $notices) = $server->psql('postgres',
		($before // q{}) . "; EXPLAIN SELECT FROM t WHERE $expression === ''", on_error_die => 1);
	my @values = sort $notices =~ /saw (\w+)/g;
	return @values;
}

sub count_like { my ($pattern, @values) = @_; return scalar grep { /$pattern/i } @values }

my @before = stored($node, 'v');
is(count_like(qr/common/, @before), 5, 'common values are stored');
cmp_ok(count_like(qr/rare/, @before), '>', 90, 'and a histogram');

my $standby = copy_node($node, 'standby', standby => 1, start => 1);
is_deeply([ stored($standby, 'v') ], \@before, 'a standby has them');
$standby->stop;

my ($victim) = grep { /rare/ } @before;
$node->safe_psql('postgres', "DELETE FROM t WHERE v IN ('$victim', 'common1') OR k BETWEEN 2 AND 400");
$node->safe_psql('postgres', q{SELECT securekv_rekey('2min')});
$node->restart;
my @after = grep { $_ ne $victim && $_ ne 'common1' } @before;
is_deeply([ stored($node, 'v') ], \@after, 'a rekey takes the erased values, and no others');
is_deeply([ stored($node, 'upper(v)') ], [ map { uc } @after ], 'from expressions too');

# The first plan fills this session's cache, and another session then changes the statistics.
my $elsewhere = sub { "EXPLAIN SELECT FROM t WHERE v = '';\n\\! psql -qc \"$_[0]\" '" . $node->connstr('postgres') . "'\n" };
$node->safe_psql('postgres', q{INSERT INTO t SELECT g, 'newcomer' FROM generate_series(2001, 2100) g});
is(count_like(qr/newcomer/, stored($node, 'v', $elsewhere->('ANALYZE t'))), 1, 'a session sees a new ANALYZE');
$node->safe_psql('postgres', q{DELETE FROM t WHERE v = 'newcomer'});
is(count_like(qr/newcomer/, stored($node, 'v', $elsewhere->(q{SELECT securekv_rekey('2min')}))),
	0, 'and a rekey');

# Stopping between the new edition and the removal of the old leaves both.
for my $action ('error', 'crash')
{
	$node->safe_psql('postgres', <<~"END");
		DROP TABLE t;
		CREATE TABLE t (v text) USING securekv WITH (autovacuum_enabled = off);
		INSERT INTO t SELECT unnest('{stays, first, second}'::text[]) FROM generate_series(1, 9);
		ANALYZE t;
		DELETE FROM t WHERE v = 'first';
		END
	isnt(sql_error($node, "SET securekv.fault = 'statistics-written:$action'; SELECT securekv_rekey('2min')"),
		q{}, "a purge stops by $action");
	if ($action eq 'crash')
	{
		await_crash($node);
		$node->start;
	}
	is(count_like(qr/stays|second/, stored($node, 'v')), 2, 'one whole edition is read');
	$node->safe_psql('postgres', q{SELECT securekv_rekey('2min')});
	is_deeply([ stored($node, 'v') ], [qw(second stays)], 'and the next rekey finishes');
}

$node->safe_psql('postgres', <<~'END');
	DROP TABLE t;
	CREATE TABLE t USING securekv AS SELECT 'automatic' AS v FROM generate_series(1, 1000);
	END
$node->poll_query_until('postgres', q{SELECT autoanalyze_count > 0 FROM pg_stat_user_tables WHERE relname = 't'});
$node->safe_psql('postgres', 'BEGIN; LOCK t; COMMIT');
is_deeply([ stored($node, 'v') ], ['automatic'], 'autovacuum gathers them');
is($node->safe_psql('postgres', q{SELECT count(*) FROM pg_stats WHERE schemaname = 'public'}),
	0, 'and puts nothing in the catalog');

is_deeply([ stored($node, 'v', q{EXPLAIN SELECT FROM t WHERE v = ''; SELECT securekv_lock()}) ],
	[], 'a locked database plans without them');
like(($node->psql('postgres', 'ANALYZE t'))[2], qr/WARNING: +skipping statistics/, 'and ANALYZE says so');
is_deeply([ stored($node, 'v', 'SELECT securekv_unlock()') ], ['automatic'], 'until it is unlocked');

done_testing();
