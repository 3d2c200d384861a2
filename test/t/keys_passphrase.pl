# Passphrases, and locking.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Keys qw(:all);
use Test::More;

my $node = new_node('passphrase', conf => <<~'END');
	securekv.object_cache_size = 0
	log_statement = all
	log_min_duration_statement = 0
	log_parameter_max_length_on_error = -1
	END

make_rows($node);
my $key = file_key(key_files($node));

my $composed = "hush-caf\xc3\xa9";
query($node, "SET client_encoding = UTF8; SELECT securekv_set_key_store('passphrase', '$composed')");
is(scalar files_under_with(key_directory($node), $key), 0, 'the key has left the key directory');

crash_and_restart($node);
fails_like($node, 'TABLE t', qr/key is locked.*securekv_unlock/s, 'the database starts locked');
is(query($node, 'SELECT locked, (SELECT count(*) FROM twin) FROM securekv_keys'), 't|500', 'other tables work');
fails_like($node, q{SELECT securekv_unlock('hush-wrong')}, qr/wrong passphrase/);
fails_like($node, 'SELECT securekv_unlock()', qr/needs its passphrase/);

for my $form ([ UTF8 => "hush-cafe\xcc\x81" ], [ LATIN1 => "hush-caf\xe9" ])
{
	query($node, "SELECT securekv_lock(); SET client_encoding = $form->[0];\nSELECT securekv_unlock('$form->[1]')");
	has_rows($node, "the passphrase works in another form, from a $form->[0] client");
}

for my $encoding (qw(LATIN1 SQL_ASCII))
{
	query($node, "CREATE DATABASE \"$encoding\" TEMPLATE template0 ENCODING $encoding LOCALE 'C'");
	is( sql_error($node, <<~"END", $encoding), q{}, "and in a $encoding database");
		CREATE EXTENSION securekv;
		SET client_encoding = LATIN1;
		SELECT securekv_set_key_store('passphrase', 'hush-caf\xe9');
		SET client_encoding = UTF8;
		SELECT securekv_unlock('$composed');
		END
}

my $before = query($node, 'SELECT generation FROM securekv_keys');
query($node, q{SELECT securekv_change_passphrase('hush-second')});
crash_and_restart($node);
fails_like($node, "SET client_encoding = UTF8; SELECT securekv_unlock('$composed')",
	qr/wrong passphrase/, 'the old passphrase is of no use');
query($node, q{SELECT securekv_unlock('hush-second')});
has_rows($node, 'the new one is');
cmp_ok(query($node, 'SELECT store_generation FROM securekv_keys'), '>', $before, 'and came with a rekey');

crash_at($node, 'key-stored', q{SELECT securekv_set_key_store('file')});
has_rows($node, 'a crash in the middle of a move loses nothing');
is(scalar key_files($node, 5), 1, 'and the move is finished afterwards');

