# The store pkcs11:, on SoftHSM.  OpenSC's pkcs11-tool says what the token holds.
# Packages: softhsm2 opensc
use strict;
use warnings;

use File::Path qw(make_path);
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Keys qw(:all);
use SecureKV::Neighbours qw(:all);
use SecureKV::Services qw(:all);
use Test::More;

need_packages();

my $PIN = 'right-PIN-2718';
my $SOFTHSM = '/usr/lib/softhsm/libsofthsm2.so';
my $place = PostgreSQL::Test::Utils::tempdir_short();
my $store = "pkcs11:token=our%20token?pin-source=file:$place/pin";
my @tool = ('pkcs11-tool', '--module', $SOFTHSM, '--token-label', 'our token', '--login', '--pin', $PIN);

# p11-kit is to know of no module but the one registered here.
local @ENV{qw(SOFTHSM2_CONF XDG_CONFIG_HOME SKV_TOKEN_STATE)} = ("$place/softhsm2.conf", $place, $place);
make_path("$place/tokens", "$place/pkcs11/modules");
spew("$place/softhsm2.conf", "directories.tokendir = $place/tokens\nlog.level = ERROR\n");
spew("$place/pkcs11/pkcs11.conf", "user-config: only\n");
spew("$place/pkcs11/modules/hsm.module", "module: $SOFTHSM\n");
must_run(qw(softhsm2-util --init-token --free --so-pin 12345678 --pin), $PIN, '--label', $_) for 'our token', 'spare';

my $written = 1_000_000_000;

sub write_pin
{
	my ($pin) = @_;

	spew("$place/pin", "$pin\n");
	chmod 0600, "$place/pin";
	$written++;
	utime $written, $written, "$place/pin";
	return;
}

sub shares
{
	my %shares;

	for my $name (must_run(@tool, qw(--list-objects --type data)) =~ /^\s*label:\s*'(.*)'$/mg)
	{
		must_run(@tool, qw(--read-object --type data --label), $name, '--output-file', "$place/object");
		$shares{$name} = substr slurp_file("$place/object"), 16;
	}
	return \%shares;
}

write_pin($PIN);
my $node = new_node('hsm', extension => 0, conf => "securekv.key_check_interval = 0\nsecurekv.key_store_timeout = 3min");
my @keys = keeps_keys($node, $store,
	shares => \&shares,
	down => sub { rename "$place/tokens", "$place/away" and mkdir "$place/tokens" or die "$!\n" },
	up => sub { rename "$place/away", "$place/tokens" or die "$!\n" });
unlike(must_run(@tool[ 0 .. 4 ], '--list-objects'), qr/label/, 'without the PIN the token shows nothing');
is(scalar(() = glob "$place/tokens/*/????????-*.object"), 1, q{SoftHSM has a file for the present share alone});
is(query($node, q{SELECT count(*) FROM t; SELECT pg_read_file('/proc/self/maps') ~ 'softhsm'}), "495\nf", 'no session loads the module');

