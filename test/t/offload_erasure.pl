# A rekey erases offloaded rows though every version of every object is kept, whatever was cut short.
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Forensic qw(keep_files set_files_aside recovered markers erases);
use SecureKV::Maintain qw(on_twins pause_at release_pause await_crash session send_sql outcome);
use SecureKV::Offload qw(:all);
use Test::More;

my ($node, $store) = node_with_store('main', 'securekv.object_cache_size = 0');
my @objects = (paths => [ $store->versions_dir ]);
sub sql { my ($sql) = @_; return $node->safe_psql('postgres', $sql) }

# 300 rows and 10 documents, of which kill_rows() deletes the 24 that are marked as dead.
sub make_table
{
	my ($name) = @_;

	sql(<<~"END");
		CREATE TABLE $name (id int PRIMARY KEY, v text, extra text) USING securekv WITH (codec = none, pack_size = 512);
		CREATE INDEX ON $name (v);
		CREATE TABLE ${name}_twin (LIKE $name) USING heap;
		END
	on_twins($node, $name, <<~"END");
		INSERT INTO %t SELECT i, CASE WHEN i % 10 = 0 AND i <= 200 THEN '${name}dead' ELSE '${name}live' END || '-' || i || ';',
			'${name}extra-' || i || ';' FROM generate_series(1, 300) i;
		INSERT INTO %t SELECT i, 'v', repeat(CASE WHEN i < 305 THEN '${name}dead' ELSE '${name}live' END || '-' || i || ';', 1000)
			FROM generate_series(301, 310) i
		END
	return;
}

sub kill_rows
{
	my ($name) = @_;
	return on_twins($node, $name, 'DELETE FROM %t WHERE id % 10 = 0 AND id <= 200 OR id BETWEEN 301 AND 304');
}

sub erases_rows
{
	my ($name, $test) = @_;

	erases($node, $test, dead => "${name}dead", count => 24, live => "${name}live", @objects);
	return is_whole($node, $name, "$test: the rest is whole");
}

make_table('t');
offload($node, 't');
is_deeply([ files_under_with($store->versions_dir, 'tdead-', 'tlive-', 'textra-') ], [], 'the store sees no value');
sql('SELECT securekv_rekey()');
is(scalar markers(recovered($node), 'textra'), 0, 'after a rekey the local files have no offloaded value');
is(scalar markers(recovered($node, $store->versions_dir), 'textra'), 300, 'which the objects have');

# While the store is down.
kill_rows('t');
make_table('u');
kill_rows('u');
keep_files($node);
$store->fault(503);
fails_like($node, 'SELECT extra FROM t WHERE id = 1', qr/"cold" is unavailable/);
fails_like($node, 'SELECT securekv_rekey()', qr/erasure is pending.*purge of public[.]t, which failed: object store/s);
my $found = recovered($node, $store->versions_dir);
is(scalar markers($found, 'udead'), 0, 'another table is erased meanwhile');
ok($found =~ /uextra-1;/, 'but for its live rows');
is(scalar markers($found, 'tdead'), 24, 'while this one is not');
is(sql(q{SELECT pending_erasure FROM securekv_tables WHERE relation = 't'::regclass}), 24, 'which says so');
my ($status, undef, $warning) = $node->psql('postgres', 'VACUUM FREEZE t');
like("$status $warning", qr/\A0 .*WARNING: +could not purge "t"/, 'VACUUM warns, and goes on');
fails_like($node, q{SELECT securekv_offload('u', 'cold')}, qr/is unavailable/);
fails_like($node, q{SELECT securekv_verify('t', true)}, qr/is unavailable/);
is(sql(q{SELECT count(*) FROM securekv_verify('t')}), 0, 'the usual check asks no store');

# A session that waits for the store keeps its table's lock.
$store->fault('hang');
my $stuck = session($node);
send_sql($stuck, q{SELECT securekv_recall('t')});
$store->wait_for_fault;
on_twins($node, 'u', q{UPDATE %t SET extra = 'other' WHERE id = 1});
fails_like($node, q{SELECT securekv_rekey('1s')}, qr/purge of public[.]t, which failed: it is held by/);
ok(recovered($node) !~ /uextra-1;/, 'which holds back no other table either');
sql("SELECT pg_cancel_backend($stuck->{pid})");
like(outcome($stuck), qr/canceling statement/, 'and can be cancelled');
$stuck->quit;
$store->heal;
$store->requests;
erases_rows('t', 'with the store back');
is_deeply([ grep { !/^GET/ } $store->requests ], [], 'for which it was only read');

