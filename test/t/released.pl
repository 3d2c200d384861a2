# This build goes on with all that a released one stored, before and after ALTER EXTENSION UPDATE.
# test/bin/check-released runs it, alone, with that build's files in the directory SKV_RELEASED.
use strict;
use warnings;

use File::Copy qw(copy);
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Keys qw(:all);
use SecureKV::Sample qw(create_sample describe_sample);
use Test::More;

plan skip_all => 'for make check-released' if !$ENV{SKV_RELEASED};

my $place = PostgreSQL::Test::Utils::tempdir_short;
my $program = install_command("$place/vault");
my $node = new_node('released', start => 0, has_archiving => 1, conf => <<~"END");
	securekv.key_commands = 'vault = $program'
	securekv.epoch_length = 100ms
	client_min_messages = warning
	END
my ($libraries, $shared) = map { $node->config_data($_) } '--pkglibdir', '--sharedir';
my @tables = qw(generic appended padded unkeyed);
my $passphrase = 'correct horse';
my %stores = (
	in_file => 'file',
	in_directory => "file:$place/directory",
	in_passphrase => 'passphrase',
	in_command => 'command:vault',
	in_formula => "2of(file, file:$place/second, command:vault)",
	have_swtpm() ? (in_tpm => "tpm:swtpm:path=$place/tpm.sock") : ());

sub installed_files
{
	return ("$libraries/securekv.so", glob "$shared/extension/securekv*");
}

sub install_from
{
	my ($directory) = @_;

	unlink installed_files();
	for my $file (glob "$directory/*")
	{
		copy($file, $file =~ /[.]so$/ ? $libraries : "$shared/extension") or BAIL_OUT("cannot install $file: $!");
	}
	return;
}

# The same changes, in bulk and row by row, to each table and to their heap twin.
sub write_rows
{
	my ($from, $to) = @_;

	return query($node, join q{}, map { <<~"END" } 'twin', @tables);
		INSERT INTO $_ SELECT i, md5(i::text), repeat(md5(i::text), CASE i % 500 WHEN 0 THEN 400 ELSE 4 END)
			FROM generate_series($from, $to) i;
		INSERT INTO $_ SELECT -i, 'single', NULL FROM generate_series($from, $to, 9) i ON CONFLICT DO NOTHING;
		UPDATE $_ SET v = v || '+' WHERE id % 7 = 0;
		DELETE FROM $_ WHERE id % 31 = $from % 31;
		END
}

sub tables_match
{
	my ($server, $when, $database) = @_;
	my $digest = 'SELECT count(*), sum(hashtext(r::text)) FROM';
	my $expected = query($server, "$digest twin r", $database);

	for my $table (@tables)
	{
		is(query($server, <<~"END", $database), "$expected\n$expected", "$table, $when");
			$digest $table r;
			SET enable_seqscan = off;
			$digest $table r WHERE v >= '';
			SELECT * FROM securekv_verify('$table');
			END
	}
	return;
}

sub stores_open
{
	my ($when) = @_;

	query($node, "SELECT securekv_unlock('$passphrase')", 'in_passphrase');
	has_rows($node, "$_, $when", $_) for sort(keys %stores), 'rotated', 'clone';
	return;
}

sub rekey_stores
{
	my ($id, $when) = @_;

	for my $database (sort keys %stores)
	{
		is(query($node, <<~"END", $database), "1|0\n$stores{$database}|t|", "$database erases, $when");
			DELETE FROM t WHERE id = $id; DELETE FROM twin WHERE id = $id;
			SELECT rows_erased, rows_pending FROM securekv_rekey('3min');
			SELECT store, store_generation = generation, kept_by FROM securekv_keys;
			END
	}
	return;
}

