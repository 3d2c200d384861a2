# securekv-kmip, as the program of a store command:NAME, on PyKMIP's server.
# Packages: python3-pykmip openssl
use strict;
use warnings;

use IPC::Open2 qw(open2);
use IPC::Run ();
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Keys qw(:all);
use SecureKV::Neighbours qw(:all);
use SecureKV::Services qw(:all);
use Test::More;

need_packages();

my $place = PostgreSQL::Test::Utils::tempdir_short();
my ($program) = grep { -x } map { "$_/securekv-kmip" } split /:/, $ENV{PATH};

sub certify
{
	my ($name, $authority, @extensions) = @_;

	return must_run(
		qw(openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2),
		'-subj', "/CN=$name", '-keyout', "$place/$name.key", '-out', "$place/$name.crt",
		$authority ? ('-CA', "$place/$authority.crt", '-CAkey', "$place/$authority.key") : (),
		map { ('-addext', $_) } @extensions);
}
certify($_) for qw(ca other_ca);
certify('server', 'ca', 'basicConstraints = CA:FALSE', 'subjectAltName = IP:127.0.0.1');
certify($_, 'ca', 'basicConstraints = CA:FALSE', 'extendedKeyUsage = clientAuth') for qw(client successor);
certify('stranger', 'other_ca', 'basicConstraints = CA:FALSE', 'extendedKeyUsage = clientAuth');

# The server ends when its input does, and so with this test.
my $server = open2(my $from_server, my $to_server, qw(/usr/bin/python3 test/mocks/pykmip_server.py), $place);

sub ask_server
{
	my ($request) = @_;

	print {$to_server} "$request\n";
	my $answer = <$from_server> // die "PyKMIP's server has ended\n";
	return $answer =~ s/\n//r;
}
my $port = ask_server('port');

# configure(NAME, SETTING => VALUE, ...) writes a configuration that is its own program.
sub configure
{
	my ($name, %changes) = @_;
	my %settings = (host => '127.0.0.1', port => $port, ca => "$place/ca.crt", identity('client'), %changes);

	spew("$place/$name.new", join "\n", "#!$program", map { "$_ = $settings{$_}" } grep { defined $settings{$_} } sort keys %settings);
	chmod 0700, "$place/$name.new";
	rename "$place/$name.new", "$place/$name" or die "$!\n";
	return "$place/$name";
}

sub identity
{
	my ($name) = @_;
	return (certificate => "$place/$name.crt", key => "$place/$name.key");
}

# call(CONFIGURATION, INPUT, ARGUMENT...) gives "STATUS: OUTPUT".
sub call
{
	my ($configuration, $input, @arguments) = @_;

	IPC::Run::run([ $configuration, @arguments ], '<', \$input, '>&', \my $output);
	return ($? >> 8) . ": $output" =~ s/\n\z//r;
}

my $kmip = configure('kmip');
my $digits = '0123456789abcdef' x 4;
is(call($kmip, "$digits\n", qw(put a-1)), '0: ', 'put');
is(call($kmip, q{}, qw(get a-1)), "0: $digits", 'get');
like(call($kmip, "$digits\n", qw(put a-1)), qr/^4: .*already has/, 'a name is put once');
is(call($kmip, q{}, qw(list a-)) . call($kmip, q{}, qw(list b)), '0: a-10: ', 'list');
ask_server('activate a-1');
is(call($kmip, q{}, qw(delete a-1)), '0: ', 'delete, even of a key that somebody has activated');
like(call($kmip, q{}, qw(get a-1)), qr/^5: /, 'it is gone');
is(call($kmip, q{}, qw(delete a-1)), '0: absent', 'deleting it again is no failure');
like(call($kmip, "12\n", qw(put a-2)), qr/^2: .*not 64 hexadecimal/, 'short input');
like(call($kmip, q{}, qw(get ../x)), qr/^2: .*name/, 'a bad name');
like(call($program, q{}, qw(get a-1)), qr/^2: .*CONFIG/s, 'there is no default configuration');

chmod 0644, "$place/stranger.key";
like(call(configure('bad', identity('stranger')), q{}, 'list'), qr/^2: .*mode 0600/, 'a key that others can read');
chmod 0600, "$place/stranger.key";
for my $case (
	[ 'there is no default host', qr/^2: .*gives no host/, host => undef ],
	[ 'an unknown setting', qr/^2: .*no setting/, verify => 'off' ],
	[ q{another authority's server}, qr/^3: .*certificate verify failed/, ca => "$place/other_ca.crt" ],
	[ 'a name of the same address that its certificate lacks', qr/^3: .*mismatch/i, host => '127.1' ],
	[ 'a client that the server does not trust', qr/^3: /, identity('stranger') ])
{
	my ($name, $answer, @changes) = @{$case};

	like(call(configure('bad', @changes), "$digits\n", qw(put a-3)), $answer, $name);
}
is(ask_server('shares'), q{}, 'none of which stored anything');

my $node = new_node('kmip', extension => 0, conf => <<~"END");
	securekv.key_commands = 'kmip = $kmip'
	securekv.key_commands_list = on
	securekv.key_check_interval = 0
	securekv.key_store_timeout = 3min
	END
my $shares = sub { return { map { /(.*)=(.*)/ ? ($1 => pack 'H*', $2) : () } split q{ }, ask_server('shares') } };
my @destroyed = keeps_keys($node, 'command:kmip',
	shares => $shares,
	down => sub { ask_server('down') },
	up => sub { ask_server('up') });
is(scalar files_under_with("$place/state", values %{ $shares->() }), 1, q{control: PyKMIP's SQLite file has the present key});
is(scalar files_under_with("$place/state", @destroyed), 0, 'and none that was destroyed');

# Each certificate sees only its own objects.
my ($old) = keys %{ $shares->() };
configure('kmip', identity('successor'));
fails_like($node, 'SELECT securekv_rekey()', qr/erasure is pending.*does not have the old share/s,
	'a share that a new certificate cannot see is not taken for destroyed');
ok($shares->()->{$old}, 'control: the server still has it');

close $to_server;
waitpid $server, 0;
done_testing();
