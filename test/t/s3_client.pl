# The client for object stores, against a mock that checks signatures and can misbehave.
# Packages: libcurl4-openssl-dev libio-socket-ssl-perl openssl
use strict;
use warnings;

use IPC::Run ();
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Bucket qw(declare_probes write_file);
use SecureKV::Neighbours qw(need_packages run_program);
use SecureKV::Store;
use Test::More;

need_packages();

# The bystander must get no request: not as a proxy, and not by a redirect.
my $store = SecureKV::Store->new(token => 'TheSessionToken+/=', region => 'mars-north-1', page => 2);
my $bystander = SecureKV::Store->new;
local @ENV{qw(http_proxy https_proxy all_proxy)} = ($bystander->address =~ s{/bucket.*}{}r) x 3;
local @ENV{qw(no_proxy NO_PROXY)} = (q{}) x 2;
local @ENV{qw(AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY AWS_SESSION_TOKEN)} = @$store{qw(key_id secret token)};

my $node = new_node('main', conf => $store->conf . "securekv.object_timeout = '5min'\nlog_min_messages = debug1");
my $said = q{};
declare_probes($node);

sub sql
{
	my ($sql) = @_;
	my (undef, $output, $errors) = $node->psql('postgres', "\\set VERBOSITY verbose\n$sql", on_error_stop => 0);

	$said .= $output . $errors;
	return join "\n", grep { $_ ne q{} } $errors, $output;
}

sub set_stores
{
	my ($stores) = @_;

	$node->append_conf('postgresql.conf', "securekv.object_stores = '$stores'");
	$node->reload;
	$node->poll_query_until('postgres', "SELECT current_setting('securekv.object_stores') = '$stores'") or BAIL_OUT('no reload');
	return;
}

my $get = q{SELECT encode(s3_get('cold', 'a/one', 2, 5), 'escape');};
my $loaded = q{SELECT pg_read_file('/proc/self/maps') ~ 'libcurl';};
my $big = q{(SELECT string_agg(sha256(int4send(i)), '') FROM generate_series(1, 100000) i)};

is(sql("$loaded SELECT s3_put('cold', 'a/one', '0123456789'); $get SELECT s3_usage(); $loaded"),
	"f\nt\n23456\n2 requests, 0 retries, 5 read, 10 written\nt", 'a put and a get, which load libcurl');
is_deeply([ $store->requests ], [ 'PUT some/prefix/a/one', 'GET some/prefix/a/one 2-6' ], 'are one request each');
is(sql("SELECT s3_put('cold', 'big', $big); SELECT s3_get('cold', 'big', 0, 3200000, n) = $big FROM unnest('{1, 20}'::int[]) n"),
	"t\nt\nt", 'a large object, read whole and in twenty parts');

write_file($store->object_file('a/not ours'), 'x');
sql("SELECT s3_put('cold', n, '') FROM unnest('{a/two, a/three, a/zero}'::text[]) n");
is(sql("SELECT s3_list('cold', 'a/')"), 'a/one:10;a/three:0;a/two:0;a/zero:0;', 'a listing of several pages');
is(sql("SELECT s3_delete('cold', 'a/two'), s3_delete('cold', 'a/two'), s3_list('cold', 'a/t')"),
	'gone|gone|a/three:0;', 'deleting, twice');
like(sql("SELECT s3_get('cold', 'a/two', 0, 1)"), qr/XX001.*lacks data.*"a\/two" is not there/s, 'a missing object');
like(sql("SELECT s3_get('cold', 'a/one', $_, 5)"), qr/XX001.*has fewer than/s, "a range from $_, past the end") for 8, 20;
like(sql("SELECT s3_get('warm', 'a', 0, 1)"), qr/55000: object store "warm" is not set up/, 'an unknown store');

