# Pack scans return what a heap twin does while other sessions split, purge and merge the leaves.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use Test::More;

my $node = new_node('main');

# Each writer changes both tables in one transaction, so every snapshot sees them equal.
my $write = <<~'END';
	\set low random(0, 4000)
	BEGIN;
	DELETE FROM ours WHERE id BETWEEN :low AND :low + 150 AND writer = :client_id;
	DELETE FROM twin WHERE id BETWEEN :low AND :low + 150 AND writer = :client_id;
	WITH new AS (INSERT INTO twin SELECT :low + i * 3, :client_id, md5(random()::text)
			FROM generate_series(0, :low % 50) i RETURNING *)
		INSERT INTO ours SELECT * FROM new;
	COMMIT;
	END
my $read = <<~'END';
	\set low random(0, 4000)
	SELECT compare(:low);
	END

$node->safe_psql('postgres', <<~'END');
	CREATE FUNCTION compare(low int) RETURNS void LANGUAGE plpgsql STABLE AS $$
	BEGIN
		ASSERT ARRAY(SELECT o::text FROM ours o WHERE id BETWEEN low AND low + 600 ORDER BY id, writer)
			= ARRAY(SELECT t::text FROM twin t WHERE id BETWEEN low AND low + 600 ORDER BY id, writer);
		ASSERT ARRAY(SELECT o::text FROM ours o WHERE id < low ORDER BY id DESC, writer DESC LIMIT 500)
			= ARRAY(SELECT t::text FROM twin t WHERE id < low ORDER BY id DESC, writer DESC LIMIT 500);
		ASSERT ARRAY(SELECT o::text FROM ours o WHERE id IN (low, low + 3, 7) ORDER BY id, writer)
			= ARRAY(SELECT t::text FROM twin t WHERE id IN (low, low + 3, 7) ORDER BY id, writer);
	END $$;
	END

for my $mode (qw(generic append))
{
	$node->safe_psql('postgres', <<~"END");
		CREATE TABLE twin (id int, writer int, body text, PRIMARY KEY (id, writer)) USING heap;
		CREATE TABLE ours (LIKE twin) USING securekv
			WITH (pack_key = 'id, writer', mode = $mode, pack_size = 1024);
		END
	like(
		$node->safe_psql('postgres', 'EXPLAIN SELECT * FROM ours WHERE id < 9 ORDER BY id DESC LIMIT 5'),
		qr/Limit[^\n]*\n[^\n]*SecurekvPackScan/, "$mode: the readers use the pack scan");
	$node->pgbench(
		'--no-vacuum --client=4 --transactions=200 --protocol=prepared --random-seed=1',
		0,
		[qr{processed: 800/800}],
		[qr/\A(?!.*error)/s],
		"$mode: readers see what heap holds",
		{
			"${mode}_write\@8" => $write,
			"${mode}_read\@10" => $read,
			"${mode}_vacuum\@1" => 'VACUUM (TRUNCATE false) ours',
			"${mode}_merge\@1" => q{SELECT securekv_merge('ours')}
		});
	same_rows($node, 'ours', 'twin', "$mode: the tables end equal");
	cmp_ok($node->safe_psql('postgres', q{SELECT count(DISTINCT block) FROM securekv_packs('ours')}),
		'>', 5, "$mode: leaves did split");
	$node->safe_psql('postgres', 'DROP TABLE ours, twin');
}

done_testing();
