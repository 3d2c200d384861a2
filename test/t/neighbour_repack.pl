# pg_repack on securekv and heap tables, beside writers and rekeys; and tables that it once damaged.
# Packages: postgresql-%v-repack
use strict;
use warnings;

use IPC::Run;
use SecureKV qw(:all);
use SecureKV::Maintain qw(session send_sql outcome await_pause release_pause);
use SecureKV::Neighbours qw(:all);
use Test::More;

need_packages();

my $node = new_node('repack', conf => "autovacuum = off\nclient_min_messages = warning");
my @repack = ('pg_repack', '-h', $node->host, '-p', $node->port, '-d', 'postgres');
my $large = q{(SELECT string_agg(md5(i::text), '') FROM generate_series(1, 500) i)};

sub query { my ($sql) = @_; return $node->safe_psql('postgres', $sql) }

# Makes NAME, whose values start with "NAME-", and NAME_twin, which is sealed lest it show them.
sub make_tables
{
	my ($name, $clauses) = @_;

	query(<<~"END");
		CREATE TABLE $name (gone int, id int PRIMARY KEY, "Seen at" date DEFAULT '2100-01-01', note text) $clauses;
		CREATE INDEX ON $name (left(note, 20));
		ALTER TABLE $name DROP gone;
		INSERT INTO $name (id, note) SELECT i, '$name-' || i FROM generate_series(1, 1000) i;
		UPDATE $name SET note = $large WHERE id = 1;
		DELETE FROM $name WHERE id % 3 = 0;
		CREATE TABLE ${name}_twin USING securekv AS TABLE $name;
		END
	return;
}

sub definition
{
	my ($name) = @_;
	return query(<<~"END");
		SELECT amname, reloptions, securekv_is_encrypted(c.oid) FROM pg_class c JOIN pg_am am ON am.oid = relam
			WHERE c.oid = '$name'::regclass OR c.oid IN (SELECT indexrelid FROM pg_index WHERE indrelid = '$name'::regclass)
			ORDER BY c.oid
		END
}

sub is_whole
{
	my ($name, $test) = @_;

	same_rows($node, $name, "${name}_twin", "$test: the rows");
	return same_result($node, <<~'END', $name, "${name}_twin", "$test: the indexes");
		SET enable_seqscan = off;
		SET securekv.enable_packscan = off;
		SELECT count(*) FROM %t WHERE id > 500;
		SELECT count(*) FROM %t WHERE left(note, 20) > '';
		END
}

# Runs pg_repack on a table, with a default access method and more settings.
sub repacks
{
	my ($name, $settings, @options) = @_;
	my $file = "SELECT pg_relation_filenode('${name}_pkey')";
	my ($old_file, $before) = (query($file), definition($name));
	my ($succeeded, $output) = run_program('env', "PGOPTIONS=$settings", @repack, '-t', $name, @options);
	my $test = "$name, with '$settings' @options";

	ok($succeeded && query($file) != $old_file, "$test: is repacked") or diag($output);
	is(definition($name), $before, "$test: keeps its methods and options");
	return is_whole($name, $test);
}

query('CREATE EXTENSION pg_repack');
make_tables('sealed', 'USING securekv WITH (codec = none)');
make_tables('optioned', <<~'END');
	USING securekv WITH (codec = none, fillfactor = 80, pack_key = '"Seen at", id', pack_size = '8 kB',
		retain = '30 days', retain_column = '"Seen at"')
	END
query(q{CREATE INDEX ON optioned USING gin (to_tsvector('simple', note))});
make_tables('plain', 'USING heap');

