# A large value that versions share lives as long as the last of them, and no longer: through crashes,
# and beside other sessions' updates and purges.
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Forensic qw(:all);
use SecureKV::Keys qw(crash_at);
use Test::More;

my $node = new_node('large', conf => 'autovacuum = off');

sub sql { return $node->safe_psql('postgres', shift) }

sub is_sound
{
	my ($name) = @_;

	return is(sql(<<~'END'), '0|t', $name);
		SELECT (SELECT count(*) FROM securekv_verify('t')), bool_and(body = document(word, id)) FROM t
		END
}

sql(<<~'END');
	CREATE FUNCTION document(word text, n int) RETURNS text IMMUTABLE
		RETURN repeat(word || '-' || n || ';' || repeat('.', 500), 20);
	CREATE TABLE t (id int PRIMARY KEY, n int DEFAULT 0, word text, body text) USING securekv WITH (codec = none);
	CREATE INDEX ON t (md5(body));
	INSERT INTO t SELECT i, 0, word, document(word, i) FROM generate_series(1, 30) i,
		LATERAL (SELECT CASE i % 3 WHEN 0 THEN 'live' WHEN 1 THEN 'deleted' ELSE 'replaced' END) w (word);
	UPDATE t SET n = 1;
	UPDATE t SET n = 2;
	END
rekey($node);
is_sound('values outlive the versions that wrote them');

sql(q{UPDATE t SET n = 3; DELETE FROM t WHERE word = 'deleted'});
crash_at($node, 'purge-holders', 'VACUUM t');
is_sound('a crash between the holders and the chunks');
erases($node, 'with their last version', dead => 'deleted', count => 10, live => 'live');

sql(q{UPDATE t SET n = 4});
crash_at($node, 'write-row', q{UPDATE t SET n = 5});
sql(q{UPDATE t SET word = 'other', body = document('other', id) WHERE word = 'replaced'});
erases($node, 'when an update replaces them', dead => 'replaced', count => 10, live => 'live');
is_sound('a crash before a holder is written');

$node->pgbench('-n -c4 -t150', 0, [], [], 'updates, rollbacks and purges race', {
	'keep@6' => "\\set id 3 * random(1, 10)\nUPDATE t SET n = n + 1 WHERE id = :id;\n",
	'abort@2' => "\\set id 3 * random(1, 10)\nBEGIN;\nUPDATE t SET n = -1 WHERE id = :id;\nROLLBACK;\n",
	'replace@2' => "\\set id 3 * random(1, 10)\nUPDATE t SET word = 'w' || n, body = document('w' || n, id) WHERE id = :id;\n",
	'read@2' => 'SELECT 1 / bool_and(body = document(word, id))::int FROM t',
	'purge@2' => 'VACUUM (SKIP_LOCKED) t' });
rekey($node);
crash_and_restart($node);
is_sound('after which every row has its value');

done_testing;