# All that a program can see of the extension's objects, a line for each fact.
sub interface
{
	my ($database) = @_;

	return split /\n/, query($node, <<~'END', $database);
		WITH member AS (SELECT classid, objid, pg_describe_object(classid, objid, 0) AS name FROM pg_depend
			WHERE deptype = 'e' AND refobjid = (SELECT oid FROM pg_extension WHERE extname = 'securekv'))
		SELECT replace(concat_ws(' ', name, kind, fact), E'\n', ' ') FROM member, LATERAL (
			SELECT 'exists', NULL
			UNION ALL SELECT 'comment', description FROM pg_description WHERE (classoid, objoid) = (classid, objid)
			UNION ALL SELECT 'initially', initprivs::text FROM pg_init_privs WHERE (classoid, objoid) = (classid, objid)
			UNION ALL SELECT f.* FROM pg_proc p, LATERAL (VALUES ('definition', pg_get_functiondef(p.oid)),
				('takes', pg_get_function_arguments(p.oid)), ('gives', pg_get_function_result(p.oid)),
				('granted', proacl::text)) f WHERE (p.tableoid, p.oid) = (classid, objid)
			UNION ALL SELECT f.* FROM pg_class c, LATERAL (VALUES ('definition', pg_get_viewdef(c.oid)),
				('granted', relacl::text)) f WHERE (c.tableoid, c.oid) = (classid, objid)
			UNION ALL SELECT 'column', concat_ws(' ', attnum, attname, atttypid::regtype) FROM pg_attribute
				WHERE (classid, objid) = ('pg_class'::regclass, attrelid) AND attnum > 0) f (kind, fact)
		UNION ALL SELECT concat_ws(' ', 'setting', name, vartype, context, boot_val) FROM pg_settings
			WHERE name ~ '^securekv[.]'
		ORDER BY 1
		END
}

sub generation
{
	my ($server) = @_;
	return query($server, 'SELECT store_generation FROM securekv_keys');
}

mkdir "$place/current" or BAIL_OUT("cannot make a directory: $!");
copy($_, "$place/current") or BAIL_OUT("cannot keep $_: $!") for installed_files();
start_tpm($place) if $stores{in_tpm};

# What the released build stores.
install_from($ENV{SKV_RELEASED});
$node->start;
for my $database (sort(keys %stores), 'rotated')
{
	query($node, "CREATE DATABASE $database");
	query($node, 'CREATE EXTENSION securekv', $database);
	make_rows($node, $database);
	query($node, "SELECT securekv_set_key_store('$stores{$database}'"
		  . ($database eq 'in_passphrase' ? ", '$passphrase')" : ')'), $database)
	  if $stores{$database};
	query($node, q{SELECT securekv_rekey('3min')}, $database);
}
query($node, q{SELECT securekv_rotate_key('3min')}, 'rotated');
query($node, 'CREATE DATABASE clone TEMPLATE rotated');
query($node, <<~'END');
	CREATE EXTENSION securekv;
	CREATE TABLE twin (id int PRIMARY KEY, v text, body text);
	CREATE INDEX ON twin (v);
	CREATE TABLE generic (LIKE twin INCLUDING ALL) USING securekv;
	CREATE TABLE appended (LIKE twin INCLUDING ALL) USING securekv WITH (mode = append, codec = lz4);
	CREATE TABLE padded (LIKE twin INCLUDING ALL) USING securekv WITH (padding = '1kB', codec = zlib);
	CREATE TABLE unkeyed (LIKE twin) USING securekv WITH (codec = none);
	CREATE INDEX ON unkeyed (v);
	CREATE TABLE closed (id int PRIMARY KEY, v text) USING securekv;
	INSERT INTO closed SELECT i, md5(i::text) FROM generate_series(1, 1000) i;
	CREATE TABLE expiring (id int PRIMARY KEY, at date) USING securekv WITH (retain = '1 day', retain_column = at);
	INSERT INTO expiring VALUES (1, '2000-01-01'), (2, 'infinity'), (3, 'infinity');
	END
create_sample($node);
write_rows(1, 10_000);
query($node, q{ANALYZE; SELECT securekv_rekey('3min'); SELECT securekv_checkpoint('closed')});

my @released = interface();
my $version = query($node, q{SELECT extversion FROM pg_extension WHERE extname = 'securekv'});
my $sample = describe_sample($node);
my $estimate = q{EXPLAIN SELECT FROM generic WHERE v = 'single'};
my ($rows) = query($node, $estimate) =~ /rows=(\d+)/;
my ($export, $public_key, $head, $proof) = map { query($node, "SELECT $_") } "securekv_export_key('$passphrase')",
  'securekv_public_key()', 'hash FROM securekv_ledger ORDER BY number DESC LIMIT 1', q{securekv_prove('closed', 7)};
my ($old_key) = map { file_key($_) } key_files($node, query($node, q{SELECT oid FROM pg_database WHERE datname = 'postgres'}));
$node->run_log([ 'pg_dump', '-f', "$place/dump.sql", 'postgres' ]);
my $backup = copy_node($node, 'backup', keys => 0);
my $standby = copy_node($node, 'standby', standby => 1, conf => 'securekv.max_workers = 2');

