# A table access method that has our handler under another name is ours in every respect.
use strict;
use warnings;

use SecureKV qw(:all);
use Test::More;

my $node = new_node('alias');

$node->safe_psql('postgres', <<~'END');
	CREATE ACCESS METHOD other_name TYPE TABLE HANDLER securekv_table_handler;
	CREATE TABLE twin AS SELECT n, md5(n::text) AS body FROM generate_series(1, 5000) n;
	CREATE TABLE bare USING other_name AS TABLE twin;
	CREATE TABLE keyed (n int PRIMARY KEY, body text) USING other_name;
	INSERT INTO keyed TABLE twin;
	DELETE FROM bare WHERE n = 1;
	DELETE FROM twin WHERE n = 1;
	END

is($node->safe_psql('postgres', q{SELECT securekv_is_encrypted('bare'), securekv_is_encrypted('keyed_pkey')}),
	't|t', 'it is encrypted');
is($node->safe_psql('postgres', q{SELECT pending_erasure FROM securekv_tables WHERE relation = 'bare'::regclass}),
	1, 'its dead row awaits erasure');
is($node->safe_psql('postgres', 'SELECT rows_erased FROM securekv_rekey()'), 1, 'a rekey erases that');
$node->restart;
same_rows($node, 'bare', 'twin', 'and leaves it a key, though no index leads to it');
is(sql_error($node, q{INSERT INTO keyed VALUES (1, '') ON CONFLICT DO NOTHING}), q{}, 'ON CONFLICT works');
fails_like($node, q{SET securekv.temp_files = deny; SET work_mem = '64kB'; SELECT body FROM bare ORDER BY 1},
	qr/cannot write temporary files/, 'its spills are guarded');

fails_like($node, "CREATE ACCESS METHOD second TYPE INDEX HANDLER securekv_${_}_handler", qr/a second name/)
  for qw(index gin);
is(sql_error($node, 'CREATE ACCESS METHOD second TYPE INDEX HANDLER bthandler'), q{}, 'other index methods can have one');

# A name alone makes no method ours.
is($node->safe_psql('postgres', <<~'END'), 'f', 'heap under a name like ours is not encrypted');
	CREATE ACCESS METHOD securekv_old TYPE TABLE HANDLER heap_tableam_handler;
	CREATE TABLE plain (body text) USING securekv_old;
	SELECT securekv_is_encrypted('plain')
	END

done_testing;
