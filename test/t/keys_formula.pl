# Formulas at work: stores that go down and return, and a lost key directory.
use strict;
use warnings;

use File::Path qw(remove_tree);
use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Keys qw(:all);
use Test::More;

my $place = PostgreSQL::Test::Utils::tempdir_short();
my $stores = join ', ', map { "$_ = file:$place/$_" } 'a' .. 'h';
my $node = new_node('formula', conf => "securekv.key_stores = '$stores'\nsecurekv.epoch_length = 100ms\nsecurekv.max_workers = 2\nsecurekv.dropped_key_grace = 0");

make_rows($node);

sub take_down
{
	my (@names) = @_;

	rename "$place/$_", "$place/$_.down" or BAIL_OUT("cannot rename: $!") for @names;
	return;
}

sub bring_back
{
	my (@names) = @_;

	rename "$place/$_.down", "$place/$_" or BAIL_OUT("cannot rename: $!") for @names;
	return;
}

sub catches_up
{
	my ($name) = @_;

	return ok(
		$node->poll_query_until(
			'postgres', 'SELECT NOT degraded AND store_generation = generation FROM securekv_keys'),
		$name);
}

query($node, q{SELECT securekv_set_key_store('2of(a, b, c)')});
my ($old_share) = glob "$place/c/*";
take_down('c');
is(sql_error($node, 'SELECT securekv_rekey()'), q{}, 'one store of 2of(a, b, c) down does not stop a rekey');
is(query($node, 'SELECT store_generation = generation, degraded FROM securekv_keys'),
	't|t', 'its old share alone opens nothing, and it is shown as behind');
bring_back('c');
catches_up('the store catches up unasked');
ok(!-e $old_share, 'its old share is gone');

take_down('a');
crash_and_restart($node);
has_rows($node, 'and its new one works');
take_down('b');
fails_like($node, 'SELECT securekv_rekey()', qr{erasure is pending.*$place/a failed.*$place/b failed}s,
	'with two down a rekey names both');
crash_and_restart($node);
fails_like($node, 'TABLE t', qr/could not read the securekv key/, 'one share gives no key');
bring_back('a', 'b');
has_rows($node, 'service resumes');
catches_up('and the rekey is finished');

my ($share) = glob "$place/a/*";
spew($share, substr(slurp_file($share), 0, 16) . 'x' x 32);
crash_and_restart($node);
has_rows($node, 'a wrong share is passed over');

query($node, q{SELECT securekv_set_key_store('any(a, b)')});
take_down('b');
fails_like($node, 'SELECT securekv_rekey()', qr/erasure is pending.*still opens generation/s,
	'while a store of any(a, b) is down, erasure is pending');
mkdir "$place/b";
fails_like($node, 'SELECT securekv_rekey()', qr/erasure is pending.*does not have the old share/s,
	'an empty mount point is not taken for the store');
is(query($node, 'SELECT store_generation < generation FROM securekv_keys'), 't', 'the view agrees');
$node->stop;
rename $_, s{/b/}{/b.down/}r for glob "$place/b/*";
rmdir "$place/b";
bring_back('b');
$node->start;
catches_up('erasure completes when the store returns');

chmod 0500, "$place/c";
fails_like($node, q{SELECT securekv_set_key_store('any(a, c)')}, qr/could not store/, 'a new store must work');
chmod 0700, "$place/c";
like(query($node, 'SELECT store FROM securekv_keys'), qr{/b[)]$}, 'or the old one stays');

query($node, 'SELECT securekv_set_key_store(formula) FROM securekv_key_plan(8, 0.01, 0.05, 0.001)');
take_down('a', 'e');
crash_and_restart($node);
has_rows($node, 'a plan for eight stores is deployed as it stands, and does without two');
bring_back('a', 'e');

query($node, q{SELECT securekv_set_key_store('40of(' || repeat('a, b, c, d, ', 15) || 'e, f, g, h)')});
query($node, 'SELECT securekv_lock(); SELECT securekv_unlock()');
has_rows($node, 'a formula of the greatest size works');

query($node, q{SELECT securekv_set_key_store('2of(file, a, b)'); SELECT securekv_rekey()});
$node->stop;
remove_tree(key_directory($node));
$node->start;
fails_like($node, 'TABLE t', qr/key is missing/, 'without the key directory the key is missing');
query($node, 'SELECT securekv_claim_key()');
crash_and_restart($node);
has_rows($node, 'until the shares outside it are claimed');
query($node, q{SELECT securekv_destroy_key(name) FROM securekv_stored_keys WHERE state = 'foreign'});

$node->stop;
my $copy = copy_node($node, 'copy', start => 1);
fails_like($copy, 'SELECT securekv_rekey()', qr/may belong to another server/, 'a copy refuses our shares');
query($copy, q{SELECT securekv_set_key_store('all(a, b)'); SELECT securekv_rekey()});
$node->start;
query($node, 'SELECT securekv_rekey()');
crash_and_restart($copy);
has_rows($copy, 'with shares of its own in the same stores it outlives our rekey');
query($copy, 'DROP EXTENSION securekv CASCADE');
crash_and_restart($node);
has_rows($node, 'and we outlive its rekey and its end');
is(scalar(() = glob "$place/?/*"), 2, 'no other share is left anywhere');

done_testing();