my $strict = '-c securekv.transparent=on -c securekv.heap_tables=deny';
repacks('sealed', q{});
repacks('sealed', $strict, '--order-by=note');
repacks('sealed', q{}, '--only-indexes');
repacks('optioned', q{});
repacks('plain', '-c default_table_access_method=securekv');
repacks('plain', $strict);
like(query('EXPLAIN SELECT * FROM sealed WHERE id BETWEEN 100 AND 110'), qr/Key Cond/, 'rows stay in the order of the primary key');
like(query(q{EXPLAIN SELECT * FROM optioned WHERE "Seen at" = '2000-01-01'}), qr/Key Cond/, '... or of the pack key');

# pg_repack has made its copy when it reaches the index, whose function then waits for a lock.
query(<<~'END');
	CREATE FUNCTION gate(id int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$
		BEGIN
			IF current_setting('application_name') = 'pg_repack' THEN PERFORM pg_advisory_xact_lock_shared(1); END IF;
			RETURN id;
		END $$;
	CREATE INDEX ON sealed (gate(id));
	END
my $keeper = session($node, 'SELECT pg_advisory_lock(1)');
my $running = do {
	local $ENV{PGAPPNAME} = 'pg_repack';
	IPC::Run::start([ @repack, '-t', 'sealed' ], '>&', \my $ignored);
};
$node->poll_query_until('postgres', q{SELECT count(*) > 0 FROM pg_locks WHERE locktype = 'advisory' AND NOT granted})
  or die "pg_repack did not reach the index\n";
query(<<~"END") for 'sealed', 'sealed_twin';
	INSERT INTO $_ VALUES (2000, NULL, 'sealed-new'), (2001, NULL, $large);
	UPDATE $_ SET id = -id, note = 'sealed-changed' WHERE id % 10 = 2;
	DELETE FROM $_ WHERE id % 10 = 4;
	END
cmp_ok(query(q{SELECT 'SELECT count(*) FROM repack.log_' || 'sealed'::regclass::oid \gexec}), '>', 100, 'changes are logged');
fails_like($node, q{SELECT securekv_rekey('1 s')}, qr/erasure is pending.*pg_repack keeps a copy/s,
	'no rekey reports erasure while the copy has the deleted rows');
$keeper->quit;
ok($running->finish, 'pg_repack ends beside a writer');
is(query(q{SELECT rows_pending FROM securekv_rekey('3 min')}), 0, '... and then one does');
is_whole('sealed', 'with the changes');
is(scalar files_with($node, 'sealed-', 'optioned-'), 0, 'neither the copy nor the log was plaintext');
isnt(scalar files_with($node, 'plain-'), 0, "... as heap's were");

# The steps of pg_repack up to the exchange.  A rename hides the copy from our choice of its method.
sub make_copy
{
	my ($name, $method) = @_;
	my $oid = query("SELECT '$name'::regclass::oid");

	query(<<~"END");
		SELECT format('CREATE TABLE repack.copy USING $method AS SELECT %s FROM $name', repack.get_columns_for_create_as($oid)) \\gexec
		ALTER TABLE repack.copy RENAME TO table_$oid;
		SELECT drop_columns FROM repack.tables WHERE relid = $oid \\gexec
		SELECT repack.repack_indexdef(indexrelid, indrelid, NULL, false) FROM pg_index WHERE indrelid = $oid \\gexec
		END
	return "BEGIN; LOCK $name, repack.table_$oid; SELECT repack.repack_swap($oid); DROP TABLE repack.table_$oid; COMMIT;";
}

# The rekey has passed the table, and not yet the copy, when the two exchange their files.
query('DROP TABLE sealed, sealed_twin, optioned, optioned_twin, plain_twin');
make_tables('raced', 'USING securekv');
my $exchange = make_copy('raced', 'securekv');
my $rekey = session($node, q{SET securekv.fault = 'rekey-file:pause:4'});
send_sql($rekey, q{SELECT FROM securekv_rekey('3 min')});
await_pause($node);
is(query('SELECT relid::regclass FROM securekv_running_rekeys()'), 'raced_twin', 'a rekey is between a table and its copy');
query($exchange);
release_pause($node);
is(outcome($rekey), q{}, '... and ends after they have exchanged their files');
$rekey->quit;
$node->restart;
is_whole('raced', 'with its key');

# What release 0.1.0 let happen.  A server without the library still does.
my %damage = (lost_sealed => [ 'securekv', 'heap' ], lost_heap => [ 'heap', 'securekv' ], lost_dropped => [ 'securekv', 'heap' ]);
my (%exchanges, %definitions);
for my $name (sort keys %damage)
{
	my ($method, $other) = @{ $damage{$name} };

	make_tables($name, "USING $method" . ($method eq 'heap' ? q{} : q{ WITH (codec = none, pack_key = '"Seen at", id')}));
	$exchanges{$name} = make_copy($name, $other);
	$definitions{$name} = definition($name);
	fails_like($node, $exchanges{$name}, qr/cannot commit: .* file of another access method/, "$name cannot take the files of $other");
}
$node->append_conf('postgresql.conf', q{shared_preload_libraries = ''});
$node->restart;
query(join q{}, values %exchanges);
$node->append_conf('postgresql.conf', q{shared_preload_libraries = 'securekv'});
$node->restart;

my $way_back = qr/ALTER TABLE public.lost_sealed SET ACCESS METHOD securekv/;
fails_like($node, 'SELECT count(*) FROM lost_sealed', $way_back, 'reading a damaged table tells the way back');
is(query(q{SELECT securekv_is_encrypted('lost_sealed'), securekv_is_encrypted('lost_sealed_pkey')}), 'f|f', '... and it is not called encrypted');
is(query('COPY lost_heap (note) TO STDOUT'), join("\n", ('\N') x 667), 'the heap table reads as NULLs');
is(query(q{SELECT string_agg(subject, ' ' ORDER BY subject) FROM securekv_health() WHERE remedy LIKE '%SET ACCESS METHOD%'}),
	'public.lost_dropped public.lost_heap public.lost_sealed', 'securekv_health() lists them all');
fails_like($node, 'VACUUM FULL lost_heap', qr/files of another access method/, 'no rewrite keeps the NULLs');
like((run_program(@repack, '-t', 'lost_heap'))[1], qr/files of another access method/, '... nor does pg_repack');
query('DROP TABLE lost_dropped');

my $generation = query('SELECT store_generation FROM securekv_keys');
fails_like($node, q{SELECT securekv_rekey('1 s')}, qr/erasure is pending.*lost_heap.*$way_back/s, 'a rekey names them');
cmp_ok(query('SELECT store_generation FROM securekv_keys'), '>', $generation, '... and does its work on the others');
$node->restart;

# Heap's own changes to the table are kept too.
query(<<~'END');
	SET enable_indexscan = off;
	SET enable_bitmapscan = off;
	ALTER TABLE lost_heap DROP CONSTRAINT lost_heap_pkey;
	REINDEX TABLE lost_heap;
	DELETE FROM lost_heap WHERE ctid = '(0,1)';
	DELETE FROM lost_heap_twin WHERE id = 2;
	INSERT INTO lost_heap VALUES (3000, NULL, 'since');
	INSERT INTO lost_heap_twin VALUES (3000, NULL, 'since');
	VACUUM lost_heap;
	END
query('ALTER TABLE lost_sealed SET ACCESS METHOD securekv');
query('ALTER TABLE lost_heap SET ACCESS METHOD heap, ADD PRIMARY KEY (id)');
is(definition('lost_sealed'), $definitions{lost_sealed}, 'a mended table has its methods and options');
is(query(q{SELECT rows_pending FROM securekv_rekey('3 min')}), 0, 'rekeys work again');
$node->restart;
is_whole($_, "$_, mended") for 'lost_sealed', 'lost_heap';
is(query(q{SELECT count(*) FROM securekv_verify('lost_sealed')}), 0, '... and sound');
is(crashes($node), q{}, 'nothing crashed');

done_testing();