# The last writes, and a request for the worker, are left for the new library.
write_rows(10_001, 12_000);
query($node, q{SELECT securekv_secure_delete('expiring', 2)});
$node->stop('immediate');

install_from("$place/current");
$_->start for $node, $standby, $backup;
tables_match($node, 'as it was stored');
stores_open('as it was stored');
query($node, 'INSERT INTO keyless VALUES (3), (1), (2)');    # unlogged, so the crash has emptied it
is(describe_sample($node), $sample, 'one of everything');
cmp_ok($rows, '>', 500, 'control: the released build estimated by its statistics');
cmp_ok((query($node, $estimate) =~ /rows=(\d+)/)[0], '>', 500, 'so does this one');

query($backup, "SELECT securekv_import_key('$export', '$passphrase')");
tables_match($backup, 'from a backup and an export');
query($node, q{SELECT securekv_set_key_store('command:vault')}, 'in_command');
for my $database (qw(in_command in_directory in_formula))
{
	query($backup, q{SELECT securekv_set_key_store('file')}, $database);
	has_rows($backup, "$database, from a backup and its shares alone", $database);
}
$backup->stop('immediate');

sub audit_holds
{
	my ($when) = @_;

	return is(query($node, <<~"END"), "0\n0\nt\nt", "the ledger, a checkpoint and proofs, $when");
		SELECT count(*) FROM securekv_ledger_verify('$head', '$public_key');
		SELECT count(*) FROM securekv_check_checkpoint('closed');
		SELECT securekv_check_proof('$proof', securekv_public_key());
		SELECT securekv_check_proof(securekv_prove('closed', 900), '$public_key');
		END
}

# Without the update.
audit_holds('as they were stored');
ok(files_under_with(key_directory($node), $old_key), 'control: the key directory has the released key');
my $before = generation($node);
$node->append_conf('postgresql.conf', 'securekv.max_workers = 2');
$node->reload;
ok(wait_until(sub { generation($node) > $before }), 'the worker serves a request of the released build');
ok($node->poll_query_until('postgres', q{SELECT array_agg(id) = '{3}' FROM expiring}), 'and deletes expired rows');
$node->append_conf('postgresql.conf', 'securekv.max_workers = 0');
$node->restart;
is(join(q{ }, files_under_with(key_directory($node), $old_key)), q{}, 'the released key is destroyed');
stores_open('after the worker');
rekey_stores(1, 'before the update');
write_rows(12_001, 13_000);
is(query($node, q{SELECT rows_pending FROM securekv_rekey('3min')}), 0, 'a rekey before the update');
is(query($node, q{SELECT extversion FROM pg_extension WHERE extname = 'securekv'}), $version, 'which nothing has run');
is(sql_error($node, 'TABLE securekv_tables; TABLE securekv_keys; TABLE securekv_rekey_progress; TABLE securekv_ledger'),
	q{}, 'the released views work');
fails_like($node, 'CREATE INDEX ON closed USING hash (v)', qr/HINT:.*ALTER EXTENSION securekv UPDATE/,
	'a new feature asks for the update');

# With it.
query($node, 'ALTER EXTENSION securekv UPDATE', $_) for 'postgres', 'clone', keys %stores;
query($node, 'CREATE DATABASE fresh');
query($node, 'CREATE EXTENSION securekv', 'fresh');
my %updated = map { $_ => 1 } interface();
cmp_ok(scalar keys %updated, '>', scalar @released, 'the update adds objects');
is_deeply([ interface() ], [ interface('fresh') ], 'it gives the objects and privileges of a fresh install');
is_deeply([ grep { !$updated{$_} && !/ (?:comment|definition) / } @released ],
	[], 'every released function, column, privilege and setting is as it was');

write_rows(13_001, 14_000);
query($node, q{SELECT securekv_rekey('3min'); VACUUM});
rekey_stores(2, 'after the update');
$node->restart;
tables_match($node, 'after more writes and rekeys');
stores_open('after more rekeys');
audit_holds('after the update');

$node->wait_for_catchup($standby);
ok(wait_until(sub { generation($standby) == generation($node) }), 'the standby\'s released key follows');
$standby->restart;
tables_match($standby, 'on that standby');

query($node, 'CREATE DATABASE restored');
$node->command_ok([ 'psql', '-Xq', '-v', 'ON_ERROR_STOP=1', '-f', "$place/dump.sql", 'restored' ], 'a dump restores');
tables_match($node, 'from that dump', 'restored');
is(describe_sample($node, 'restored'), $sample, 'with its definitions');

done_testing;
