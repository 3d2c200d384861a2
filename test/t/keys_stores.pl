# One conformance test, which every kind of store passes; then each kind's own promises.
use strict;
use warnings;

use IO::Socket::UNIX;
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Keys qw(:all);
use Test::More;

my $place = PostgreSQL::Test::Utils::tempdir_short();
my $program = install_command("$place/vault");
my $tpm = "tpm:swtpm:path=$place/tpm.sock";
my $tpm_process = have_swtpm() ? start_tpm($place) : undef;

my $node = new_node('stores',
	conf => "securekv.key_commands = 'vault = $program'\nsecurekv.key_check_interval = 0");
my $keys = key_directory($node);

make_rows($node);

sub choose
{
	my ($store) = @_;
	my $passphrase = $store =~ /passphrase/ ? q{'sesame'} : 'NULL';

	return query($node, "SELECT securekv_set_key_store('$store', $passphrase)");
}

sub shares
{
	my @shares = glob "$place/disk/* $place/vault/shares/*";
	return @shares;
}

sub conforms
{
	my ($store, $outside) = @_;
	my $unlock = sub { query($node, q{SELECT securekv_unlock('sesame')}) if $store eq 'passphrase' };

	choose($store);
	is(query($node, 'SELECT store FROM securekv_keys'), $store, "$store: is chosen");
	my $generation = query($node, 'SELECT generation FROM securekv_rekey()');
	is(query($node, 'SELECT store_generation, degraded FROM securekv_keys'),
		"$generation|f", "$store: advances");

	crash_at($node, 'key-written', 'SELECT securekv_rekey()');
	$unlock->();
	has_rows($node, "$store: survives a crash while it holds two keys");
	query($node, 'SELECT securekv_rekey()');
	is(key_files($node) . q{ } . shares(), "1 $outside", "$store: keeps one key, and nothing older");
	is((scalar grep { ((stat)[2] & oct 777) != oct 600 } key_files($node), shares()),
		0, "$store: its files are private");

	crash_and_restart($node);
	$unlock->();
	has_rows($node, "$store: gives that key back");
	return;
}

conforms('passphrase', 0);
conforms("file:$place/disk", 1);
conforms('command:vault', 1);
conforms($tpm, 0) if $tpm_process;
conforms("all(file, any(passphrase, 2of(file, file:$place/disk, command:vault)))", 2);
conforms('file', 0);

{
	my ($path) = key_files($node);
	my $key = file_key($path);
	my $link = $node->basedir . '/link';

	link $path, $link or BAIL_OUT("cannot link: $!");
	is(scalar files_under_with($keys, $key), 1, 'file: control: the search finds the key');
	is(scalar files_with($node, $key), 0, 'file: the key is in no data file or WAL');
	query($node, 'SELECT securekv_rekey()');
	like(slurp_file($link), qr/\A\0+\z/, 'file: the old key is overwritten in place');
}

# What the store says when the key must be read from it.
sub reload_error
{
	my ($limit) = @_;

	return sql_error($node, <<~"END");
		SET securekv.key_store_timeout = '@{[ $limit // '3min' ]}';
		SELECT securekv_lock();
		SELECT securekv_unlock();
		END
}

choose('command:vault');
for my $case (
	[ dead => qr/exited with status 1/ ],
	[ frozen => qr/did not answer within 200 ms/, '200ms' ],
	[ killed => qr/ended by signal 9/ ],
	[ endless => qr/wrote too much/ ],
	[ short => qr/not 64 hexadecimal digits/ ],
	[ wrong => qr/gave the wrong key/ ])
{
	set_command_mode("$place/vault", $case->[0]);
	like(reload_error($case->[2]), qr/Key store command:vault failed: .*$case->[1]/, "command: $case->[0]");
}
set_command_mode("$place/vault", 'frozen');
fails_like($node, 'SET statement_timeout = 100; SELECT securekv_unlock()',
	qr/statement timeout/, 'command: the wait can be cancelled');
for my $mode (qw(crlf bare normal))
{
	set_command_mode("$place/vault", $mode);
	query($node, 'SELECT securekv_lock(); SELECT securekv_unlock()');
	has_rows($node, "command: service resumes, with a $mode line end");
}

my $calls = slurp_file("$place/vault/calls");
query($node, 'INSERT INTO t VALUES (0, 0); INSERT INTO twin VALUES (0, 0); TABLE t; TABLE securekv_keys');
is(slurp_file("$place/vault/calls"), $calls, 'command: no query calls the store once the key is loaded');

