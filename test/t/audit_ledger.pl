# The ledger's receipts, what an auditor can do with them, and tampering that seals cannot show.
use strict;
use warnings;

use Digest::SHA qw(sha256);
use Encode qw(encode_utf8);
use IPC::Run;
use JSON::PP;
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Damage qw(:all);
use Test::More;

my $node = new_node('main', checksums => 0, conf => 'autovacuum = off');

sub sql { return $node->safe_psql('postgres', shift) }
sub kinds { return sql(q{SELECT string_agg(kind || ' ' || generation, ', ' ORDER BY number) FROM securekv_ledger WHERE number > } . shift) }
sub last_receipt { return decode_json(sql("SELECT receipt FROM securekv_ledger WHERE kind = '$_[0]' ORDER BY number DESC LIMIT 1")) }

sql(<<~'END');
	CREATE TABLE patients (id int PRIMARY KEY, email text) USING securekv WITH (codec = 'none');
	CREATE TABLE "odd ""name" (id int) USING securekv;
	INSERT INTO patients SELECT i, 'person' || i || '@example.com' FROM generate_series(1, 1000) i;
	INSERT INTO "odd ""name" VALUES (1), (2);
	DELETE FROM patients WHERE id <= 3;
	DELETE FROM "odd ""name" WHERE id = 1;
	CREATE ROLE officer;
	GRANT EXECUTE ON FUNCTION securekv_rekey TO officer;
	SET ROLE officer;
	SELECT securekv_rekey();
	END
is(kinds(0), 'rekey 2, erasure 2', 'a rekey leaves its two records');
my $receipt = last_receipt('rekey');
is_deeply(
	[ @{$receipt}{qw(role login database rows_purged rows_pending)}, { map { $_->{table} => $_->{rows_purged} } @{ $receipt->{tables} } } ],
	[ qw(officer postgres postgres 4 0), { 'public.patients' => 3, 'public."odd ""name"' => 1 } ],
	'the first says who purged how many rows of which tables');
is_deeply([ @{ last_receipt('erasure') }{qw(destroyed rows_erased rekeys)} ], [ { first => 1, last => 1 }, 4, [1] ], 'the second, what was destroyed');

# No erasure is claimed while the store keeps the key.
sql(q{ALTER SYSTEM SET securekv.backup_window = '1h'});
$node->restart;
sql("DELETE FROM patients WHERE id = $_; SELECT securekv_rekey()") for 4, 5;
is(kinds(2), 'rekey 3, rekey 4', 'within the backup window no erasure is recorded');
sql('ALTER SYSTEM RESET securekv.backup_window');
$node->restart;
sql('SELECT securekv_rekey()');
is_deeply([ @{ last_receipt('erasure') }{qw(destroyed rows_erased rekeys)} ], [ { first => 2, last => 4 }, 2, [ 3, 4, 5 ] ], 'afterwards one record covers them all');

sql('DELETE FROM patients WHERE id = 6');
fails_like($node, q{SET securekv.fault = 'before-store-advance:error'; SELECT securekv_rekey()}, qr/ERROR/, 'the store is not advanced');
is(kinds(6), 'rekey 6', 'so no erasure is recorded');

# A crash between the store's advance and its record is made good by the worker.
sql_error($node, q{SET securekv.fault = 'ledger-erasure:crash'; SELECT securekv_rekey()});
$node->stop('immediate', fail_ok => 1);
$node->start;
is(kinds(6) . ' / ' . sql('SELECT store_generation FROM securekv_keys'), 'rekey 6, rekey 7 / 7', 'after a crash the generation has its record');
sql('ALTER SYSTEM SET securekv.max_workers = 1');
$node->restart;
ok($node->poll_query_until('postgres', q{SELECT count(*) = 1 FROM securekv_ledger WHERE kind = 'erasure' AND generation = 7}), 'and the worker adds the erasure');
sql('ALTER SYSTEM RESET securekv.max_workers');
$node->restart;