for my $fault ([500], [503], [429], [ 400, code => 'RequestTimeout' ], ['drop'], ['cut'])
{
	$store->fault(@$fault, times => 1);
	like(sql("$get SELECT s3_usage()"), qr/^23456\n2 requests, 1 retries/, "@$fault is tried again");
}
$store->fault(503, code => 'SlowDown', times => 1);
is(sql("SELECT s3_put('cold', 'again', $big), s3_get('cold', 'again', 0, 3200000) = $big"), 't|t', 'and so is a put');
$store->fault('cut', after => 3, times => 4);
is(sql("SELECT s3_get('cold', 'big', 0, 3200000, 20) = $big"), 't', 'and so are reads in flight');

$store->requests;
$store->fault(503, code => 'SlowDown');
like(sql("SET securekv.object_retries = 2; $get"), qr/58000.*is unavailable.*status 503, SlowDown.*last of 3 tries/s, 'not for ever');
is(scalar($store->requests), 3, 'but as often as is set');
like(sql("SET securekv.object_retries = 0; SELECT s3_delete('cold', 'big')"), qr/^It answered a DELETE with status 503/,
	'a failure need not be raised');

for my $case (
	[ qr/F0000.*status 403[.]/s, 403, code => $store->{key_id} ],
	[ qr/Redirects are not followed/, 307, location => $bystander->address ],
	[ qr/other bytes than were asked for/, 'whole' ],
	[ qr/has fewer than 7 bytes/, 'short' ])
{
	my ($error, @fault) = @$case;

	$store->fault(@fault);
	like(sql("$get SELECT s3_usage()"), qr/$error.*\n1 requests/s, "$fault[0] fails at once");
}
$store->fault(200, method => 'LIST');
like(sql("SELECT s3_list('cold', '')"), qr/is no listing/, 'a page that is no listing is not an empty one');

for my $kind (qw(hang drip))
{
	$store->fault($kind);
	like(sql("SET securekv.object_timeout = 100; SET securekv.object_retries = 0; SELECT s3_get('cold', 'big', 0, 100000)"),
		qr/58000.*timed out/s, "$kind times out");
}

# Eight reads run and the awaited one joins them.  After the error, none is left to count.
$store->fault('hang');
my ($output, $errors) = (q{}, q{});
my $reader = IPC::Run::start(
	[ 'psql', '-XAt', '-d', $node->connstr('postgres'), map { ('-c', $_) } "SELECT s3_get('cold', 'big', 0, 20, 20)", $get, 'SELECT s3_usage()' ],
	'<', \undef, '>', \$output, '2>', \$errors);
$store->wait_for_fault(9);
my $event = $node->pg_version >= 17 ? 'SecureKVObjectStore' : 'Extension';
ok( $node->poll_query_until('postgres',
		"SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = '$event' AND query ~ '20, 20'"),
	'reads overlap, under a wait event');
$store->wait_for_fault(10);
$store->heal;
$reader->finish;
like($errors . $output, qr/canceling statement.*\n23456\n10 requests/s, 'a cancellation ends them all');

