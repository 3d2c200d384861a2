# Random work on a table and its heap twin.  After each rekey the forensic program must read the
# twin's values and no others.  SKV_SEED picks another run, and SKV_ROUNDS a longer one.
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Forensic qw(:all);
use Test::More;

my $seed = $ENV{SKV_SEED} // 1;
srand $seed;
note "seed $seed";

my $node = new_node('main', conf => 'autovacuum = off');
my $next = 0;    # every value that is written has a number of its own
my $dead_seen = 0;

sub sql { return $node->safe_psql('postgres', shift) }
sub below { return int rand shift }
sub pick { my @choices = @_; return $choices[ below(scalar @choices) ] }

sub some_rows
{
	my $from = below(100);
	return pick(
		sprintf('id %% %d = 0', 2 + below(40)),
		sprintf('spot BETWEEN %d AND %d', $from * 10, $from * 10 + below(300)),
		sprintf('id > %d', $next - below(400)));
}

sub insertion
{
	my ($first, $padding) = ($next + 1, pick(0, 0, 2, 25));

	$next += pick(1, 5, 60, 300);
	return "INSERT INTO %t SELECT i, i * 7919 % 1000, mark(i) || noise(i, $padding), mark(i), "
	  . "CASE i % 97 WHEN 0 THEN mark(i) || noise(i, 300) END FROM generate_series($first, $next) i";
}

# New values are numbered by the round and the row, apart from those of insertions.
sub update
{
	my $base = ++$next * 1_000_000;
	my $column = pick(qw(name tag body body));

	return "UPDATE %t SET $column = mark($base + id) WHERE " . some_rows();
}

sub deletion { return 'DELETE FROM %t WHERE ' . some_rows() }

sub on_both
{
	my ($statement) = @_;
	return join q{ }, map { ($statement =~ s/%t/$_/r) . ';' } qw(t twin);
}

sub step
{
	my $change = pick(\&insertion, \&insertion, \&update, \&deletion);
	my $kind = below(20);

	return on_both($change->()) if $kind < 11;
	return 'BEGIN; ' . on_both($change->()) . ' ROLLBACK;' if $kind < 13;
	return 'BEGIN; ' . on_both($change->()) . ' SAVEPOINT s; ' . on_both(update()) . ' ROLLBACK TO s; COMMIT;'
	  if $kind < 14;
	return pick('VACUUM t;', 'ANALYZE t;', q{SELECT securekv_merge('t');}, q{SELECT securekv_checkpoint('t');}, 'CHECKPOINT;')
	  if $kind < 19;
	return pick(
		'VACUUM FULL t;', 'REINDEX INDEX t_tag;',
		sprintf(q{ALTER TABLE t SET (mode = '%s');}, pick(qw(generic append))),
		sprintf(q{ALTER TABLE t SET (pack_size = %d);}, pick(512, 4096, 32_768)),
		sprintf(q{ALTER TABLE t SET (pack_key = '%s');}, pick('spot, name', 'tag', 'id')),
		on_both('ALTER TABLE %t DROP COLUMN body, ADD COLUMN body text'));
}

sql(<<~'END');
	CREATE FUNCTION mark(n bigint) RETURNS text IMMUTABLE RETURN 'value-' || n || ';';
	CREATE FUNCTION noise(n int, pieces int) RETURNS text IMMUTABLE
		RETURN (SELECT coalesce(string_agg(md5(n || ' ' || i), ''), '') FROM generate_series(1, pieces) i);
	CREATE TABLE twin (id bigint PRIMARY KEY, spot int, name text, tag text, body text);
	CREATE TABLE t (LIKE twin INCLUDING ALL) USING securekv WITH (codec = 'none', pack_key = 'spot, name');
	CREATE INDEX t_tag ON t (tag) INCLUDE (name);
	END

for my $round (1 .. $ENV{SKV_ROUNDS} // 6)
{
	for (1 .. 3)
	{
		sql(join "\n", map { step() } 1 .. 1 + below(8));
		keep_files($node);
	}
	if (below(6) == 0)
	{
		$node->stop('immediate');
		keep_files($node, wal => 1);
		$node->start;
	}

	my @live = markers(sql('SELECT name, tag, body FROM twin'), 'value');
	$dead_seen += markers(recovered($node), 'value') - @live;
	rekey($node);
	is_deeply([ markers(recovered($node), 'value') ], \@live, "seed $seed, round $round: only live values are read");
	is(sql(q{SELECT * FROM securekv_verify('t')}), q{}, 'the table is sound');
}
cmp_ok($dead_seen, '>', 0, 'before the rekeys, dead values were read too');
same_rows($node, 't', 'twin', 'no row was lost');

done_testing;