# A record too large for a page, and enough records for long pointers.
sql(<<~'END');
	DO $$ BEGIN FOR i IN 1 .. 120 LOOP
		EXECUTE format('CREATE TABLE %I USING securekv AS SELECT 1', md5(i::text) || md5(i || '+')::varchar(30));
		COMMIT;
		EXECUTE format('DELETE FROM %I', md5(i::text) || md5(i || '+')::varchar(30));
	END LOOP; END $$;
	SELECT securekv_rekey();
	SELECT securekv_checkpoint('"odd ""name"') FROM generate_series(1, 116);
	END
is(scalar @{ last_receipt('rekey')->{tables} }, 120, 'a receipt lists any number of tables');
is(sql(q{SELECT string_agg(number::text, ' ') FROM securekv_ledger_path(127, 3)}), '127 64 32 16 8 4 3', 'the path between two records is short');
is(sql('SELECT count(*) FROM securekv_ledger_verify()'), 0, 'the ledger is sound');
unlike(sql(q{SELECT convert_from(record, 'UTF8') FROM securekv_ledger}), qr/person\d/, 'it holds no value');

# The commands of doc/audit.md, as they are printed.
my $directory = PostgreSQL::Test::Utils::tempdir();
my @scripts = slurp_file('doc/audit.md') =~ /^```sh\n(.*?)^```/msg;

sub run_script
{
	my ($script) = @_;
	my $output;
	local %ENV = ($node->_get_env, PGDATABASE => 'postgres');    ## no critic (ProtectPrivateSubs)

	return IPC::Run::run([ 'sh', '-ec', "cd '$directory'\n$script" ], '>&', \$output) ? $output : "failed: $output";
}
is(scalar @scripts, 3, 'the page has three scripts');
is(run_script($scripts[0]), q{}, 'the first exports a receipt');
like(run_script($scripts[1]), qr/\ASignature Verified Successfully/, 'the second checks it with openssl');
my ($hash, $pointer) = run_script($scripts[2]) =~ /([[:xdigit:]]{64})/g;
ok(defined $hash && $hash eq $pointer, 'the third shows that it points to the record before it');
run_script(q{sed -i 's/"rows_erased":/&9/' receipt.json});
like(run_script($scripts[1]), qr/\Afailed/, 'openssl rejects an edited receipt');

# A proof, checked as that page describes, without the extension.
sql(q{VACUUM patients; SELECT securekv_checkpoint('patients')});
my $proof = decode_json(sql(q{SELECT securekv_prove('patients', 500)}));
my $signed = decode_json(encode_utf8($proof->{record}));
my $digest = sha256(map { defined ? pack 'N/a*', encode_utf8($_) : "\xff" x 4 } @{ $proof->{row} }{ @{ $signed->{columns} } });
my $top = sha256("\0", pack('H*', $proof->{salt}), $digest);
$top = $_->{left} ? sha256("\1", pack('H*', $_->{left}), $top) : sha256("\1", $top, pack 'H*', $_->{right}) for @{ $proof->{path} };
is(unpack('H*', $top), $signed->{root}, 'a proof leads to the signed root');

my $key = sql('SELECT securekv_public_key()');
sql('SELECT securekv_lock()');
is(sql("SELECT count(*) FROM securekv_ledger_verify(NULL, '$key')"), 0, 'given the public key, the ledger is checked while locked');
sql('SELECT securekv_unlock()');

# Tampering with the ledger.
fails_like($node, "$_ securekv_ledger_records", qr/ERROR/, "$_ is refused") for 'DELETE FROM', 'TRUNCATE', 'REFRESH MATERIALIZED VIEW';
sql('VACUUM FULL securekv_ledger_records');
my $head = sql('SELECT hash FROM securekv_ledger ORDER BY number DESC LIMIT 1');
is(sql("SELECT count(*) FROM securekv_ledger_verify('$head')"), 0, 'the head is found, after VACUUM FULL too');

