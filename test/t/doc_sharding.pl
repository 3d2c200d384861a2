# Follows doc/sharding.md on local servers, and checks what it promises.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Examples qw(examples);
use Test::More;

my ($on_shard, $on_coordinator, $use, @split) = map { $_->{sql} } examples('doc/sharding.md');
my $coordinator = new_node('coordinator', extension => 0, conf => q{shared_preload_libraries = ''});
my %shard = map { $_ => new_node("shard_$_", extension => 0) } qw(a b c);
my @rekey = ('securekv-rekey', '--wait', '30s', '--shards', $coordinator->connstr('postgres'));

sub coordinate
{
	my ($sql) = @_;

	$sql =~ s/'([abc])[.]example[.]com', 5432/sprintf q{'%s', %d}, $shard{$1}->host, $shard{$1}->port/ge;
	return $coordinator->safe_psql('postgres', $sql);
}

sub rows_on
{
	my ($name) = @_;
	return $shard{$name}->safe_psql('postgres', 'SELECT count(*) FROM events');
}

$_->safe_psql('postgres', "$on_shard ALTER TABLE events SET (codec = none)") for values %shard;
coordinate($on_coordinator);
coordinate($use);
ok(rows_on('a') > 0 && rows_on('b') > 0 && rows_on('a') + rows_on('b') == 19_500, 'writes are routed');

my $range = 'SELECT * FROM events WHERE account = 7 AND seq BETWEEN 100 AND 199';
my @remote = coordinate("EXPLAIN VERBOSE $range") =~ /Remote SQL: (.*)/g;
is(scalar @remote, 1, 'a range goes to one shard');
$shard{a}->safe_psql('postgres', 'ANALYZE events');
like($shard{a}->safe_psql('postgres', "EXPLAIN DECLARE c CURSOR FOR $remote[0]"),
	qr/SecurekvPackScan/, 'where it is a pack scan');
is(coordinate("SELECT count(*), sum(seq) FROM ($range) r"), '100|14950', 'with the right rows');

command_like(\@rekey, qr/\A(?:.*: erased: .*\n){2}\z/, 'one command rekeys both shards');
$shard{a}->stop;
command_checks_all(\@rekey, 1, [ qr/: failed$/m, qr/: erased: / ], [qr/connect/], 'and fails if one does');
$shard{a}->start;

my $digest = q{SELECT count(*), md5(string_agg(e::text, ',' ORDER BY account, seq)) FROM events e};
my $before = coordinate($digest);
coordinate($_) for @split;
is(coordinate($digest), $before, 'adding a shard keeps every row');
ok(rows_on('b') > 0 && rows_on('c') > 0, 'and moves some');
is(coordinate('SELECT sum((SELECT count(*) FROM events WHERE account = n)) FROM generate_series(0, 39) n'),
	19_500, 'each to where it is looked for');
command_like(\@rekey, qr/\A(?:.*: erased: .*\n){3}\z/, 'the new shard is rekeyed too');

coordinate(q{INSERT INTO events SELECT n, -1, 'sharded-mark' FROM generate_series(1, 20000) n; ANALYZE});
is(join(q{ }, map { files_with($_, 'sharded-mark') } $coordinator, values %shard), q{}, 'no server has plaintext at rest');
coordinate('ALTER TABLE events ALTER body SET STATISTICS -1; ANALYZE events');
ok(files_with($coordinator, 'sharded-mark'), 'though the coordinator would, with statistics on');

$shard{b}->stop;
copy_directory(key_directory($shard{a}), key_directory($shard{b}));
$shard{b}->start;
fails_like($shard{b}, 'SELECT count(body) FROM events', qr/ERROR:.*key/, q{one shard's key does not open another});

done_testing;
