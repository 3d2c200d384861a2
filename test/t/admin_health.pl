# securekv_health() on tables and on erasure: each row comes with its cause, and goes with its remedy.
use strict;
use warnings;

use SecureKV qw(:all);
use Test::More;

my $node = new_node('health', conf => 'securekv.epoch_length = 100ms');

sub sql
{
	my ($sql) = @_;
	return $node->safe_psql('postgres', $sql);
}

sub about
{
	my ($subject, $column) = @_;
	return sql(<<~"END");
		SET ROLE monitor;
		SELECT @{[ $column // 'problem' ]} FROM securekv_health() WHERE subject ~ '$subject' ORDER BY 1
		END
}

sql(<<~'END');
	CREATE ROLE monitor IN ROLE pg_monitor;
	CREATE ROLE stranger;
	CREATE TABLE sound (id int PRIMARY KEY, place point) USING securekv;
	INSERT INTO sound SELECT generate_series(1, 5);
	CREATE TABLE plain (id int) PARTITION BY LIST (id);
	CREATE TABLE plain_1 PARTITION OF plain DEFAULT;
	END
is(about('^public|^erasure'), q{}, 'nothing is said of sound tables, or of heap ones');
fails_like($node, 'SET ROLE stranger; SELECT securekv_health()', qr/permission denied/);

sql(<<~'END');
	CREATE TABLE declared (id int) PARTITION BY LIST (id) USING securekv;
	CREATE TABLE "Declared 1" PARTITION OF declared DEFAULT USING heap;
	CREATE TABLE mixed (id int) PARTITION BY LIST (id);
	CREATE TABLE mixed_1 PARTITION OF mixed FOR VALUES IN (1) PARTITION BY LIST (id);
	CREATE TABLE mixed_1a PARTITION OF mixed_1 DEFAULT USING securekv;
	CREATE TABLE mixed_2 PARTITION OF mixed DEFAULT;
	CREATE TABLE child () INHERITS (sound);
	END
is(about('^public', 'subject'), qq{public."Declared 1"\npublic.child\npublic.mixed_2}, 'heap partitions');
sql(about('^public', q{remedy || ';'}));
is(about('^public'), q{}, 'their remedies work');

sql('ALTER TABLE sound SET (plaintext_indexes = on); CREATE INDEX places ON sound USING gist (place)');
like(about('places'), qr/gist index holds values of public.sound in plaintext/, 'a plaintext index');
sql('DROP INDEX places');

sql(q{BEGIN; LOCK sound; PREPARE TRANSACTION 'slow'; SELECT pg_sleep(0.7)});
like(about('sound'), qr/a lock on public.sound, behind prepared transaction 'slow'/, 'a lock');
like(about('^erasure'), qr/cannot be erased, because of prepared transaction 'slow'/, 'an old transaction');

my $rekey = IPC::Run::start([ 'psql', '-Xq', $node->connstr('postgres'), '-c', q{SELECT securekv_rekey('3min')} ],
	'>&', \my $output);
ok($node->poll_query_until('postgres', q{SELECT count(*) = 1 FROM securekv_health() WHERE problem ~ 'is waiting for a lock'}),
	'a rekey that waits');
sql(q{ROLLBACK PREPARED 'slow'});
$rekey->finish;
is(about('^public|^erasure'), q{}, 'all of these have gone');

sql(q{SELECT securekv_secure_delete('sound', 1)});
like(about('^erasure'), qr/max_workers is 0/, 'a request that nobody will serve');

my $standby = copy_node($node, 'standby', standby => 1, keys => 0, start => 1);
is(sql_error($standby, 'SELECT * FROM securekv_health()'), q{}, 'it runs on a standby that has no key');

done_testing;