# The environment has the right credentials throughout.
my $profile = $store->profile('default');
for my $case (
	[ $store->profile('cold') . $bystander->profile('default'), qr/^23456$/, "the store's profile comes first" ],
	[ "\xEF\xBB\xBF# note\n[other]\nregion=x\n$profile" =~ s/\n/ \r\n/gr, qr/^23456$/, 'a file from another system' ],
	[ "[cold]\nregion = mars-north-1\n$profile", qr/\[cold\] needs aws_access_key_id/, 'profiles are not mixed' ],
	[ $store->profile('other'), qr/neither \[cold\] nor \[default\]/, 'no profile' ],
	[ $profile =~ s/Secret/Secrets/r, qr/SignatureDoesNotMatch/, 'a wrong secret' ],
	[ $profile =~ s/aws_session_token.*//r, qr/InvalidToken/, 'no token' ],
	[ $profile =~ s/region.*//r, qr/AuthorizationHeaderMalformed/, 'no region' ],
	[ $profile =~ s/Session/Ses sion/r, qr/has a space/, 'a space in a token' ])
{
	write_file($store->credentials_file, $case->[0]);
	like(sql($get), $case->[1], $case->[2]);
}
my $health = q{SELECT problem FROM securekv_health() WHERE subject ~ '^object'};
unlink $store->credentials_file;
like(sql($_), qr/Could not read the credentials file/, "no file: $_") for $get, $health;
write_file($store->credentials_file, $profile);
is(sql($health), q{}, 'a healthy store');
chmod 0644, $store->credentials_file;
like(sql($health), qr/Any user of this machine/, 'credentials that all can read');

sub certificate
{
	my ($name, $address) = @_;
	my $path = $store->directory . "/$name.pem";
	my ($made, $problem) = run_program(qw(openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj),
		"/CN=$name", '-addext', "subjectAltName=IP:$address", '-keyout', $path, '-out', $path);

	$made or BAIL_OUT($problem);
	return $path;
}

my %certificates = (right => certificate('right', '127.0.0.1'), misnamed => certificate('misnamed', '127.0.0.2'));
my %secure = map { $_ => SecureKV::Store->new(certificate => $certificates{$_}) } keys %certificates;
set_stores(join q{, }, (map { "$_ = " . $secure{$_}->address } sort keys %secure), 'unknown=' . $secure{right}->address . q{/});
write_file($store->credentials_file,
	join q{}, $bystander->profile('default'), map { $secure{$_}->profile($_) . "ca_bundle = $certificates{$_}\n" } keys %secure);
is(sql("SELECT s3_put('right', 'big', $big), s3_get('right', 'big', 0, 3200000, 4) = $big"), 't|t', 'TLS');
$secure{right}->requests;
like(sql("SELECT s3_get('$_', 'big', 0, 1)"), qr/could not verify the certificate/, "a certificate that is $_") for qw(misnamed unknown);
is_deeply([ map { $_->requests } $bystander, values %secure ], [], 'nothing went to those, to a proxy or after a redirect');

like(sql("ALTER SYSTEM SET securekv.$_ = ''; SET securekv.$_ = ''"), qr/cannot be changed.*cannot be changed/s, "only the file sets $_")
  for qw(object_stores object_credentials);
like(sql('CREATE ROLE visitor; SET ROLE visitor; SHOW securekv.object_stores; SHOW securekv.object_credentials'),
	qr/42501.*42501/s, 'a plain role reads neither');
sql('TABLE pg_settings; TABLE pg_file_settings; TABLE pg_stat_activity');

# Only the parser sees these: the server takes none of them, and no request follows.
my $refusals = 0;
for my $case (
	[ 'a = http://localhost.invalid/b', 'without TLS' ],
	[ 'a = http://127.0.0.1.invalid/b', 'without TLS' ],
	[ "a = https://id:$store->{secret}\@127.0.0.1/b", 'with no credentials' ],
	[ 'a = https://127.0.0.1', 'has the form' ],
	[ 'a = https://127.0.0.1:70000/b', 'has the form' ],
	[ 'a = https://127.0.0.1/b/../c', 'only letters' ],
	[ 'a = https://127.0.0.1/b?c', 'only letters' ],
	[ 'a = file:///b', 'must start with' ],
	[ 'https://127.0.0.1/b', 'Expected a list' ],
	[ 'a = https://[::1]/b, a = http://[::1]:1/b', 'given twice' ])
{
	my $offset = -s $node->logfile;

	$node->adjust_conf('postgresql.conf', 'securekv.object_stores', undef);
	$node->append_conf('postgresql.conf', "securekv.object_stores = '$case->[0]'");
	$node->reload;
	$node->wait_for_log(qr/contains errors/, $offset);
	like(slurp_file($node->logfile, $offset), qr/DETAIL: .*$case->[1]/, "refused: $case->[1], case " . ++$refusals);
}

$said .= slurp_file($node->logfile);
is(index($said, $store->{$_}), -1, "no log, view or error has the $_") for qw(key_id secret token);
like($said, qr/SignatureDoesNotMatch/, 'though the search covers what the store answered');

done_testing();