$node->psql('postgres', <<~'END', on_error_stop => 0, stderr => \my $ignored);
	SELECT 'control-statement';
	SELECT securekv_unlock('hush-syntax' 'hush-syntax');
	SELECT SecureKV_Unlock("hush-column");
	SELECT securekv_unlock('hush-arity', 1);
	SELECT securekv_import_key('nonsense', 'hush-import');
	SELECT securekv_change_passphrase('a', 'hush-misplaced');
	SELECT securekv_set_key_store('hush-swapped', 'passphrase');
	DO $$ BEGIN PERFORM securekv_set_key_store('nonsense', 'hush-block'); END $$;
	WITH p(v) AS (VALUES (E'\'hush-before')) SELECT securekv_set_key_store('nonsense', v) FROM p;
	SELECT securekv_unlock('it's hush-stray, isn't it');
	SELECT /* securekv_unlock('hush-comment') */ count(*) AS still_logged FROM twin;
	PREPARE p(text) AS SELECT securekv_set_key_store('nonsense', $1);
	EXECUTE p('hush-prepared');
	SELECT securekv_unlokc('hush-misspelt');
	SELECT secruekv_export_key('hush-prefix');
	SELECT securekv.set_keystore('passphrase', 'hush-dotted');
	SELECT securekv_is_encrypted('t'), 'control-harmless';
	SELECT securekv_unlock('hush-unterminated
	END
my $script = $node->basedir . '/script';
spew($script, q{SELECT securekv_set_key_store('nonsense', :secret)});
run_log([ qw(pgbench -n -t1 -Mextended -Dsecret=hush-bound -f), $script, $node->connstr('postgres') ]);
sql_error($node, <<~'END');
	SET log_statement = none;
	SET log_min_duration_statement = -1;
	SELECT securekv_enter_password('hush-invented');
	END
my $log = slurp_file($node->logfile);
like($log, qr/control-harmless/, 'control: so are the arguments of our other functions');
like($log, qr/statement: SELECT 'control-statement'/, 'control: statements are logged');
like($log, qr/statement: SELECT \S+ count.*still_logged/, 'naming such a function hides no statement');
is(join(q{ }, $log =~ /hush-\w+/g), q{}, 'no passphrase is in the log');

# A process's private (p) or shared (s) mappings that are marked not to be dumped.
sub secret_memory
{
	my ($process, $kind) = @_;
	my $all = q{};

	open my $memory, '<:raw', "/proc/$process/mem" or return;    ## no critic (RequireBriefOpen)
	for (split /^(?=[0-9a-f]+-)/m, slurp_file("/proc/$process/smaps"))
	{
		my ($from, $to) = /\A(\w+)-(\w+) rw-$kind .*VmFlags:.* dd/s or next;
		no warnings 'portable';    ## no critic (ProhibitNoWarnings)
		sysseek $memory, hex $from, 0;
		sysread $memory, $all, hex($to) - hex $from, length $all or return;
	}
	close $memory;
	return $all;
}

sub keys_in
{
	my $memory = secret_memory(shift, 'p') // return;

	return scalar grep { substr($_, 8) =~ /[^\0]/ } unpack '(a32)*', $memory;
}

# The greatest keys of a tree are kept in shared memory, as numbers.
query($node, q{CREATE TABLE rising (id text COLLATE "C" PRIMARY KEY) USING securekv; INSERT INTO rising VALUES ('a'), ('greatest')});
my $greatest = pack 'Q', unpack 'Q>', 'greatest';

# The last row starts a leaf, so the keys of the one before it are no longer in use there.
query($node, q{CREATE TABLE moving (id text COLLATE "C" PRIMARY KEY, filler text) USING securekv WITH (mode = append)});
my $moved = 100;
query($node, q{INSERT INTO moving VALUES ('moved} . $moved++ . q{', repeat('x', 1000))})
  while query($node, q{SELECT count(DISTINCT block) FROM securekv_packs('moving')}) < 3;

my $idle = $node->background_psql('postgres', on_error_stop => 0);
my $in_transaction = $node->background_psql('postgres', on_error_stop => 0);
$in_transaction->query_safe('BEGIN');
my @processes = map { $_->query_safe('SELECT pg_backend_pid() FROM t WHERE id = 1') } $idle, $in_transaction;
my @held = map { keys_in($_) } @processes;
my $shared = secret_memory($processes[0], 's');
query($node, 'SELECT securekv_lock()');

SKIP:
{
	skip 'the memory of other processes cannot be read', 1 if !@held;
	like($shared, qr/\d{3}devom/, 'control: shared memory has keys of a tree whose last leaf has changed');
	unlike(secret_memory($processes[0], 's'), qr/\d{3}devom/, 'locking wipes those of its former leaves too');
	ok(index($shared, $greatest) >= 0, 'control: shared memory has the start of the greatest key');
	ok(index(secret_memory($processes[0], 's'), $greatest) < 0, 'locking wipes it');
	ok($held[0] && $held[1], 'control: idle sessions hold keys');
	ok(wait_until(sub { !grep { keys_in($_) } @processes }), 'locking wipes them while they are idle');
}

for my $session ($idle, $in_transaction)
{
	my ($rows) = $session->query("SELECT v FROM t WHERE id = 1;\n\\echo :LAST_ERROR_MESSAGE");
	is($rows, 'securekv key is locked', 'a session that had read the row can no longer');
}
fails_like($node, 'INSERT INTO t VALUES (0, 0)', qr/key is locked/, 'nor can a new one write');
query($node, 'SELECT securekv_unlock()');
is(($idle->query('SELECT count(*) FROM t'))[0], 500, 'unlocking reaches it too');
$_->quit for $idle, $in_transaction;

query($node, 'SELECT securekv_lock(); DROP TABLE t');
is(query($node, q{SELECT to_regclass('t') IS NULL}), 't', 'DROP TABLE needs no key');

done_testing();
