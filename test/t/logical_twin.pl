# Output plugins see the same changes of a table with logical = on as of its heap twin.
#
# The twins are two databases.  No slot is read until its script has ended, so all DDL happens behind it.
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Logical qw(:all);
use SecureKV::Maintain qw(configure);
use Test::More;

my $node = new_node('main', conf => "$LOGICAL\nautovacuum = off");
my %storage = (postgres => 'USING securekv WITH (logical = on)', twin => 'USING heap');
my @plugins = qw(test_decoding pgoutput);

# Debian has no wal2json for a server that was built elsewhere.
push @plugins, 'wal2json' if !sql_error($node, q{LOAD 'wal2json'});
diag 'wal2json is not installed' if @plugins < 3;

# Newer minor versions load only the plugins that are listed.
configure($node, output_plugin_libraries => join ', ', @plugins) if !sql_error($node, 'SHOW output_plugin_libraries');

$node->safe_psql('postgres', 'CREATE DATABASE twin');
$node->safe_psql('postgres', q{SELECT pg_replication_origin_create('elsewhere')});

sub on_both
{
	my ($sql) = @_;

	$node->safe_psql($_, $sql =~ s/%s/$storage{$_}/gr =~ s/%d/$_/gr) for sort keys %storage;
	return;
}

on_both(<<~'END');
	CREATE FUNCTION noise(n int, pieces int) RETURNS text IMMUTABLE
		RETURN (SELECT string_agg(md5(n || ' ' || i), '') FROM generate_series(1, pieces) i);
	CREATE TYPE mood AS ENUM ('sad', 'glad');
	CREATE TABLE plain (id int PRIMARY KEY, v text) USING heap;
	CREATE PUBLICATION everything FOR ALL TABLES;
	END
on_both("SELECT pg_create_logical_replication_slot('%d_$_', '$_', twophase => @{[ $_ ne 'wal2json' ? 'true' : 'false' ]})")
  for @plugins;

# Leaves out of pgoutput's messages what differs between the twins: ids, positions and times.
sub without_ids
{
	my ($streams, @messages) = @_;
	my ($in_stream, %name, @kept);

	foreach my $message (map { pack 'H*', $_ } @messages)
	{
		my ($kind, $rest) = unpack 'a a*', $message;

		$in_stream = $kind eq 'S' if $kind =~ /[SE]/;
		$rest = substr $rest, 4 if $in_stream && $kind =~ /[RYIUDT]/;
		my ($oid, $body) = unpack 'N a*', $rest;
		$name{$oid} = (unpack 'Z* Z*', $body)[1] if $kind eq 'R';
		push @kept, "$kind $name{$oid} " . ($body =~ s/([^ -~])/sprintf '\x%02x', ord $1/ger) if $kind =~ /[IUD]/;
		push @kept, join q{ }, 'T', map { $name{$_} } unpack 'x5 N*', $rest if $kind eq 'T';
		push @kept, $kind if $kind =~ /[BCbPKrO]/ && !$streams;
		push @kept, 'streamed' if $kind eq 'c';
	}
	return @kept;
}

sub changes
{
	my ($database, $plugin, %how) = @_;
	my $slot = "'${database}_$plugin', NULL, NULL";
	my $query = {
		test_decoding => "SELECT data FROM pg_logical_slot_get_changes($slot, 'include-xids', 'off',
			'skip-empty-xacts', 'on', 'only-local', '@{[ $how{only_local} // 'off' ]}')",
		wal2json => "SELECT data FROM pg_logical_slot_get_changes($slot, 'format-version', '2',
			'include-transaction', 'off', 'include-pk', 'on')",
		pgoutput => "SELECT encode(data, 'hex') FROM pg_logical_slot_get_binary_changes($slot, 'proto_version', '3',
			'publication_names', '@{[ $how{publication} // 'everything' ]}', 'streaming', '@{[ $how{streaming} // 'off' ]}')"
	}->{$plugin};
	my @lines = split /\n/, $node->safe_psql($database, $query) =~ s/'$database'/'gid'/gr;

	return $plugin eq 'pgoutput' ? without_ids($how{streaming}, @lines) : @lines;
}

