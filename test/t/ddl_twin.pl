# Every kind of DDL gives the same output, errors and rows as on a heap twin.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use Test::More;

my $node = new_node('ddl');
my $tablespace = PostgreSQL::Test::Utils::tempdir;
$node->safe_psql('postgres', <<~"END");
	CREATE TABLESPACE elsewhere LOCATION '$tablespace';
	CREATE ROLE other;
	CREATE DATABASE ours;
	CREATE DATABASE twin;
	ALTER DATABASE twin SET default_table_access_method = heap;
	END
$node->safe_psql('ours', 'CREATE EXTENSION securekv; ALTER DATABASE ours SET default_table_access_method = securekv');

# The digest of t, read by a full scan and through an index if there is one.
my $digest = <<~'END';
	SELECT count(*), md5(string_agg(t::text, ',' ORDER BY t::text)) FROM t;
	SET enable_seqscan = off;
	SELECT count(*), md5(string_agg(t::text, ',' ORDER BY t::text)) FROM t WHERE id > 100;
	END

# A step that starts with "!" is meant to fail.
sub step
{
	my ($sql) = @_;
	my $fails = $sql =~ s/^!//;
	my %result;

	for my $database (qw(ours twin))
	{
		my (undef, $out, $errors) = $node->psql($database,
			"SET client_min_messages = warning; $sql;\n$digest", on_error_stop => 0);
		$result{$database} = "$out\n$errors";
	}
	$result{twin} .= "\nthe step is wrong" if $fails xor $result{twin} =~ /ERROR/;
	return is($result{ours}, $result{twin}, $sql);
}

