# K3: what a drop does to the key, and to the keys of clones and templates.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Keys qw(:all);
use Test::More;

my $node = new_node('drop', has_archiving => 1, conf => 'securekv.epoch_length = 100ms');
my $keys = key_directory($node);

# Starts a copy with the key directory as it is now, and gives what reading t says there.
sub reading
{
	my ($copy, $database) = @_;

	copy_directory($keys, key_directory($copy));
	$copy->start;
	my $said = sql_error($copy, 'TABLE t', $database);
	$copy->stop;
	return $said;
}

sub destroy_dropped
{
	return query($node, q{SELECT securekv_destroy_key(name) FROM securekv_stored_keys WHERE state = 'dropped'});
}

# A drop by mistake, and a recovery to just before it.
make_rows($node);
my $backup = copy_node($node, 'backup', keys => 0);
my ($name) = stored($node, 'in use');
fails_like($node, "SELECT securekv_destroy_key('$name', true)", qr/is in use/, 'a key in use is not destroyed');
fails_like($node, "SELECT securekv_destroy_key('../$name')", qr/invalid name/, 'nor anything but a key');
query($node, q{SELECT pg_create_restore_point('before')});
like(said($node, 'DROP SCHEMA public CASCADE'), qr/WARNING: .*destroyed at \d{4}-.*securekv_destroy_key[(]'$name'[)]/s,
	'a drop says when the key dies, and how to destroy it now');
query($node, 'CREATE SCHEMA public; CREATE EXTENSION securekv');
is(query($node, "SELECT state, round(extract(epoch FROM dies_at - now()) / 86400) FROM securekv_stored_keys WHERE name = '$name'"),
	'dropped|7', 'it is kept for seven days');
like(health($node), qr/dropped key $name/, 'as the health says');
archive_wal($node);
copy_directory($keys, key_directory($backup));
recover($backup, $node, 'before');
has_rows($backup, 'a recovery to just before the drop has the rows');
is(query($backup, "SELECT count(*) FROM securekv_stored_keys WHERE state = 'in use' AND dies_at IS NULL"), 1, 'and its key lives on');
$backup->stop;
is(destroy_dropped(), 't', 'the key is destroyed by name');
like(reading($backup), qr/key is missing/, 'and then opens no backup');
is(query($node, "SELECT securekv_destroy_key('$name')"), 'f', 'a second time there is nothing to destroy');

query($node, 'CREATE DATABASE brief');
is(said($node, 'BEGIN; CREATE EXTENSION securekv; DROP EXTENSION securekv; COMMIT', 'brief') . key_files($node),
	1, 'a key that was never committed has no grace');
query($node, q{BEGIN; CREATE EXTENSION securekv; PREPARE TRANSACTION 'p'}, 'brief');
is(scalar stored($node, 'in use'), 2, 'one that is yet to be is not taken for a leftover');
is(sql_error($node, q{SELECT securekv_rekey('3min')}), q{}, 'and holds up no rekey elsewhere');
query($node, q{COMMIT PREPARED 'p'}, 'brief');
like(said($node, q{SET securekv.dropped_key_grace = '1s'; DROP DATABASE brief}), qr/destroyed at/, 'DROP DATABASE warns too');
ok(wait_until(sub { key_files($node) == 1 }), 'and the key dies when its grace ends');

query($node, 'CREATE DATABASE unseen');
query($node, 'CREATE EXTENSION securekv', 'unseen');
chmod 0, $keys;
like(said($node, 'DROP DATABASE unseen'), qr/WARNING: .*may remain.*Permission denied/s, 'a drop says if it cannot reach the key');
chmod 0700, $keys;
($name) = stored($node, 'orphaned');
like(health($node), qr/leftover key, $name/, 'which then shows as left over');
is(query($node, "SELECT securekv_destroy_key('$name')"), 't', 'until it is named');

# A database for each tenant, from a template that has the extension.
query($node, 'CREATE EXTENSION securekv', 'template1');
query($node, 'CREATE DATABASE tenant');
make_rows($node, 'tenant');
$node->append_conf('postgresql.conf', 'securekv.derive_clone_keys = on');
$node->restart;
query($node, 'CREATE DATABASE derived');
make_rows($node, 'derived');
query($node, 'CREATE DATABASE model');
make_rows($node, 'model');
query($node, 'CREATE DATABASE heir TEMPLATE model');
my $old = copy_node($node, 'old');
is(reading($old, 'tenant'), q{}, q{control: a tenant's backup opens});

unlike(said($node, 'DROP DATABASE tenant'), qr/still opens/, 'a tenant has a key of its own though WAL is archived');
like(said($node, 'DROP DATABASE derived'), qr/key of database "template1" still opens/, 'where it was derived, the drop says so');
like(said($node, 'DROP DATABASE model'), qr/key of database "heir" still opens/, 'as does the drop of a template');
destroy_dropped();
like(reading($old, 'tenant'), qr/key is missing/, q{the tenant's backup opens no more});
has_rows($node, 'the clone outlives its template', 'heir');
is(scalar(() = health($node) =~ /still opens a clone or template/g), 2, 'the health goes on showing both');
query($node, q{SELECT securekv_rekey('3min')}, $_) for qw(template1 heir);
unlike(health($node), qr/still opens/, 'until they have had a rekey');
like(reading($old, $_), qr/key is missing/, "and then no backup of $_ opens") for qw(derived model);

# No DDL hides a clone.
make_rows($node);
my $upset = <<~'END';
	ALTER SEQUENCE securekv_keyring_mark RESTART; ALTER SEQUENCE securekv_keyring_mark SET UNLOGGED;
	VACUUM FULL securekv_keyring; VACUUM FULL pg_class;
	END
query($node, $upset);
query($node, 'CREATE DATABASE upset TEMPLATE postgres');
query($node, "$upset ALTER TABLE securekv_keyring_mark RENAME TO x; ALTER TABLE securekv_keyring RENAME TO y", 'upset');
query($node, $upset);
query($node, q{BEGIN; ALTER TABLE y OWNER TO pg_monitor; PREPARE TRANSACTION 'p'}, 'upset');
fails_like($node, q{SELECT securekv_rekey('1s')}, qr/erasure is pending.*(may be a clone|not archived)/s, 'a clone that is locked is waited for');
query($node, q{ROLLBACK PREPARED 'p'}, 'upset');
query($node, q{SELECT securekv_rekey('3min')});
query($node, 'ALTER TABLE y RENAME TO securekv_keyring', 'upset');
crash_and_restart($node);
has_rows($node, 'a clone keeps its key whatever was rewritten or renamed', 'upset');

done_testing();
