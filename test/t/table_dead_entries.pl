# Scans and unique checks do not pass over the same dead entries again and again, and miss no live one.
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Maintain qw(:all);
use Test::More;

my $node = new_node('main', conf => "autovacuum = off\nbgwriter_lru_maxpages = 0\nenable_seqscan = off\nenable_bitmapscan = off");

sub sql { return $node->safe_psql('postgres', shift) }

make_twins($node, 'q', 6000, with => 'pack_size = 2048');
sql(<<~'END');
	CREATE INDEX ON q ((-id));
	VACUUM ANALYZE q;
	CREATE FUNCTION plan_of(query text) RETURNS json LANGUAGE plpgsql AS $$
	DECLARE
		plan json;
	BEGIN
		EXECUTE 'EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) ' || query INTO plan;
		RETURN plan #> '{0, Plan}';
	END $$;
	END

# Its cache holds few of the dead packs.
my $scanner = session($node, q{SET securekv.cache_size = '128kB'});
my $head = 'SELECT id, v FROM %t ORDER BY id LIMIT 3';
my @queries = ($head, 'SELECT id, v FROM %t WHERE id < 5005 ORDER BY id DESC LIMIT 9',
	'SELECT id FROM %t ORDER BY -id DESC LIMIT 3', 'SELECT count(*) FROM %t WHERE id BETWEEN 900 AND 3100',
	'SELECT count(*) FROM %t WHERE id = 2000', q{SELECT count(v) FROM %t WHERE v > '8'},
	'BEGIN; DECLARE c SCROLL CURSOR FOR SELECT id FROM %t ORDER BY id; FETCH 4 c; FETCH BACKWARD 5 c; FETCH 3 c; COMMIT');

sub answers
{
	my ($table) = @_;
	return join "\n", map { $scanner->query_safe(s/%t/$table/r) } @queries, @queries;
}

sub packs_opened
{
	return $scanner->query_safe(q{SELECT plan_of('SELECT * FROM q ORDER BY id LIMIT 1') #>> '{Plans, 0, Packs Opened}'});
}

my $old = session($node, 'BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
on_twins($node, 'q', 'DELETE FROM %t WHERE id <= 5000');
is(answers('q'), answers('q_twin'), 'deleted rows that a snapshot still needs are not seen');
cmp_ok(packs_opened(), '>', 300, 'but are read each time');
is($old->query_safe('SELECT count(*) FROM q WHERE id > 0'), 6000, 'and that snapshot sees them');
$old->quit;

# A session learns of the horizon as it takes snapshots.
sql('SELECT txid_current()');
ok(wait_until(sub { packs_opened() < 5 }), 'once none does, the head of the queue takes few packs');
is(answers('q'), answers('q_twin'), 'with the same answers');

for my $change ('INSERT INTO %t VALUES (2000, 1), (0, 2), (4999, 3)',
	'INSERT INTO %t SELECT i, i FROM generate_series(3001, 3300) i',
	'DELETE FROM %t WHERE id < 3200', 'UPDATE %t SET id = id - 2000 WHERE id < 3300')
{
	on_twins($node, 'q', $change);
	is(answers('q'), answers('q_twin'), "and after $change");
}
$scanner->query_safe('BEGIN; DELETE FROM q WHERE id > 0; SELECT count(*) FROM q WHERE id > 0; SELECT count(*) FROM q WHERE id > 0; ROLLBACK');
is(answers('q'), answers('q_twin'), 'rows whose deletion is rolled back come back');
sql('VACUUM q');
is(answers('q'), answers('q_twin'), 'a purge changes nothing');
$scanner->quit;
is_sound($node, 'q', 'the queue is sound');

# One key, deleted and inserted again and again.
make_twins($node, 'one', 100, with => 'codec = none');
my $again = <<~'END';
	DO $$ BEGIN
		FOR i IN 1 .. 4000 LOOP
			DELETE FROM %t WHERE id = 0;
			INSERT INTO %t VALUES (0, i);
			COMMIT;
		END LOOP;
	END $$
	END
sql($again =~ s/%t/$_/gr) for qw(one one_twin);
my ($primary, $other) = split /[|]/, sql(q{SELECT pg_relation_size('one_pkey'), pg_relation_size('one_v')});
cmp_ok($primary, '<', $other / 2, 'unique checks remove the dead entries of their key');
fails_like($node, 'INSERT INTO one VALUES (0)', qr/duplicate key/, 'but not the live one');
is_sound($node, 'one', 'the table is sound');
sql('VACUUM one');
is(sql(q{SELECT sum(rows) FROM securekv_packs('one')}), 101, 'and the purge still finds their rows');
is_sound($node, 'one', 'which leaves it sound');

done_testing();
