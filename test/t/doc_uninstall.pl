# Follows the steps for uninstalling in doc/upgrading.md.  "make check-readme" runs their commands too.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Examples qw(example_with);
use SecureKV::Keys qw(:all);
use SecureKV::Store;
use Test::More;

my ($convert, $end_window, $drop) =
  map { example_with('doc/upgrading.md', $_) } 'ACCESS METHOD heap', 'backup_window', 'DROP EXTENSION';
my $store = SecureKV::Store->new;
my $node = new_node('leaving', conf => $store->conf);

make_rows($node);
query($node, <<~'END');
	CREATE INDEX ON t USING gin (to_tsvector('simple', v));
	CREATE INDEX ON t USING hash (v);
	CREATE SCHEMA "Odd name";
	CREATE MATERIALIZED VIEW "Odd name".copy USING securekv WITH (pack_key = v) AS TABLE twin;
	CREATE TABLE parted (id int PRIMARY KEY, v text, at date, span int4range) PARTITION BY RANGE (id)
		USING securekv WITH (mode = append, retain = '1 year', retain_column = at);
	CREATE TABLE low PARTITION OF parted FOR VALUES FROM (0) TO (200);
	CREATE TABLE high PARTITION OF parted DEFAULT PARTITION BY HASH (id);
	CREATE UNLOGGED TABLE high_0 PARTITION OF high FOR VALUES WITH (MODULUS 1, REMAINDER 0);
	CREATE INDEX ON parted USING brin (at);
	ALTER TABLE low ADD EXCLUDE USING gist (span WITH &&);
	INSERT INTO parted TABLE twin;
	ALTER SYSTEM SET securekv.backup_window = '7d';
	END
$node->restart;
is(query($node, q{SELECT securekv_offload('t', 'cold')}), 500, 'one table is offloaded');

fails_like($node, 'DROP EXTENSION securekv', qr/other objects depend on it/, 'a table that was missed stops the drop');
query($node, $convert);
query($node, $end_window);
wait_until(sub { query($node, 'SHOW securekv.backup_window') eq '0' }) or BAIL_OUT('no reload');
query($node, $drop);
ok(wait_until(sub { !key_files($node) }), 'the key is destroyed');

query($node, 'ALTER SYSTEM RESET ALL');
$node->append_conf('postgresql.conf', q{shared_preload_libraries = ''});
$node->restart;

has_rows($node, 'the table reads without the library');
same_rows($node, $_, 'twin', "so does $_") for '"Odd name".copy', '(SELECT id, v FROM parted)';
is(sql_error($node, 'VACUUM FULL t, parted; ALTER TABLE parted DETACH PARTITION low; REINDEX TABLE low'),
	q{}, 'and they can be maintained');
my ($dump) = run_command([ 'pg_dump', '--schema-only', $node->connstr('postgres') ]);
like($dump, qr/USING gin/, 'a dump has the indexes');
unlike($dump, qr/securekv|pack_key|retain|append/, 'and nothing of securekv');
$node->stop;

done_testing;