sub faults_after
{
	my ($statement) = @_;

	return sql(<<~"END");
		BEGIN;
		UPDATE pg_class SET relkind = 'r', relhasrules = false WHERE relname = 'securekv_ledger_records';
		$statement;
		UPDATE pg_class SET relkind = 'm' WHERE relname = 'securekv_ledger_records';
		SELECT * FROM securekv_ledger_verify('$head');
		ROLLBACK;
		END
}
is(faults_after('DELETE FROM securekv_ledger_records WHERE number = 5'), '5|It is missing.', 'a record that is cut out is missed');
like(faults_after('DELETE FROM securekv_ledger_records WHERE number > 100'), qr/\A[|]No record has the given head/, 'and so is an end that is cut off');

my $ledger = file_of($node, 'securekv_ledger_records');
$node->stop;
my @ledger = pages_of($ledger);
write_pages($ledger, map { s/"rows_erased":4,/"rows_erased":7,/r } @ledger);
$node->start;
is(sql("SELECT * FROM securekv_ledger_verify('$head')"), '2|Its signature is wrong.', 'an edited record is found');
$node->stop;
write_pages($ledger, @ledger[ 0 .. 3 ]);
$node->start;
sql(q{SELECT securekv_checkpoint('"odd ""name"') FROM generate_series(1, 130)});
is(sql('SELECT count(*) FROM securekv_ledger_verify()'), 0, 'a ledger that was rolled back and has grown again looks sound');
like(sql("SELECT fault FROM securekv_ledger_verify('$head')"), qr/rolled back/, 'but lacks the head');

# Tampering with a table, in ways that leave every seal authentic.
my %file = (main => file_of($node, 'patients'), companion => file_of($node, companion_of($node, 'patients')));
sql(q{INSERT INTO patients VALUES (2000, 'first'); DELETE FROM patients WHERE id = 990});
$node->stop;
my @older = pages_of($file{companion});
$node->start;
sql(q{INSERT INTO patients VALUES (2001, 'second'); SELECT securekv_checkpoint('patients')});
my ($block, $offset) = sql('SELECT ctid FROM patients WHERE id = 991') =~ /(\d+),(\d+)/;
is(sql(q{SELECT count(*) FROM securekv_check_checkpoint('patients')}), 0, 'the table matches its checkpoint');
$node->stop;
my %sound = map { $_ => [ pages_of($file{$_}) ] } keys %file;

sub changes_after
{
	my ($which, $number, $page) = @_;
	my @pages = @{ $sound{$which} };

	$pages[$number] = $page;
	write_pages($file{$_}, $_ eq $which ? @pages : @{ $sound{$_} }) for keys %file;
	$node->start;
	my $found = sql(q{SELECT rows_gone, rows_added FROM securekv_check_checkpoint('patients')});
	$node->stop;
	return $found;
}

# Gives a page of version tuples with hint bits of one tuple set, and others cleared.
sub with_hints
{
	my ($item, $on, $off) = @_;
	my $page = $sound{main}[$block];
	my $at = (unpack('L', substr $page, 24 + 4 * ($item - 1), 4) & 0x7FFF) + 20;

	substr $page, $at, 2, pack 'S', (unpack('S', substr $page, $at, 2) | $on) & ~$off;
	return $page;
}

my ($grown) = grep { page_kind($older[$_]) eq '0/0' && $older[$_] ne $sound{companion}[$_] } reverse 0 .. $#older;
is(changes_after('companion', $grown, $older[$grown]), '1|0', 'a page replaced by its older version is caught');
is(changes_after('main', $block, with_hints($offset, 0x0200, 0x0100)), '1|0', 'so is a hidden row');
is(changes_after('main', $block, with_hints($offset - 1, 0x0800, 0x0400)), '0|1', 'and a revived one');

done_testing;
