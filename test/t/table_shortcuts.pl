# The ways in which reads and writes spare themselves work change no result.
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Maintain qw(:all);
use Test::More;

my $node = new_node('main', conf => 'autovacuum = off');

sub sql { return $node->safe_psql('postgres', shift) }

sub pgbench
{
	my ($name, $options, $script) = @_;

	return $node->pgbench("-n -Mprepared -j2 $options", 0, [qr/processed: (\d+)\/\1/], [qr/^$/], $name, { $name =~ s/\W/_/gr => $script });
}

# Rows whose versions are scattered are judged by the visibility map.
sql(<<~'END');
	CREATE TABLE twin (id int PRIMARY KEY, v text);
	CREATE TABLE t (LIKE twin INCLUDING ALL) USING securekv;
	INSERT INTO twin SELECT i, md5(i::text) FROM generate_series(1, 6000) i ORDER BY 2;
	INSERT INTO t TABLE twin;
	VACUUM ANALYZE t;
	CREATE FUNCTION buffers(query text) RETURNS int LANGUAGE plpgsql AS $$
	DECLARE
		plan json;
	BEGIN
		EXECUTE 'EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) ' || query INTO plan;
		RETURN (plan #>> '{0, Plan, Shared Hit Blocks}')::int + (plan #>> '{0, Plan, Shared Read Blocks}')::int;
	END $$;
	END
my $range = q{SELECT buffers('SELECT v FROM t WHERE id BETWEEN 1 AND 1000')};
cmp_ok(sql($range), '<', 100, 'a range reads no version tuple');
cmp_ok(sql("SET default_transaction_isolation = 'serializable'; $range"), '>', 800, 'unless it is serializable');
same_rows($node, 't', 'twin', 'the rows are right');

my $system = q{SELECT md5(string_agg(concat_ws(' ', id, ctid, xmin, xmax, cmin), ',' ORDER BY id)) FROM t WHERE};
my $in_heap_order = sql("SET enable_seqscan = off; $system ctid > '(0,0)'");
is(sql("$system $_"), $in_heap_order, "system columns are those of the version tuples, where $_") for 'true', 'id > 0';

my $rows = q{SELECT count(*), md5(string_agg(v, ',' ORDER BY id)) FROM};
my $before = sql("$rows t");
my $reader = session($node, 'BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
sql(join q{}, map { "DELETE FROM $_ WHERE id % 7 = 0; INSERT INTO $_ SELECT -i, 'new' FROM generate_series(1, 900) i;" } qw(t twin));
sql('VACUUM t');
send_sql($reader, "$rows t; COMMIT");
is(outcome($reader), $before, 'an older snapshot sees neither later deletions nor later insertions');
sql('VACUUM (INDEX_CLEANUP off) t');
same_rows($node, 't', 'twin', 'rows that are pruned but not purged stay gone');
sql(q{BEGIN; INSERT INTO t VALUES (7000, 'never'); ROLLBACK; VACUUM t});
same_rows($node, 't', 'twin', 'and so do purged ones');

# Sessions race for rising keys, two for each, and read back what they put.
for my $case ([ append => 'bigint', ':k::bigint' ], [ generic => 'bigint', ':k::bigint' ],
	[ append => 'text COLLATE "C"', q{lpad(:k::text, 9, '0')} ])
{
	my ($mode, $type, $key) = @$case;

	sql(<<~"END");
		DROP TABLE IF EXISTS rising; DROP SEQUENCE IF EXISTS keys;
		CREATE SEQUENCE keys MINVALUE 0;
		CREATE TABLE rising (id $type PRIMARY KEY, v text) USING securekv WITH (mode = $mode);
		END
	pgbench("rising keys, $mode, $type", '-c6 -t600', <<~"END");
		SELECT nextval('keys') / 2 AS k \\gset
		INSERT INTO rising VALUES ($key, repeat(md5(:k::text), 5)) ON CONFLICT DO NOTHING;
		SELECT 1 / count(*) FROM rising WHERE id = $key;
		\\set chore random(1, 300)
		\\if :chore = 1
			VACUUM rising;
		\\endif
		END
	crash_and_restart($node);
	is( sql(q{SELECT count(*), count(DISTINCT id), max(id::int), (SELECT count(*) FROM securekv_verify('rising')) FROM rising}),
		'1800|1800|1799|0', 'each key is there once');
}

# Keys that overtake one another, as those of many sessions do, with repeats among them.
sql(<<~'END');
	CREATE FUNCTION overtake(target regclass, lag int) RETURNS int LANGUAGE plpgsql AS $$
	DECLARE
		refused int = 0;
	BEGIN
		FOR i IN 1 .. 5000 LOOP
			BEGIN
				EXECUTE format('INSERT INTO %s VALUES ($1, $2)', target)
					USING 2 * i - CASE WHEN hashint4(i) % 4 = 0 THEN abs(hashint4(-i)) % lag ELSE 0 END, repeat('line ', 40) || md5(i::text);
			EXCEPTION WHEN unique_violation THEN
				refused = refused + 1;
			END;
		END LOOP;
		RETURN refused;
	END $$;
	END
for my $case ([ generic => 12 ], [ generic => 400 ], [ append => 12 ], [ append => 400 ])
{
	my ($mode, $lag) = @$case;

	sql(<<~"END");
		DROP TABLE rising, twin;
		CREATE TABLE twin (id int PRIMARY KEY, v text);
		CREATE TABLE rising (LIKE twin INCLUDING ALL) USING securekv WITH (mode = $mode);
		END
	my $refused = sql("SELECT overtake('twin', $lag)");
	ok($refused > 100 && sql("SELECT overtake('rising', $lag)") == $refused, "$mode, up to $lag behind: each repeat is refused");
	same_rows($node, 'rising', 'twin', 'the others are stored');
	is(sql(q{SELECT * FROM securekv_verify('rising')}), q{}, 'each in its leaf');
}

# An update that keeps a unique key is not checked.  One that only seems to keep it is.
sql(<<~'END');
	CREATE TABLE u (id int PRIMARY KEY, code int, live bool, note int) USING securekv;
	CREATE UNIQUE INDEX ON u (code) WHERE live;
	CREATE INDEX ON u (note);
	INSERT INTO u VALUES (1, 5, true, 0), (2, 5, false, 0);
	UPDATE u SET note = 1;
	CREATE FUNCTION to_one() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.id := 1; RETURN NEW; END';
	CREATE TRIGGER to_one BEFORE UPDATE ON u FOR EACH ROW WHEN (NEW.note = 9) EXECUTE FUNCTION to_one();
	END
fails_like($node, 'UPDATE u SET note = 9 WHERE id = 2', qr/duplicate key.*"u_pkey"/, 'a trigger changes the key');
fails_like($node, 'UPDATE u SET live = true WHERE id = 2', qr/duplicate key.*"u_code_idx"/, 'a row enters a partial index');
my $updater = session($node, 'BEGIN; UPDATE u SET note = 2 WHERE id = 2');
my $rival = session($node);
send_sql($rival, 'INSERT INTO u VALUES (2, 6, true, 0)');
eventually($node, q{SELECT count(*) = 1 FROM pg_locks WHERE NOT granted}, 'a rival waits for the update');
send_sql($updater, 'COMMIT');
outcome($updater);
like(outcome($rival), qr/duplicate key.*"u_pkey"/, 'and then loses');

# Where a key's entries span leaves, a rival judges them from a copy, so the update must wait its turn.
my $long = q{(SELECT string_agg(md5(i::text), '') FROM generate_series(1, 30) i)};
sql(<<~"END");
	CREATE TABLE spread (k text PRIMARY KEY, note int) USING securekv WITH (codec = none);
	CREATE INDEX ON spread (note);
	INSERT INTO spread VALUES ($long, 0);
	DO 'BEGIN FOR i IN 1 .. 30 LOOP UPDATE spread SET note = i; END LOOP; END'
	END
$rival = pause_at($node, 'rivals-read', "INSERT INTO spread VALUES ($long, 0)");
send_sql($updater, 'UPDATE spread SET note = 99');
eventually($node, q{SELECT count(*) = 1 FROM pg_locks WHERE NOT granted AND relation = 'spread_pkey'::regclass},
	'an update queues behind a rival that is reading');
release_pause($node);
like(outcome($rival), qr/duplicate key/, 'which loses');
is(outcome($updater) . sql('SELECT note FROM spread'), 99, 'and leaves one row');

# Rows that come one by one fill their leaves, even if greater keys are already there.
my %arrivals = (ordered => 'i', tenants => 'i % 2000, i', strays => 'i % 400 > 0, i', halves => 'i <= 10000, i',
	falling => '-i', stairs => '-(i / 30), i');
my %leaves;
for my $name (sort keys %arrivals)
{
	make_twins($node, $name, 0);
	on_twins($node, $name, "INSERT INTO %t SELECT i, md5(i::text), repeat(md5(i::text), 4) FROM generate_series(1, 20000) i
		ORDER BY $arrivals{$name} ON CONFLICT DO NOTHING");
	$leaves{$name} = sql("SELECT count(DISTINCT block) FROM securekv_packs('$name')");
	is_sound($node, $name, "rows that rise as $name read right");
}
cmp_ok($leaves{$_}, '<', 1.25 * $leaves{ordered}, "$_ take about the room of rows in order") for qw(tenants strays halves);
cmp_ok($leaves{stairs}, '<', $leaves{falling}, 'short rises among falling keys shed no thin leaves');

sql(<<~'END');
	CREATE TABLE tiny (id int PRIMARY KEY, v text) USING securekv WITH (pack_size = 256);
	INSERT INTO tiny SELECT i, repeat('x', 50) FROM generate_series(1, 5000) i ORDER BY md5(i::text) ON CONFLICT DO NOTHING;
	END
cmp_ok(sql(q{SELECT count(*) FILTER (WHERE rows > 1) / count(DISTINCT block) FROM securekv_packs('tiny')}),
	'>', 12, 'scattered puts leave many small packs in a leaf');

# Scattered updates leave packs in the quick codec, which a merge undoes.
make_twins($node, 'busy', 0);
on_twins($node, 'busy', q{INSERT INTO %t SELECT i, i, repeat('first ', 30) FROM generate_series(1, 3000) i});
sql(<<~'END');
	DO $$ BEGIN FOR i IN 1 .. 3000 LOOP
		UPDATE busy SET pad = repeat('again ', 30) WHERE id = 1 + i * 7919 % 3000;
		UPDATE busy_twin SET pad = repeat('again ', 30) WHERE id = 1 + i * 7919 % 3000;
		COMMIT;
	END LOOP; END $$
	END
my $quick = q{SELECT count(*) FROM securekv_packs('busy') WHERE unmerged AND rows > 1};
cmp_ok(sql($quick), '>', 0, 'full packs of a busy table await a merge');
is_sound($node, 'busy', 'and read right');
sql('VACUUM busy');
is(sql($quick), 0, 'VACUUM gives them the codec of the table');
is_sound($node, 'busy', 'and keeps the rows');

# Here the quick codec's fold is too large, and the table's own does not fit one change at all.
sql(<<~'END');
	CREATE TABLE repadded (id int PRIMARY KEY, v text) USING securekv WITH (codec = lz4);
	COPY repadded FROM PROGRAM 'seq 1 330 | sed "s/.*/&,&&&&&&&&/"' (FORMAT csv);
	ALTER TABLE repadded SET (pack_size = 256);
	COPY repadded FROM PROGRAM 'seq 1000 10 1400 | sed "s/.*/&,small/"' (FORMAT csv);
	INSERT INTO repadded VALUES (1391, 'single');
	ALTER TABLE repadded SET (codec = zstd, padding = '4kB');
	INSERT INTO repadded VALUES (1392, 'padded'), (1393, 'padded'), (1394, 'padded');
	END
is(sql(q{SELECT count(*), (SELECT count(*) FROM securekv_verify('repadded')) FROM repadded WHERE v <> ''}),
	'375|0', 'a put outlasts the split that replaces such a fold');

done_testing();
