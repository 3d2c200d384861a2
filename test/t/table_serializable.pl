# Serializable readers lock parts of leaves.  They miss no put into what they read, and mind none far off.
use strict;
use warnings;

use SecureKV qw(:all);
use Test::More;

my $node = new_node('main', conf => "autovacuum = off\nenable_seqscan = off\nmax_prepared_transactions = 0");

sub sql { return $node->safe_psql('postgres', shift) }

# Keys are multiples of 100, and v is the key again, with a scale that equality ignores.
sql(<<~'END');
	CREATE TABLE twin (id int PRIMARY KEY, v numeric);
	CREATE INDEX ON twin (v);
	CREATE TABLE t (LIKE twin INCLUDING ALL) USING securekv;
	CREATE TABLE flag (n int);
	INSERT INTO twin SELECT i * 100, i * 100.0 FROM generate_series(1, 4000) i;
	INSERT INTO t TABLE twin;
	VACUUM ANALYZE t, twin;
	END

# Each reads what the other writes, if the put is one that the condition covers.  The writer rolls
# back the put, so that every case finds the same rows; by then it has failed, if it is to.
sql(<<~'END');
	CREATE EXTENSION dblink;
	CREATE FUNCTION conflicts(tbl text, condition text, keys text, meanwhile text) RETURNS text LANGUAGE plpgsql AS $$
	DECLARE
		serializable text = 'BEGIN ISOLATION LEVEL SERIALIZABLE; DO ''BEGIN PERFORM count(*) FROM %s; END''';
		outcome text = 'none';
	BEGIN
		PERFORM dblink_exec('reader', format(serializable, tbl || ' WHERE ' || condition));
		PERFORM dblink_exec('writer', replace(meanwhile, '%t', tbl)) WHERE meanwhile <> '';
		PERFORM dblink_exec('writer', format(serializable, 'flag'));
		PERFORM dblink_exec('reader', 'INSERT INTO flag VALUES (1); COMMIT');
		BEGIN
			PERFORM dblink_exec('writer', format('INSERT INTO %s SELECT k, k FROM unnest(ARRAY[%s]) k', tbl, keys));
		EXCEPTION WHEN serialization_failure THEN
			outcome = 'conflict';
		END;
		PERFORM dblink_exec('writer', 'ROLLBACK');
		RETURN outcome;
	END $$;
	END
my $connect = sprintf q{DO $$ BEGIN PERFORM dblink_connect(name, $c$%s$c$) FROM unnest('{reader,writer}'::text[]) name; END $$;},
  $node->connstr('postgres');

sub both
{
	my ($expected, $name, @cases) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)

	for my $table (qw(twin t))
	{
		my @calls = map { "SELECT '$_->[0]: ' || conflicts('$table', '$_->[0]', '$_->[1]', '" . ($_->[2] // q{}) . "');" } @cases;

		is(sql("$connect @calls"), join("\n", map { "$_->[0]: $expected" } @cases), "$table: $name");
	}
	return;
}

for my $column (qw(id v))
{
	both('none', "a put far from the $column that was read", [ "$column = 150", 150_050 ], [ "$column = 390050", 250_050 ]);
}

my $next = 0;
for my $column (qw(id v))
{
	my @keys = (1, 400_050, map { $_ * 12_700 + 50 } 1 .. 31);

	both('conflict', "a put of the $column that was read", map { [ "$column = $_", $_ ] } @keys);
	both('conflict', "a put at either end of a range of $column",
		map { ([ "$column BETWEEN 50050 AND $_", 50_050 ], [ "$column BETWEEN 50050 AND $_", $_ ]) } 50_350, 65_050, 90_050, 300_050);
	both('conflict', "a list of $column, an open range, and a put of several rows",
		[ "$column IN (150, 500050, 600050)", 600_050 ], [ "$column > 399950", 900_000 ], [ "$column < 50", -5 ],
		[ "$column = 200050", '150, 200050, 390050' ]);

	# These move the key to another stripe, or to another leaf.
	for my $change (
		'INSERT INTO %t SELECT k, k FROM generate_series(%n, 30000, 100) k',
		'INSERT INTO %t SELECT k, k FROM generate_series(%n, 400000, 100) k')
	{
		$next++;
		both('conflict', "a put of the $column that was read before: $change", [ "$column = 200050", 200_050, $change =~ s/%n/$next/r ]);
	}

	# A purge and a merge, of rows that died before the reader began.
	sql("DELETE FROM $_ WHERE id % 100 <> 0") for qw(t twin);
	both('conflict', "or before a VACUUM, by $column", [ "$column = 200050", 200_050, 'VACUUM (TRUNCATE off) %t' ]);
}
same_rows($node, 't', 'twin', 'the rows are right');

# With no constraint, only these locks keep two sessions from adding one key, while leaves fold and split.
sql(<<~'END');
	CREATE TABLE by_pack (k int) USING securekv WITH (pack_key = k, pack_size = 512);
	CREATE TABLE by_index (k int) USING securekv WITH (pack_size = 512);
	CREATE INDEX ON by_index (k);
	CREATE SEQUENCE turns;
	END
for my $table (qw(by_pack by_index))
{
	$node->pgbench('-n -Mprepared -c4 -j2 -t500 --max-tries=1000', 0, [qr/processed: 2000/], [qr/^$/], "$table: sessions race for keys",
		{ $table => <<~"END" });
		SELECT hashint8(nextval('turns') / 3) AS k \\gset
		BEGIN ISOLATION LEVEL SERIALIZABLE;
		SELECT count(*) AS found FROM $table WHERE k = :k \\gset
		INSERT INTO $table SELECT :k WHERE :found = 0;
		COMMIT;
		END
	is(sql("SELECT count(*) > 600, count(*) - count(DISTINCT k) FROM $table"), 't|0', "$table: and add none twice");
}

done_testing();
