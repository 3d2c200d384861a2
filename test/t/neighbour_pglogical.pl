# pglogical, with securekv tables on the subscriber and on the provider.
# Packages: postgresql-%v-pglogical
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Maintain qw(configure);
use SecureKV::Neighbours qw(:all);
use Test::More;

need_packages();

# Under "error" it inserts in batches; the subscriber is "postgres".
my $node = new_node('pglogical', conf => <<~'END');
	shared_preload_libraries = 'securekv, pglogical'
	wal_level = logical
	max_worker_processes = 12
	track_commit_timestamp = on
	pglogical.conflict_resolution = error
	END
configure($node, output_plugin_libraries => 'pglogical_output') if !sql_error($node, 'SHOW output_plugin_libraries');
my $subscriber = $node->connstr('postgres') =~ s/'//gr . ' user=postgres';
my $provider = $subscriber =~ s/dbname=postgres/dbname=provider/r;
my $columns = '(id int PRIMARY KEY, tag text UNIQUE, note text)';

sub provide { my ($sql) = @_; return $node->safe_psql('provider', $sql) }

sub arrives
{
	my ($table, $name) = @_;
	my $digest = "SELECT count(*) || md5(string_agg(r::text, ',' ORDER BY id)) FROM $table r";

	return ok($node->poll_query_until('postgres', $digest, provide($digest)), $name);
}

$node->safe_psql('postgres', 'CREATE DATABASE provider');
provide(<<~"END");
	CREATE EXTENSION securekv;
	CREATE EXTENSION pglogical;
	CREATE TABLE incoming $columns;
	INSERT INTO incoming SELECT i, 'tag ' || i, 'first' FROM generate_series(1, 100) i;
	SELECT pglogical.create_node('provider', '$provider');
	SELECT pglogical.replication_set_add_table('default', 'incoming');
	END
$node->safe_psql('postgres', <<~"END");
	SET default_table_access_method = securekv;
	CREATE EXTENSION pglogical;
	CREATE TABLE incoming $columns USING securekv WITH (codec = none);
	ALTER TABLE incoming ADD local_only text;
	ALTER TABLE incoming DROP local_only;
	SELECT pglogical.create_node('subscriber', '$subscriber');
	SELECT pglogical.create_subscription('everything', '$provider');
	END
arrives('incoming', 'a securekv table is filled by the first synchronization');

provide(<<~'END');
	UPDATE incoming SET note = (SELECT string_agg(md5(i::text), '') FROM generate_series(1, 500) i) WHERE id = 1;
	UPDATE incoming SET tag = 'beside an unchanged large value' WHERE id = 1;
	UPDATE incoming SET id = -id WHERE id % 10 = 2;
	DELETE FROM incoming WHERE id % 10 = 3;
	END
arrives('incoming', 'updates and deletes are applied');
provide(q{INSERT INTO incoming SELECT i, 'tag ' || i, 'batched' FROM generate_series(101, 400) i});
arrives('incoming', 'so is a batch of inserts');
is($node->safe_psql('postgres', q{SELECT count(*) FROM securekv_verify('incoming')}), 0, '... soundly');
$node->safe_psql('postgres', 'CHECKPOINT');
is_deeply([ map { files_under_with($node->data_dir . "/base/$_", 'batched') ? 1 : 0 } 5,
			provide(q{SELECT oid FROM pg_database WHERE datname = 'provider'}) ],
	[ 0, 1 ], '... and only the provider has them in plaintext');

$node->append_conf('postgresql.conf', 'pglogical.conflict_resolution = last_update_wins');
$node->restart;
$node->safe_psql('postgres', <<~'END');
	CREATE TABLE seen (note text);
	CREATE FUNCTION see() RETURNS trigger LANGUAGE plpgsql
		AS 'BEGIN INSERT INTO public.seen VALUES (OLD.note); RETURN coalesce(NEW, OLD); END';
	INSERT INTO incoming VALUES (500, 'rival', 'local');
	UPDATE incoming SET note = 'changed here' WHERE id = 5;
	CREATE TRIGGER see BEFORE UPDATE OR DELETE ON incoming FOR EACH ROW EXECUTE FUNCTION see();
	ALTER TABLE incoming ENABLE REPLICA TRIGGER see;
	END
provide(<<~'END');
	INSERT INTO incoming VALUES (500, 'winner', 'remote');
	UPDATE incoming SET note = 'changed there' WHERE id = 5;
	DELETE FROM incoming WHERE id = 6;
	END
arrives('incoming', 'conflicts are resolved');
is($node->safe_psql('postgres', q{SELECT string_agg(note, ', ' ORDER BY note) FROM seen}),
	'changed here, first, local', '... and triggers see the old rows');

my $refusal = qr/securekv table "outgoing" cannot be in a replication set.*logical = on/s;
my $join = q{SELECT pglogical.replication_set_add_table('default', 'outgoing', synchronize_data => true)};
$node->safe_psql('postgres', "CREATE TABLE outgoing $columns");
provide(<<~"END");
	CREATE TABLE outgoing $columns USING securekv;
	INSERT INTO outgoing SELECT i, 'tag ' || i, 'first' FROM generate_series(1, 100) i;
	END
like(sql_error($node, $join, 'provider'), $refusal, 'a provider refuses a table that cannot be decoded');
like(sql_error($node, 'ALTER TABLE incoming SET ACCESS METHOD securekv', 'provider'),
	qr/"incoming" cannot be in a replication set/, '... or to make one of a member');
provide("ALTER TABLE outgoing SET (logical = on); $join");
arrives('outgoing', 'with logical = on it is synchronized');
provide(<<~'END');
	INSERT INTO outgoing VALUES (0, 'large', (SELECT string_agg(md5(i::text), '') FROM generate_series(1, 500) i));
	UPDATE outgoing SET tag = tag || '!' WHERE id < 10;
	UPDATE outgoing SET id = -id WHERE id % 10 = 2;
	DELETE FROM outgoing WHERE id % 10 = 3;
	END
arrives('outgoing', '... and its changes are sent');
like(sql_error($node, q{SELECT pglogical.table_data_filtered(NULL::outgoing, 'outgoing', '{default}')}, 'provider'),
	qr/only heap AM is supported/, '... but pglogical will not copy it through a row filter');
like(sql_error($node, 'ALTER TABLE outgoing RESET (logical)', 'provider'), $refusal, '... nor can it lose the option');

# As release 0.1.0 may have left a table.
provide(q{UPDATE pg_class SET reloptions = NULL WHERE relname = 'outgoing'});
like(sql_error($node, 'DELETE FROM outgoing', 'provider'), $refusal, 'a member without it refuses writes');
provide(q{SELECT pglogical.replication_set_remove_table('default', 'outgoing')});
is(sql_error($node, 'DELETE FROM outgoing', 'provider'), q{}, '... until it leaves the set');

is(crashes($node), q{}, 'nothing crashed');

done_testing();
