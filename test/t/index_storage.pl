# An index whose file is empty, or whose collation has changed, is never taken for sound.
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Forensic qw(erases);
use Test::More;

my $node = new_node('main');
my $by_index = 'SET enable_seqscan = off;';

$node->safe_psql(
	'postgres', q{
	CREATE UNLOGGED TABLE u (k int UNIQUE) USING securekv;
	CREATE TABLE p (k int CONSTRAINT p_key UNIQUE) USING securekv;
	INSERT INTO u VALUES (1);
	INSERT INTO p VALUES (1);
});
crash_and_restart($node);
is($node->safe_psql('postgres', "$by_index SELECT count(*) FROM u WHERE k = 1"),
	0, 'a crash empties an unlogged index');
is($node->safe_psql('postgres', "$by_index VACUUM u; INSERT INTO u VALUES (1); SELECT k FROM u WHERE k = 1"),
	1, 'which then takes entries');
fails_like($node, 'INSERT INTO u VALUES (1)', qr/duplicate key/, 'and keeps them unique');

my $file = $node->data_dir . '/' . $node->safe_psql('postgres', "SELECT pg_relation_filepath('p_key')");
$node->stop;
truncate $file, 0 or die "cannot truncate $file: $!\n";
$node->start;
fails_like($node, "$by_index SELECT k FROM p WHERE k = 1", qr/"p_key" has no metapage/,
	'an emptied permanent index is not read as empty');
fails_like($node, 'INSERT INTO p VALUES (1)', qr/has no metapage.*REINDEX/s, 'nor does it admit a duplicate');
is($node->safe_psql('postgres', "$by_index REINDEX INDEX p_key; SELECT k FROM p WHERE k = 1"),
	1, 'REINDEX mends it');

# What a purge says at the level at which it reports sweeps.
sub purge_after
{
	my ($sql) = @_;
	my (undef, undef, $messages) =
	  $node->psql('postgres', "$sql;\nSET client_min_messages = debug1;\nSELECT securekv_rekey();");
	return $messages;
}

SKIP:
{
	skip 'the server has no ICU', 8
	  if sql_error($node, "CREATE COLLATION c (provider = icu, locale = 'en')");
	my $locale = $node->safe_psql('postgres',
		"SELECT attname FROM pg_attribute WHERE attrelid = 'pg_collation'::regclass AND attname ~ 'locale'");
	my $change = "UPDATE pg_collation SET collversion = NULL, $locale = '%s' WHERE collname = 'c'";

	$node->safe_psql(
		'postgres', q{
		CREATE TABLE w (word text COLLATE c) USING securekv WITH (codec = none);
		INSERT INTO w SELECT chr(97 + g % 4) || chr(97 + g % 9) || md5(g::text)
			|| CASE WHEN g % 72 = 34 THEN ' dead-' ELSE ' live-' END || g || ';'
			FROM generate_series(1, 3000) g;
		CREATE INDEX by_word ON w (word);
	});
	unlike(purge_after("DELETE FROM w WHERE word LIKE 'aa%'"), qr/sweeping|ERROR/, 'a purge goes by keys');

	# Swedish has another version, and the same order for these words; Czech puts ch after h.
	$node->safe_psql('postgres', sprintf $change, 'sv');
	my $messages = purge_after("DELETE FROM w WHERE word LIKE 'ab%'");
	like($messages, qr/sweeping all of index "by_word"/, 'under another version it sweeps');
	unlike($messages, qr/ERROR/, 'and succeeds while the order holds');

	$node->safe_psql('postgres', sprintf $change, 'cs');
	$node->safe_psql('postgres', "DELETE FROM w WHERE word LIKE '% dead-%'");
	erases($node, 'under another order', dead => 'dead', count => 42, live => 'live');
	like($node->safe_psql('postgres', "SELECT * FROM securekv_verify('w')"), qr/by_word.*out of order/,
		'and the disorder still shows');
	unlike(purge_after("REINDEX INDEX by_word; DELETE FROM w WHERE word LIKE 'ac%'"),
		qr/sweeping|ERROR/, 'REINDEX ends the sweeps');
}

done_testing();