my $fill = q{SELECT n, 'name ' || n, n % 7 FROM generate_series};
my $wide = q{(SELECT string_agg(md5(i::text), '') FROM generate_series(1, 2000) i)};
step($_) for split /\n/, <<~"END";
	CREATE TABLE t (id int PRIMARY KEY, name text, n int); INSERT INTO t $fill(1, 2000) n; CREATE INDEX t_n ON t (n)
	UPDATE t SET name = $wide WHERE id % 500 = 0; DELETE FROM t WHERE id % 11 = 0
	ALTER TABLE t ADD a int
	ALTER TABLE t ADD b text DEFAULT 'fast'; UPDATE t SET b = 'set' WHERE id % 5 = 0
	ALTER TABLE t ALTER b SET DEFAULT 'later'; INSERT INTO t (id) VALUES (3000)
	CREATE TABLE keys AS SELECT id FROM t; ALTER TABLE t ADD c int GENERATED ALWAYS AS (id * 2) STORED
	ALTER TABLE t ALTER c DROP EXPRESSION; UPDATE t SET c = 0 WHERE id < 50
	ALTER TABLE t ADD s serial; SELECT count(DISTINCT s) FROM t; ALTER TABLE t DROP s
	ALTER TABLE t ADD i int GENERATED ALWAYS AS IDENTITY; SELECT max(i) FROM t; ALTER TABLE t DROP i
	ALTER TABLE t DROP a; INSERT INTO t (id) VALUES (3001)
	ALTER TABLE t ALTER n TYPE numeric
	ALTER TABLE t ALTER id TYPE bigint
	ALTER TABLE t ALTER name TYPE varchar
	ALTER TABLE t ALTER b TYPE text COLLATE "POSIX"
	!ALTER TABLE t ALTER id TYPE int USING 1
	!ALTER TABLE t ALTER name SET NOT NULL
	ALTER TABLE t ALTER b SET NOT NULL, ALTER name SET STORAGE EXTERNAL, ALTER name SET COMPRESSION pglz
	ALTER TABLE t ALTER n SET STATISTICS 50, ALTER n SET (n_distinct = 7); ANALYZE t
	!ALTER TABLE t ADD CHECK (id < 1000)
	ALTER TABLE t ADD CONSTRAINT positive CHECK (id > 0) NOT VALID; ALTER TABLE t VALIDATE CONSTRAINT positive
	ALTER TABLE t ADD UNIQUE (id, n); ALTER TABLE keys ADD FOREIGN KEY (id) REFERENCES t ON DELETE CASCADE
	DELETE FROM t WHERE id < 10; SELECT count(*) FROM keys
	!ALTER TABLE t DROP CONSTRAINT t_pkey
	ALTER TABLE t DROP CONSTRAINT t_pkey CASCADE
	ALTER TABLE t ADD PRIMARY KEY (id), ADD d int DEFAULT 4, DROP c
	ALTER TABLE t RENAME name TO title; ALTER TABLE t RENAME TO u; ALTER TABLE u RENAME TO t
	CREATE SCHEMA s; ALTER TABLE t SET SCHEMA s; ALTER TABLE s.t SET SCHEMA public; ALTER TABLE t OWNER TO other
	ALTER TABLE t REPLICA IDENTITY FULL; UPDATE t SET n = n + 1 WHERE id < 200
	ALTER TABLE t REPLICA IDENTITY USING INDEX t_pkey; DELETE FROM t WHERE id = 101
	ALTER TABLE t SET (fillfactor = 50, parallel_workers = 2); ALTER TABLE t RESET (fillfactor)
	ALTER TABLE t SET TABLESPACE elsewhere; ALTER INDEX t_n SET TABLESPACE elsewhere; UPDATE t SET d = 5 WHERE id < 300
	ALTER TABLE ALL IN TABLESPACE elsewhere SET TABLESPACE pg_default
	ALTER TABLE t SET UNLOGGED; INSERT INTO t (id) VALUES (3002)
	ALTER TABLE t SET LOGGED
	CLUSTER t USING t_n
	ALTER TABLE t CLUSTER ON t_pkey; CLUSTER t; ALTER TABLE t SET WITHOUT CLUSTER
	VACUUM FULL t
	VACUUM (FREEZE, ANALYZE) t; REINDEX TABLE t; REINDEX TABLE CONCURRENTLY t
	ALTER TABLE t SET ACCESS METHOD heap; UPDATE t SET d = 6 WHERE id < 400
	SELECT current_setting('default_table_access_method') AS m \\gset \\\\ ALTER TABLE t SET ACCESS METHOD :m
	BEGIN; TRUNCATE t; INSERT INTO t (id) VALUES (500); SAVEPOINT s; TRUNCATE t; ROLLBACK TO s; TABLE t; ROLLBACK
	BEGIN; ALTER TABLE t ALTER n TYPE float8; UPDATE t SET n = 0.5; ROLLBACK
	BEGIN; UPDATE t SET d = 7 WHERE id < 150; ALTER TABLE t DROP CONSTRAINT t_pkey; UPDATE t SET d = 8 WHERE d = 7; COMMIT
	BEGIN; ALTER TABLE t ADD PRIMARY KEY (id); DELETE FROM t WHERE id = 102; PREPARE TRANSACTION 'ddl'; COMMIT PREPARED 'ddl'
	CREATE TABLE child (extra int) INHERITS (t); INSERT INTO child (id, extra) VALUES (4000, 1); ALTER TABLE t ADD e int DEFAULT 1
	ALTER TABLE t ALTER e TYPE text; UPDATE t SET e = 'x' WHERE id > 3000; TABLE child; ALTER TABLE child NO INHERIT t
	CREATE MATERIALIZED VIEW m AS SELECT id, title FROM t; CREATE UNIQUE INDEX ON m (id); DELETE FROM t WHERE id < 120
	REFRESH MATERIALIZED VIEW CONCURRENTLY m; SELECT count(*), sum(length(title)) FROM m
	!REFRESH MATERIALIZED VIEW m WITH NO DATA; TABLE m
	REFRESH MATERIALIZED VIEW m; SELECT count(*), sum(length(title)) FROM m; DROP MATERIALIZED VIEW m
	CREATE TEMP TABLE tmp (LIKE t INCLUDING ALL); INSERT INTO tmp TABLE t; ALTER TABLE tmp ALTER d TYPE text; SELECT sum(id) FROM tmp
	CREATE TEMP TABLE tmp (a int PRIMARY KEY) ON COMMIT DELETE ROWS; INSERT INTO tmp VALUES (1); BEGIN; INSERT INTO tmp VALUES (1); TABLE tmp; COMMIT; TABLE tmp
	BEGIN; CREATE TABLE fresh (a int PRIMARY KEY); INSERT INTO fresh VALUES (1); TRUNCATE fresh; INSERT INTO fresh VALUES (1), (2); COMMIT; TABLE fresh
	CREATE TYPE pair AS (a int, b text); CREATE TABLE typed OF pair (PRIMARY KEY (a)); INSERT INTO typed VALUES (1, 'x')
	ALTER TYPE pair ADD ATTRIBUTE c int CASCADE; ALTER TYPE pair ALTER ATTRIBUTE a TYPE text CASCADE; TABLE typed
	ALTER TYPE pair DROP ATTRIBUTE a CASCADE; TABLE typed
	ALTER TABLE t RENAME TO low; CREATE TABLE t (LIKE low) PARTITION BY RANGE (id); ALTER TABLE t ATTACH PARTITION low FOR VALUES FROM (0) TO (5000)
	CREATE TABLE high PARTITION OF t FOR VALUES FROM (5000) TO (9000); UPDATE t SET id = id + 5000 WHERE id % 2 = 0
	ALTER TABLE t ADD PRIMARY KEY (id); ALTER TABLE t ALTER d TYPE bigint; ALTER TABLE t DROP e
	ALTER TABLE t DETACH PARTITION high CONCURRENTLY; SELECT sum(id) FROM high
	TRUNCATE t; INSERT INTO t (id, b) VALUES (200, 'last')
	END

is($node->safe_psql('ours', q{SELECT bool_and(securekv_is_encrypted(oid)) FROM pg_class WHERE relname IN ('low', 'high', 'child')}),
	't', 'the tables under test were securekv');

done_testing;