# What is refused.
spew("$place/open", $PIN);
chmod 0644, "$place/open";
for my $case (
	[ "token=spare?pin-value=$PIN" => qr/it has a pin-value/ ],
	[ "pin-value=$PIN;token=spare" => qr/it has a pin-value/ ],
	[ "token=spare;pin-value=$PIN?pin-source=$place/pin" => qr/it has a pin-value/ ],
	[ "token=spare?pin-source=$place/pin&pin=$PIN" => qr/attribute that is unknown/ ],
	[ "token=spare?pin-source=$place/pin;pin=$PIN" => qr/attribute that is unknown/ ],
	[ "token=spare?pin-source=$place/pin&module-path=$SOFTHSM" => qr/only modules that are registered/ ],
	[ "token=spare;object=x?pin-source=$place/pin" => qr/attribute that is unknown/ ],
	[ "model=x?pin-source=$place/pin" => qr/neither a token nor a serial/ ],
	[ 'token=spare' => qr/no pin-source/ ],
	[ "token=%zz?pin-source=$place/pin" => qr/p11-kit does not accept/ ],
	[ 'token=spare?pin-source=pin' => qr/not the absolute path/ ],
	[ "token=spare?pin-source=$place/none" => qr/could not be read/ ],
	[ "token=spare?pin-source=$place/open" => qr/mode 0600/ ],
	[ 'token=spare?pin-source=' . $node->data_dir . '/PG_VERSION' => qr/inside the data directory/ ],
	[ "token=other?pin-source=$place/pin" => qr/none of p11-kit's modules has its token/ ],
	[ "token=spare?pin-source=$place/pin&module-name=other" => qr/none of p11-kit's modules/ ])
{
	my ($uri, $why) = @{$case};
	my $error = sql_error($node, "SELECT securekv_set_key_store('pkcs11:$uri')");

	like($error =~ /\Q$PIN/ ? 'it shows the PIN' : $error, $why, "refused: $uri");
}
fails_like($node, "SET log_statement = 'all'; $_ = 'pkcs11:token=spare?pin-value=$PIN'", qr/must not hold a PIN/, "refused: $_")
  for 'SET securekv.default_key_store', 'ALTER SYSTEM SET securekv.key_stores';
fails_like($node, "SET securekv.default_key_store = 'pkcs11:pin-value=$PIN'", qr/must not hold a PIN/, 'even as the first attribute');
$node->append_conf('postgresql.conf', "securekv.key_stores = 'a = pkcs11:token=spare?pin-value=$PIN'");
$node->restart;
is(query($node, 'SHOW securekv.key_stores'), q{}, 'and in postgresql.conf');
$node->adjust_conf('postgresql.conf', 'securekv.key_stores', undef);
must_run(qw(softhsm2-util --init-token --free --so-pin 12345678 --label spare --pin), $PIN);
fails_like($node, "SELECT securekv_set_key_store('pkcs11:token=spare?pin-source=$place/pin')", qr/2 tokens match/, 'a label that two have');
query($node, "SELECT securekv_destroy_key('$_', force => true)") for stored($node, 'superseded');

# From here on the token counts wrong PINs, as a real one does.
spew("$place/pkcs11/modules/hsm.module", 'module: ' . build_mock('strict_token', $place) . "\n");
my $refused = qr/has refused the PIN, which is not tried again/;
write_pin('wrong-PIN-1');
$node->restart;
$node->pgbench('-n -c 4 -t 2', 0, [qr/processed: 8/], [], 'sessions ask at once', { keys => 'TABLE securekv_keys' });
fails_like($node, 'TABLE t', $refused, 'a wrong PIN is named');
crash_and_restart($node);
fails_like($node, 'TABLE t', $refused, 'also after a crash');
is(-s "$place/wrong", 1, 'and was tried once');
write_pin('wrong-PIN-2');
chmod 0500, key_directory($node);
fails_like($node, 'TABLE t', qr/more could lock it/, 'where no refusal can be noted, one is enough');
chmod 0700, key_directory($node);
fails_like($node, 'TABLE t', $refused, 'a changed file is tried');
write_pin('wrong-PIN-3');
fails_like($node, 'TABLE t', qr/more could lock it/, q{but never with the token's last try});
is(-s "$place/wrong", 2, 'so the token is not locked');
unlink "$place/wrong";
write_pin($PIN);
has_rows($node, 'the right PIN opens the rows');
is(scalar(() = glob key_directory($node) . '/refused-*'), 0, 'and ends the note of the refusal');

spew("$place/stubborn", q{});
fails_like($node, 'SELECT securekv_rekey()', qr/erasure is pending.*claims to have destroyed/s,
	'a token that only claims to destroy leaves erasure pending');
rename "$place/stubborn", "$place/quitter" or die "$!\n";
fails_like($node, 'SELECT securekv_rekey()', qr/erasure is pending.*ended the process/s, 'as does a module that exits');
unlink "$place/quitter";
query($node, 'SELECT securekv_rekey()');
is(scalar keys %{ shares() }, 1, 'until it does');

spew("$place/frozen", q{});
$node->restart;
fails_like($node, 'SET securekv.key_store_timeout = 100; TABLE t', qr/did not answer within 100 ms/, 'a frozen token costs the time limit');
unlink "$place/frozen";
has_rows($node, 'and no more');

# The launcher asks the token too.
my ($name) = keys %{ shares() };
must_run(@tool, qw(--delete-object --type data --label), $name);
$node->append_conf('postgresql.conf', 'securekv.key_check_interval = 1s');
$node->reload;
ok(wait_until(sub { slurp_file($node->logfile) =~ /has vanished.*it does not have the share/ }), 'the launcher misses a share');
has_rows($node, 'while the rows are still served');

my $shown = query($node, 'TABLE securekv_keys; TABLE securekv_stored_keys; SELECT * FROM securekv_health(); TABLE pg_settings');
$node->stop;
ok(scalar files_with($node, "$place/pin"), q{control: the data and WAL have the PIN file's name});
is(scalar(files_with($node, $PIN)) + scalar(files_under_with(key_directory($node), $PIN)), 0, 'but no file has the PIN');
unlike($shown . slurp_file($node->logfile), qr/-PIN-/, 'nor has a view or the log');

done_testing();