# Runs a script on the twins, with their storage for "%s".  Gives what each plugin saw of ours.
sub alike
{
	my ($name, $script, %how) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)
	my %seen;

	on_both($script);
	foreach my $plugin (@plugins)
	{
		my ($ours, $twin) = map { [ changes($_, $plugin, %how) ] } qw(postgres twin);

		is_deeply($ours, @{$twin} ? $twin : ['no change'], "$name: $plugin");
		$seen{$plugin} = join "\n", @{$ours};
	}
	return \%seen;
}

my $churn = <<~'END';
	INSERT INTO t VALUES (1, 1, 'one', '{1,2}', 'sad'), (2, 2, NULL, NULL, NULL), (3, 3, '', '{}', 'glad');
	UPDATE t SET v = 'uno' WHERE id = 1;
	UPDATE t SET id = 20 WHERE id = 2;
	UPDATE t SET code = 30 WHERE id = 3;
	UPDATE t SET v = v WHERE id = 3;
	DELETE FROM t WHERE id IN (1, 20);
	DROP TABLE t;
	END
my $columns = 'id int PRIMARY KEY, code bigint NOT NULL CONSTRAINT by_code UNIQUE, v text, list int[], m mood';
alike('each replica identity',
	join q{}, map { "CREATE TABLE t ($columns) %s; ALTER TABLE t REPLICA IDENTITY $_; $churn" } 'DEFAULT', 'FULL', 'USING INDEX by_code');

alike('no replica identity', <<~"END");
	ALTER PUBLICATION everything SET (publish = 'insert');
	CREATE TABLE t ($columns) %s; ALTER TABLE t REPLICA IDENTITY NOTHING; $churn
	CREATE TABLE t ($columns) %s; ALTER TABLE t DROP CONSTRAINT t_pkey; $churn
	CREATE TABLE t () %s; INSERT INTO t DEFAULT VALUES; DELETE FROM t; DROP TABLE t;
	ALTER PUBLICATION everything SET (publish = 'insert, update, delete, truncate');
	END

alike('upserts, savepoints, and order among tables', <<~'END');
	CREATE TABLE t (id int PRIMARY KEY, v text) %s;
	BEGIN;
	SAVEPOINT s; INSERT INTO t VALUES (0, 'undone'); ROLLBACK TO s;
	INSERT INTO t VALUES (1, 'a'); INSERT INTO plain VALUES (1, noise(1, 200));
	INSERT INTO t VALUES (1, 'b'), (2, 'c') ON CONFLICT (id) DO UPDATE SET v = excluded.v;
	INSERT INTO t VALUES (2, 'd'), (3, 'e') ON CONFLICT DO NOTHING;
	SAVEPOINT s; DELETE FROM t; SAVEPOINT u; INSERT INTO t VALUES (4, 'undone'); RELEASE u; ROLLBACK TO s;
	SELECT FROM t FOR UPDATE;
	SAVEPOINT s; UPDATE plain SET v = 'x'; UPDATE t SET v = 'f' WHERE id = 3; RELEASE s;
	MERGE INTO t USING (VALUES (1), (2), (5)) s (id) ON t.id = s.id
		WHEN MATCHED AND t.id = 1 THEN DELETE WHEN MATCHED THEN UPDATE SET v = 'g' WHEN NOT MATCHED THEN INSERT VALUES (s.id);
	COMMIT;
	BEGIN; DELETE FROM t; ROLLBACK;
	END

alike('bulk paths', <<~'END');
	TRUNCATE t, plain;
	INSERT INTO t SELECT i, md5(i::text) FROM generate_series(1, 2500) i;
	COPY t (id) FROM PROGRAM 'seq 3000 4500';
	CREATE TABLE scattered (id text PRIMARY KEY, v text) %s;
	INSERT INTO scattered SELECT md5(i::text), repeat('x', 100) FROM generate_series(1, 9000) i;
	CREATE TABLE made %s AS SELECT i, md5(i::text) FROM generate_series(1, 300) i;
	DROP TABLE made, scattered;
	END

