# What works and what fails where OpenSSL lacks scrypt, X25519 or Ed25519, as FIPS providers do.
# With SKV_FIPS_MODULE=/path/of/fips.so, the first part runs on that provider.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Keys qw(:all);
use SecureKV::Neighbours qw(run_program);
use SecureKV::Services qw(must_run build_mock);
use Test::More;

my $place = PostgreSQL::Test::Utils::tempdir_short();
my $module = build_mock('lacking_provider', $place);
my $preamble = "openssl_conf = start\nconfig_diagnostics = 1\n[start]\nproviders = providers\n";
my $node = new_node('fips');

spew("$place/lacking.cnf", "$preamble\[providers]\nlacking = lacking\n[lacking]\nmodule = $module\nactivate = 1\n");

sub restart_without
{
	my ($algorithms, $configuration, $server) = @_;

	local @ENV{qw(OPENSSL_CONF SKV_LACKING)} = ($configuration // "$place/lacking.cnf", $algorithms);
	$server //= $node;
	$server->stop;
	$server->start;
	return;
}

sub fips_configuration
{
	my $fips = $ENV{SKV_FIPS_MODULE} or return;

	must_run(qw(openssl fipsinstall -quiet -module), $fips, '-out', "$place/module.cnf");
	my $section = slurp_file("$place/module.cnf");
	spew("$place/fips.cnf", <<~"END");
		${preamble}alg_section = algorithms
		[algorithms]
		default_properties = fips=yes
		[providers]
		fips = fips_sect
		${section}module = $fips
		END
	note "using $fips";
	return "$place/fips.cnf";
}

sub faults
{
	my ($arguments) = @_;
	return query($node, 'SELECT * FROM securekv_ledger_verify(' . ($arguments // q{}) . ')');
}

make_rows($node);
query($node, q{SELECT securekv_set_key_store('any(file, passphrase)', 'secret'); SELECT securekv_checkpoint('t')});
my ($export, $proof) = map { query($node, "SELECT $_") } q{securekv_export_key('secret')}, q{securekv_prove('t', 400)};
my $public = query($node, 'SELECT securekv_public_key()');
query($node, 'CREATE DATABASE shut TEMPLATE template0');
query($node, q{CREATE EXTENSION securekv; SELECT securekv_set_key_store('passphrase', 'secret')}, 'shut');
make_rows($node, 'shut');

restart_without('SCRYPT X25519', fips_configuration());
has_rows($node, 'rows are read without scrypt and X25519');
fails_like($node, "SELECT $_", qr/OpenSSL does not offer scrypt\nDETAIL: .*\nHINT: /, $_ =~ s/[(].*/ says what it lacks/sr)
  for q{securekv_export_key('x')}, "securekv_import_key('$export', 'secret')", q{securekv_set_key_store('passphrase', 'x')};
like(sql_error($node, q{SELECT securekv_unlock('secret')}, 'shut'), qr/does not offer scrypt/, 'as does securekv_unlock');
fails_like($node, q{SELECT securekv_set_key_store('passphrase')}, qr/passphrase failed: .*does not offer X25519/, 'and a move to a kept passphrase');
is(erase_row($node, 1), '1|0', 'a formula erases without its passphrase');
is(query($node, 'SELECT degraded FROM securekv_keys'), 't', 'and is degraded');
query($node, 'SELECT securekv_rotate_key()');
has_rows($node, 'a rotation works');

my $standby = copy_node($node, 'standby', standby => 1, keys => 0);
restart_without('SCRYPT X25519', scalar fips_configuration(), $standby);
$standby->poll_query_until('postgres', q{SELECT status = 'streaming' FROM pg_stat_wal_receiver}) or die "no stream\n";
like((run_program('securekv-standby', '--local', $standby->connstr, '--store', 'file'))[1],
	qr/'postgres': this server now has the key/, 'a key is carried to a standby');
has_rows($standby, 'and opens its rows');
$standby->stop;

$node->stop;
$node->start;
query($node, q{SELECT securekv_unlock('secret')}, 'shut');
has_rows($node, 'with them again, the locked database opens', 'shut');
query($node, 'SELECT securekv_rekey()');
is(query($node, 'SELECT degraded FROM securekv_keys'), 'f', 'and the passphrase catches up');
query($node, q{SELECT securekv_set_key_store('file')});
is(faults(), q{}, 'control: so far the ledger is sound');
my $signed = query($node, 'SELECT max(number) FROM securekv_ledger');
my @unsigned = map { ($signed + $_) . '|It is unsigned, so nothing shows who wrote it.' } 1, 2;

restart_without('ED25519 X25519 SCRYPT');
query($node, 'CREATE DATABASE new TEMPLATE template0');
unlike(said($node, 'CREATE EXTENSION securekv', 'new'), qr/ERROR|OpenSSL/, 'without Ed25519 the extension is created');
make_rows($node, 'new');
is(erase_row($node, 1, 'new'), '1|0', 'and erases');

my $old_key = file_key(key_files($node, 5));
is(scalar files_under_with(key_directory($node), $old_key), 1, 'control: the old key is in the key directory');
my (undef, $erased, $notices) = $node->psql('postgres',
	'DELETE FROM t WHERE id = 2; DELETE FROM twin WHERE id = 2; SELECT rows_erased, rows_pending FROM securekv_rekey(\'3min\')');
is($erased, '1|0', 'a signed ledger does not stop a rekey');
is(scalar files_under_with(key_directory($node), $old_key), 0, 'which destroys that key');
like($notices, qr/the rekey receipt.* is unsigned.*Ed25519.*the erasure receipt.* is unsigned/s, 'and says that its receipts are unsigned');
is( query($node, "SELECT kind, signature IS NULL, receipt -> 'unsigned' FROM securekv_ledger WHERE number >= $signed"),
	"erasure|f|\nrekey|t|true\nerasure|t|true",
	'as does the ledger');
like(query($node, q{SELECT problem FROM securekv_health() WHERE subject = 'ledger'}), qr/unsigned/, 'and the health');
is(faults(), join("\n", @unsigned, "|This server's OpenSSL does not offer Ed25519, so $signed signatures were not checked."),
	'verification says what it could not check');
fails_like($node, "SELECT $_", qr/does not offer Ed25519/, $_ =~ s/[(].*/ says what it lacks/sr)
  for 'securekv_public_key()', q{securekv_checkpoint('t')}, q{securekv_check_checkpoint('t')},
  "securekv_check_proof(\$\$$proof\$\$, '$public')";
my $head = query($node, 'SELECT hash FROM securekv_ledger ORDER BY number DESC LIMIT 1');

$node->stop;
$node->start;
is(erase_row($node, 3), '1|0', 'with Ed25519 again, a rekey erases');
is(faults("'$head', '$public'"), join("\n", @unsigned), 'the chain is whole, and only those records are reported');
is(query($node, q{SELECT count(*) FROM securekv_health() WHERE subject = 'ledger'}), 0, 'the health is content');
has_rows($node, 'and no row was lost');

done_testing();
