# Erasure where files or keys have copies: standbys, clones, tablespaces, and a key that has leaked.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Forensic qw(:all);
use Test::More;

my $node = new_node('main', conf => "autovacuum = off\nallow_in_place_tablespaces = on");
my $plain = q{USING securekv WITH (codec = 'none')};

sub sql { return $node->safe_psql('postgres', shift) }
sub found { my ($word, @paths) = @_; return join q{ }, markers(recovered($node, @paths), $word) }

sql(<<~"END");
	CREATE FUNCTION mark(word text, n int) RETURNS text IMMUTABLE RETURN word || '-' || n || ';';
	CREATE TABLE t (id int PRIMARY KEY, name text, filler text) $plain;
	INSERT INTO t SELECT i * 10, mark('live', i), repeat('.', 900) FROM generate_series(1, 1000) i;
	END

# A standby's store follows by itself.
my $standby = copy_node($node, 'standby', standby => 1, start => 1);
sql(q{INSERT INTO t VALUES (1, mark('followed', 1)); DELETE FROM t WHERE id = 1});
rekey($node);
$node->wait_for_catchup($standby);
is(found('followed', key_directory($standby)), '1', q{the standby's old key still opens an erased row});
$standby->append_conf('postgresql.conf', 'securekv.max_workers = 1');
$standby->restart;
$standby->poll_query_until('postgres', 'SELECT store_generation = 2 FROM securekv_keys');
is(found('followed', key_directory($standby)), q{}, 'until its worker has advanced its store');
$standby->stop;

# The rolled-back copy of a file has its keys, and rows of its own.
sql(q{CREATE TABLESPACE elsewhere LOCATION ''});
sql(q{BEGIN; ALTER TABLE t SET TABLESPACE elsewhere; INSERT INTO t VALUES (9991, mark('moved', 1)); ROLLBACK});
erases($node, 'a move that was rolled back', dead => 'moved', count => 1, live => 'live');

# A clone and its template start with the same keys.
sql(q{INSERT INTO t VALUES (2, mark('shared', 1))});
$node->safe_psql('template1', 'CREATE DATABASE clone TEMPLATE postgres');
$node->safe_psql('clone', q{INSERT INTO t VALUES (9992, mark('cloned', 1)); DELETE FROM t WHERE id IN (2, 9992)});
sql(q{INSERT INTO t VALUES (9993, mark('original', 1)); DELETE FROM t WHERE id IN (2, 9993)});
is(found('cloned') . found('original') . found('shared'), '111', 'rows of a clone and its template are readable');
$node->safe_psql('clone', 'SELECT securekv_rekey()');
is(found('cloned'), q{}, q{the template's key does not open what the clone has erased});
rekey($node);
is(found('original') . found('shared'), q{}, q{nor the clone's what the template has});

$node->safe_psql('clone', q{INSERT INTO t VALUES (3, mark('dropped', 1))});
is(found('dropped'), '1', 'a row of the clone is readable');
sql('SET securekv.dropped_key_grace = 0; DROP DATABASE clone');
is(found('dropped'), q{}, 'until its database is dropped');

# A ratchet gives a thief every later key; a rotation does not.
my $leaked = $node->basedir . '/leaked';
my $public_key = sql('SELECT securekv_public_key()');

sub thief_finds
{
	my ($word) = @_;

	sql('CHECKPOINT');
	return scalar markers(read_files($leaked, map { $node->data_dir . $_ } qw(/base/5 /pg_wal)), $word);
}
copy_directory(key_directory($node), $leaked);
rekey($node);
sql(q{INSERT INTO t SELECT i * 100 + 5, mark('later', i) FROM generate_series(1, 90) i});
is(thief_finds('later'), 90, 'a leaked key opens rows written after a rekey');
sql('SELECT securekv_rotate_key()');
sql(q{INSERT INTO t SELECT i * 100 + 6, mark('safe', i) FROM generate_series(1, 90) i});
is(thief_finds('safe'), 0, 'but none written after a rotation');
is(scalar markers(recovered($node), 'safe'), 90, 'which the new key opens');
is(sql('SELECT securekv_public_key()'), $public_key, q{the ledger's key outlasts a rotation});

done_testing;