alike('large values', <<~'END');
	TRUNCATE t;
	INSERT INTO plain VALUES (1, noise(1, 300)), (2, repeat('compressed', 5000));
	INSERT INTO t SELECT * FROM plain;
	INSERT INTO t VALUES (3, noise(3, 10000));
	UPDATE t SET v = v || '+' WHERE id = 3;
	ALTER TABLE t REPLICA IDENTITY FULL;
	UPDATE t SET v = v || '+' WHERE id = 3;
	DELETE FROM t WHERE id = 3;
	UPDATE t SET v = 'small' WHERE id = 1;
	END

alike('DDL behind the slot', <<~'END');
	TRUNCATE t;
	INSERT INTO t VALUES (1, 'a'), (2, 'b'), (3, 'c');
	ALTER TABLE t ADD n int DEFAULT 7;
	ALTER TABLE t ADD later text DEFAULT 'missing';
	UPDATE t SET n = 8 WHERE id = 1;
	BEGIN; ALTER TABLE t DROP v; DELETE FROM t WHERE id = 2; ALTER TABLE t ALTER n TYPE numeric;
	INSERT INTO t (id, n) VALUES (4, 1.5); ALTER TABLE t REPLICA IDENTITY DEFAULT; ALTER TABLE t ADD last int DEFAULT 1; COMMIT;
	DELETE FROM t WHERE id = 3;
	ALTER TABLE t ADD twice int GENERATED ALWAYS AS (id * 2) STORED;
	VACUUM FULL t;
	UPDATE t SET n = 9 WHERE id = 4;
	ALTER TABLE t RENAME TO renamed;
	BEGIN; INSERT INTO renamed (id) VALUES (5); TRUNCATE renamed; INSERT INTO renamed (id) VALUES (6); DROP TABLE renamed; COMMIT;
	END

my $partitions = <<~'END';
	INSERT INTO parted SELECT i, i % 2, 'v' || i FROM generate_series(1, 400) i;
	UPDATE parted SET side = 1 WHERE id = 2;
	UPDATE parted SET v = 'w' WHERE id = 3;
	DELETE FROM parted WHERE id = 4;
	TRUNCATE parted;
	END
alike('partitions', <<~"END");
	CREATE TABLE parted (id int, side int, v text, PRIMARY KEY (id, side)) PARTITION BY LIST (side);
	CREATE TABLE even PARTITION OF parted FOR VALUES IN (0) %s;
	CREATE TABLE odd PARTITION OF parted FOR VALUES IN (1) %s;
	CREATE TABLE reversed (v text, side int NOT NULL, id int NOT NULL) %s;
	ALTER TABLE parted ATTACH PARTITION reversed DEFAULT;
	CREATE SCHEMA other;
	CREATE TABLE other.t (id int PRIMARY KEY, v text, hidden text) %s;
	CREATE PUBLICATION roots FOR TABLE parted WITH (publish_via_partition_root);
	CREATE PUBLICATION filtered FOR TABLE other.t (id, v) WHERE (id > 10);
	CREATE PUBLICATION by_schema FOR TABLES IN SCHEMA other;
	$partitions
	END
like(alike('through the root', "INSERT INTO parted VALUES (0, 2, 'r'); $partitions", publication => 'roots')->{pgoutput},
	qr/^I parted /m, 'whose name is used');

my $crossing = <<~'END';
	INSERT INTO other.t VALUES (1, 'out', 'secret'), (11, 'in', 'secret'), (12, 'in', 'secret');
	UPDATE other.t SET id = 13 WHERE id = 1; UPDATE other.t SET id = 2 WHERE id = 11; UPDATE other.t SET v = 'x' WHERE id = 12;
	DELETE FROM other.t WHERE id = 2; DELETE FROM other.t WHERE id = 13; TRUNCATE other.t;
	END
unlike(alike('a row filter and a column list', $crossing, publication => 'filtered')->{pgoutput}, qr/secret/, 'which is heeded');
alike('a schema', $crossing, publication => 'by_schema');

