# Each key event leaves one line of one form in the server log, with no secret and no statement.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Keys qw(:all);
use Test::More;

my $place = PostgreSQL::Test::Utils::tempdir;
my $program = install_command("$place/vault");
my $node = new_node('events', extension => 0, conf => <<~"END");
	securekv.key_commands = 'vault = $program'
	securekv.dropped_key_grace = 0
	log_min_error_statement = debug5
	log_statement = all
	END
my $TEXT = qr/"((?:[^"\\\n]|\\.)*)"/;
my $EVENT = qr/LOG:  securekv key event=(\w+) database=(\d+) generation=(\d+) store=$TEXT key=$TEXT user=$TEXT\n/;
my @seen;

# The events of some SQL, each as "WHAT GENERATION STORE".
sub events
{
	my ($sql, $database) = @_;
	my $start = -s $node->logfile;

	$node->psql($database // 'postgres', $sql);
	my $log = slurp_file($node->logfile, $start);
	@seen = ();
	push @seen, { what => $1, database => $2, generation => $3, store => $4, key => $5, user => $6 }
	  while $log =~ /$EVENT/g;
	return join ', ', map { "@{$_}{qw(what generation store)}" =~ s/ \z//r } @seen;
}

is(events('CREATE EXTENSION securekv'), 'stored 1 file, made 1 file', 'a key is made');
is(join(q{|}, @{ $seen[1] }{qw(key database user)}),
	query($node, q{SELECT name, oid, 'postgres' FROM securekv_stored_keys, pg_database d WHERE d.datname = 'postgres'}),
	'the line names the key, its database and the user');
my $first = $seen[1]{key};
my @secrets = map { file_key($_) } key_files($node);
make_rows($node);
is(events('SELECT securekv_rekey()'), 'stored 2 file, destroyed 1 file', 'a rekey');
is($seen[1]{key}, $first, 'destroys the key by the name that it was made under');

my $odd = qq{"file:$place/a--b'c\nd"};
my $logged = qq{\\"file:$place/a--b'c\\nd\\"};
is( events("SELECT securekv_set_key_store(\$\$all($odd, passphrase)\$\$, 'first secret')"),
	"stored 2 all($logged, passphrase), destroyed 2 file, moved 2 all($logged, passphrase)",
	'a move, whose store is escaped and not masked');
is(events('SELECT securekv_lock()'), 'locked 2', 'locking');
is(events(q{SELECT securekv_unlock('wrong secret')}), q{}, 'a wrong passphrase unlocks nothing');
is(events(q{DO $$ BEGIN PERFORM securekv_unlock('first secret'); END $$}), 'unlocked 2', 'unlocking');
is(events('SELECT securekv_unlock()'), q{}, 'but not of what is open');
is( events(q{SELECT securekv_export_key('second secret') AS key \gset} . qq{\nSELECT securekv_import_key(:'key', 'second secret', 'file')}),
	"exported 2, stored 2 file, destroyed 2 all($logged, passphrase), imported 2 file",
	'an export and an import');
like(events('SELECT securekv_rotate_key()'), qr/^stored 3 file, made 3 file, .*destroyed [23] file$/, 'a rotation');

set_command_mode("$place/vault", 'full');
is(events(q{SELECT securekv_set_key_store('command:vault')}), q{}, 'a move that fails is no event');
set_command_mode("$place/vault", 'normal');
query($node, q{SELECT securekv_set_key_store('any(file, command:vault)')});
like(events('SELECT securekv_claim_key()'), qr/^claimed \d any\(file, command:vault\)$/, 'a claim');
set_command_mode("$place/vault", 'dead');
unlike(events(q{SELECT securekv_set_key_store('file')}), qr/destroyed/, 'a key that a dead store keeps is not destroyed');
my ($kept) = stored($node, 'superseded');
like(events("SELECT securekv_destroy_key('$kept', force => true)"), qr/^forgotten \d any\(file, command:vault\)$/, 'nor when forced');

query($node, 'CREATE DATABASE other');
is( events('BEGIN; CREATE EXTENSION securekv; ROLLBACK', 'other'),
	'stored 1 file, made 1 file, destroyed 1 file',
	'a rollback takes its key back');
events('CREATE EXTENSION securekv', 'other');
my $other = $seen[0]{database};
my $offset = -s $node->logfile;
query($node, 'DROP DATABASE other');
ok(wait_until(sub { slurp_file($node->logfile, $offset) =~ /event=destroyed database=$other generation=1 / }),
	'a drop names the database that has gone');

unlike(($node->psql('postgres', 'SET client_min_messages = debug5; SELECT securekv_lock()'))[2], qr/key event/, 'no client gets the line');
$node->stop;
my $log = slurp_file($node->logfile);
is(scalar(() = $log =~ /securekv key event/g), scalar(() = $log =~ /$EVENT/g) / 6, 'every line has the one form');
like($log, qr/ERROR: .*\n.*(?:DETAIL|HINT):/, 'control: other reports have further lines');
unlike($log, qr/key event.*\n.*(?:STATEMENT|CONTEXT|DETAIL|HINT):/, 'these have none');
unlike($log, qr/(?:first|second|wrong) secret|securekv-key:/, 'the log has no passphrase and no export');
ok(!grep({ index($log, $_) >= 0 || index($log, unpack 'H*', $_) >= 0 } @secrets), 'nor the key');

done_testing();