set_command_mode("$place/vault", 'dead');
sql_error($node, 'SELECT securekv_rekey()') for 1 .. 3;
is(scalar key_files($node), 2, 'command: attempts on a dead store do not pile up');
set_command_mode("$place/vault", 'full');
fails_like($node, 'SELECT securekv_rekey()', qr/erasure is pending.*command:vault/s, 'command: full');
crash_and_restart($node);
has_rows($node, 'command: a rekey that could not store its key has lost nothing');
set_command_mode("$place/vault", 'normal');

fails_like($node, q{SELECT securekv_set_key_store('command:/bin/true')}, qr/is not configured/);
fails_like($node, q{ALTER SYSTEM SET securekv.key_commands = 'x = /bin/true'}, qr/cannot be changed/);
fails_like($node, q{SELECT securekv_set_key_store('tpm:cmd:true')}, qr/TCTI "cmd:true" is not allowed/);
fails_like($node, "SELECT securekv_set_key_store('file:@{[ $node->data_dir ]}/k')",
	qr/inside the data directory/, 'file:DIR among the data is refused');

SKIP:
{
	skip 'swtpm is not installed', 1 if !$tpm_process;

	choose('file');
	my $key = file_key(key_files($node));
	choose($tpm);

	my $bus = pack 'H*', join q{}, map { s/ //gr } slurp_file("$place/bus") =~ /^((?: [0-9A-F]{2})+) *$/mg;
	my ($authorisation, $index) = unpack 'x8608 a32 L', slurp_file(key_files($node));
	ok(index($bus, pack 'N', $index) >= 0, 'tpm: control: the index shows on the bus');
	ok(index($bus, $key) < 0 && index($bus, $authorisation) < 0, 'tpm: the key and its authorisation do not');
	is(scalar files_under_with($keys, $key), 0, 'tpm: the key is in no file of ours');
	ok(index(slurp_file("$place/tpm2-00.permall"), $key) >= 0, 'tpm: control: it is in the TPM');

	# Every file of ours as it was, with the TPM as it is.
	$node->stop;
	my $old = copy_node($node, 'old', start => 1);
	fails_like($old, 'TABLE t', qr/may belong to another server/, 'tpm: a copy leaves the index alone');
	query($old, q{SELECT securekv_set_key_store('file')});
	has_rows($old, 'tpm: control: before the rekey, old files and the TPM give the key');
	$old->stop;
	copy_directory($keys, key_directory($old));
	$node->start;
	query($node, 'SELECT securekv_rekey()');
	$old->start;
	fails_like($old, q{SELECT securekv_set_key_store('file')},
		qr/does not have the share/, 'tpm: after it they do not');
	$old->stop;
	ok(index(slurp_file("$place/tpm2-00.permall"), $key) < 0, 'tpm: the old key has left the TPM');

	kill 'STOP', $tpm_process;
	like(reload_error('200ms'), qr/did not answer within 200 ms/, 'tpm: frozen');
	kill 'CONT', $tpm_process;
	is(reload_error(), q{}, 'tpm: thawed');
	stop_tpm($place);
	like(reload_error(), qr/Key store tpm:\S+ failed/, 'tpm: dead');
	start_tpm($place);
	query($node, 'SELECT securekv_unlock(); SELECT securekv_rekey()');
	has_rows($node, 'tpm: service resumes');

	# Commands 0x131 and 0x176 each take a handle, and 0x165 gives one back.
	my %commands;
	$commands{$_}++ for slurp_file("$place/bus") =~ /SWTPM_IO_Read.*\n 80 0[12] (?:\S\S ){6}01 (\S\S)/g;
	ok($commands{31}, 'tpm: control: the log shows commands');
	is($commands{65}, $commands{31} + $commands{76}, 'tpm: every handle was flushed');

	# A client that was killed has left as many sessions as the TPM can hold.
	my $answer;
	for (1 .. 4)
	{
		my $socket = IO::Socket::UNIX->new(Peer => "$place/tpm.sock") or BAIL_OUT("cannot connect: $!");
		syswrite $socket, pack 'n N4 n/a n C n2', 0x8001, 43, 0x176, 0x40000007, 0x40000007, 'n' x 16, 0, 0, 0x10, 0x0b;
		sysread $socket, $answer, 4096;
	}
	is(unpack('x6 N', $answer), 0x903, 'tpm: control: it is out of sessions');
	is(reload_error(), q{}, 'tpm: those are cleared away');
}

done_testing();