like(alike('a streamed transaction', <<~'END', streaming => 'on')->{pgoutput}, qr/^streamed$/m, 'which was streamed');
	DROP PUBLICATION filtered;
	ALTER TABLE other.t REPLICA IDENTITY FULL;
	BEGIN;
	INSERT INTO other.t SELECT i, md5(i::text) FROM generate_series(1, 2000) i;
	INSERT INTO other.t VALUES (0, noise(0, 10000));
	UPDATE other.t SET v = v || '+' WHERE id = 0;
	SAVEPOINT s; DELETE FROM other.t WHERE id = 5; RELEASE s;
	COMMIT;
	END

like(alike('two phases', <<~'END')->{test_decoding}, qr/INSERT.*^PREPARE.*^COMMIT PREPARED/ms, 'which are decoded apart');
	BEGIN; INSERT INTO other.t VALUES (-1, 'prepared'); UPDATE other.t SET v = 'y' WHERE id = 1; PREPARE TRANSACTION '%d';
	INSERT INTO other.t VALUES (-2, 'between');
	COMMIT PREPARED '%d';
	END

my $foreign = <<~'END';
	SELECT pg_replication_origin_session_setup('elsewhere');
	INSERT INTO other.t VALUES (-3, 'foreign'); UPDATE other.t SET v = 'foreign!' WHERE id = -3;
	SELECT pg_replication_origin_session_reset();
	DELETE FROM other.t WHERE id = -3;
	END
like(alike('an origin', $foreign)->{pgoutput}, qr/^O$/m, 'which is sent');
unlike(alike('a filter on origins', $foreign, only_local => 'on')->{test_decoding}, qr/INSERT|UPDATE/, 'which is heeded');

$node->safe_psql('postgres', q{ALTER TABLE other.t SET (padding = '256, 1kB')});
alike('padding', q{INSERT INTO other.t SELECT -i, repeat('p', i * i) FROM generate_series(10, 60) i; DELETE FROM other.t WHERE id = -60});
my @sizes = map {
	$node->safe_psql('postgres', <<~"END")
		CREATE EXTENSION IF NOT EXISTS pg_walinspect;
		SELECT pg_current_wal_insert_lsn() AS start \\gset
		INSERT INTO other.t VALUES (-100 - $_, repeat('p', $_));
		SELECT main_data_length FROM pg_get_wal_records_info(:'start', pg_current_wal_flush_lsn()) WHERE record_type = 'IMAGE'
		END
} 1, 150, 300;
is("@sizes", '324 324 1092', 'hides the size of a row in its image');

# Without the option the refusal stands.
my $refusal = qr/cannot be in publication.*HINT:.*logical = on/s;
fails_like($node, 'CREATE TABLE bare (id int) USING securekv', $refusal);
fails_like($node, 'ALTER TABLE other.t RESET (logical)', $refusal);
fails_like($node, 'ALTER TABLE even SET (logical = off)', $refusal);
fails_like($node, 'ALTER TABLE plain SET ACCESS METHOD securekv', $refusal);
fails_like($node, 'ALTER TABLE even SET (logical = maybe)', qr/takes on or off/);
is(sql_error($node, 'ALTER TABLE plain SET ACCESS METHOD securekv, SET (logical = on)'), q{}, 'a published table can be converted');

is( $node->safe_psql('postgres', <<~'END'), '{logical=on}', 'the option is the default under securekv.transparent');
	SET securekv.transparent = on;
	CREATE TABLE switched (id int);
	SELECT array(SELECT o FROM unnest(reloptions) o WHERE o LIKE 'logical%') FROM pg_class WHERE relname = 'switched'
	END
$node->safe_psql('postgres', 'CREATE DATABASE released');
like(sql_error($node, q{CREATE EXTENSION securekv VERSION '0.1.0'; CREATE TABLE t () USING securekv WITH (logical = on)}, 'released'),
	qr/needs a later version/, 'and it needs the update');

done_testing();