offload($node, 't');
on_twins($node, 't', 'ALTER TABLE %t DROP extra');
erases($node, 'a dropped column', dead => 'textra', count => 280, live => 'ulive', @objects);
is_whole($node, 't', 'without that column');

offload($node, 't');
like(($node->psql('postgres', 'SELECT securekv_rotate_key()'))[2], qr/has not covered offloaded data.*public[.]t[.]/s, 'a rotation says what it left');
sql('DROP TABLE t');
erases($node, 'a dropped table', dead => 'tlive', count => 280, live => 'ulive', @objects);
unlike(($node->psql('postgres', 'SELECT securekv_rotate_key()'))[2], qr/offloaded/, 'and nothing if that is nothing');

# Each step is cut short in a table of its own, whose rows then die, in whichever place they are.
my %steps = (
	(map { $_ => q{SELECT securekv_offload('%t', 'cold')} } qw(offload-sent offload-stubs offload-rows offload-pieces)),
	(map { $_ => q{SELECT securekv_recall('%t')} } qw(recall-rows recall-stubs recall-chunks)));
my @tables;
set_files_aside($node);
for my $point (sort(keys %steps), qw(purge:recall-rows purge:recall-stubs))
{
	my $name = $point =~ tr/a-z//cdr;
	my $purges = $point =~ s/^purge://r ne $point;
	my $crashes = $point eq 'offload-stubs' || $point eq 'purge:recall-rows';
	my $fault = ($point =~ s/^purge://r) . ($crashes ? ':crash' : ':error');

	make_table($name);
	offload($node, $name) if $point =~ /recall/;
	kill_rows($name) if $purges;
	fails_like($node, "SET securekv.fault = '$fault'; " . ($steps{$point} // q{SELECT securekv_merge('%t')}) =~ s/%t/$name/r,
		qr/fault point|server closed|terminated/, "$point is reached");
	if ($crashes)
	{
		await_crash($node);
		$node->start;
	}
	is_whole($node, $name, "$point loses nothing");
	kill_rows($name);
	push @tables, $name;
}

# Rows die while their object is on its way.
make_table('racing');
my $mover = pause_at($node, 'offload-sent', q{SELECT securekv_offload('racing', 'cold')});
kill_rows('racing');
release_pause($node);
is(outcome($mover), 310, 'an offload goes on beside a writer');
$mover->quit;
push @tables, 'racing';

keep_files($node);
my $before = recovered($node, $store->versions_dir);
sql('SELECT securekv_rekey()');
my $after = recovered($node, $store->versions_dir);
for my $name (@tables)
{
	is(join(q{ }, map { scalar markers(@$_) } [ $before, "${name}dead" ], [ $after, "${name}dead" ], [ $after, "${name}live" ]),
		'24 0 286', "$name: the dead are erased, and only they");
	offload($node, $name);
	is_whole($node, $name, "$name: the rest can be offloaded");
}

# Wrong bytes are errors, and no object gets a stub unless it reads back.
for my $fault (qw(altered stale missing short))
{
	$store->fault($fault, method => 'GET');
	fails_like($node, "SELECT md5(extra) FROM racing WHERE id = $_", qr/gave other data|lacks data/, "$fault bytes for row $_") for 1, 310;
}
for my $fault (qw(altered lost))
{
	$store->fault($fault, method => 'PUT');
	fails_like($node, q{SELECT securekv_offload('u', 'cold')}, qr/gave other data|lacks data/, "an object that is $fault");
}
$store->heal;
is(remote_bytes($node, 'u'), 0, 'has no stub');

my %old = map { $_ => 1 } $store->objects;
offload($node, 'u');
my ($rows, $values) = sort { -s $store->object_file($a) <=> -s $store->object_file($b) } grep { !$old{$_} } $store->objects;
unlink $store->object_file($values);
like(sql(q{SELECT fault FROM securekv_verify('u', true)}), qr/\AIts object "\Q$values\E" is missing[^\n]*\z/, 'verify names a lost object');
is(sql('SELECT count(*) FROM securekv_salvage(NULL::u)'), 280, 'salvage gives the rows that are left');
on_twins($node, 'u', 'DELETE FROM %t WHERE id > 300');
sql('VACUUM u');
is_whole($node, 'u', 'and deleting the lost ones mends the table');

done_testing();
