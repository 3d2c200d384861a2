# K1 and E8 where a database has, or is left, more keys than one.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Keys qw(:all);
use Test::More;

my $node = new_node('relatives', conf => 'securekv.dropped_key_grace = 0');

sub set_window
{
	my ($window) = @_;

	$node->append_conf('postgresql.conf', "securekv.backup_window = $window");
	return $node->restart;
}

sub erasures
{
	return query($node, q{SELECT count(*) FROM securekv_ledger WHERE kind = 'erasure'});
}

# The grandchild is left the first key, which fits its keyring but leads nowhere.
make_rows($node);
query($node, 'CREATE DATABASE child TEMPLATE postgres');
query($node, 'SELECT securekv_rekey()', 'child');
query($node, q{SELECT securekv_set_key_store('any(file, file)')}, 'child');
query($node, 'CREATE DATABASE grandchild TEMPLATE child');
query($node, 'SELECT securekv_rekey()');
has_rows($node, q{a clone finds its template's key though it was left an ancestor's}, 'grandchild');
is(query($node, 'SELECT store FROM securekv_keys', 'grandchild'), 'any(file, file)', q{and takes its template's store});
query($node, 'DROP DATABASE grandchild; DROP DATABASE child');

set_window('1h');
query($node, 'SELECT securekv_rotate_key()');
query($node, 'CREATE DATABASE halfway TEMPLATE postgres');
crash_at($node, 'key-written', 'TABLE t', 'halfway');
set_window(0);
query($node, 'SELECT securekv_rekey()');
has_rows($node, 'a clone that crashed between taking two keys is still left both', 'halfway');
query($node, 'DROP DATABASE halfway');

# A second file with the present key, which this version can neither judge nor destroy.
my ($file) = key_files($node);
my $stray = $file =~ s/-\w+[.]key$/-0123456789abcdef.key/r;
my $bytes = slurp_file($file);
substr $bytes, 8, 4, pack 'L', 2;
spew($stray, $bytes);
my $before = erasures();
fails_like($node, q{SELECT securekv_rekey('0')}, qr/erasure is pending.*\Q$stray\E/s, 'an unreadable key file blocks erasure');
like(query($node, 'SELECT kept_by FROM securekv_keys'), qr/\Q$stray\E/, 'the view names it');
is(erasures(), $before, 'and the ledger records no erasure');
unlink $stray;
query($node, 'SELECT securekv_rekey()');
is(erasures(), $before + 1, 'until it is gone');

done_testing();
