# Seeded random scripts for psql, whose output must not depend on a table's access method.
#
# A script works on one table, t.  Statements may fail, as long as they fail alike; so nothing is
# tracked but the transactions that are open.  No statement's outcome depends on the order in which
# it meets rows.  Lines that only securekv understands run when the variable "ours" is true.
package SecureKV::RandomSql;

use strict;
use warnings;

use Exporter qw(import);
use List::Util qw(sum);

our @EXPORT_OK = qw(random_scripts);

# Types of the key, each with a rising function of the integer n.
my @KEYS = (
	[ 'integer', 'n' ],
	[ 'bigint', 'n * 1000003::bigint - 5000000' ],
	[ 'text', q{'key' || lpad(n::text, 9, '0')} ],
	[ 'text', q{lpad(n::text, 9, '0') || noise(n, 200 + n % 7 * 150)} ],
	[ 'numeric', 'n / 8.0' ],
	[ 'float8', 'n / 4.0 - 100' ],
	[ 'timestamp', q{timestamp '2020-01-01' + n * interval '1 minute'} ],
	[ 'uuid', q{lpad(to_hex(n), 32, '0')::uuid} ],
	[ 'integer[]', 'ARRAY[n / 10, n % 10]' ]);

my @INDEXES = (
	'(a)', '(b)', '(a DESC NULLS LAST, b)', '(lower(b))', '((a % 7), k)', '(a) WHERE a % 3 = 0',
	'(a) INCLUDE (b, u)', '(b text_pattern_ops)', '(k DESC)', '(length(w))', '(c1)', '(c2, a)');

my @SCANS = qw(enable_seqscan enable_indexscan enable_indexonlyscan enable_bitmapscan enable_sort
  securekv.enable_packscan);

my $DIGEST = q{count(*), md5(string_agg(r::text, ',' ORDER BY r::text))};

my ($span, $in_transaction, $horizon_held);

sub number { my ($limit) = @_; return int rand $limit }
sub pick { my @choices = @_; return $choices[ number(scalar @choices) ] }
sub ours { my ($sql) = @_; return "\\if :ours\n\\o /dev/null\n$sql;\n\\o\n\\endif\nSELECT" }
sub digest { my ($query) = @_; return "WITH r AS ($query) SELECT $DIGEST FROM r" }
sub some_key { return 'key(' . number($span) . ')' }

sub key_range
{
	my $low = number($span);
	return sprintf 'k %s key(%d) AND k %s key(%d)', pick('>', '>='), $low, pick('<', '<='),
	  $low + number(pick(3, 30, 300, $span));
}

sub condition
{
	my $a_value = number(100);
	return pick(
		key_range(), key_range(), 'k = ' . some_key(),
		'k IN (' . join(', ', map { some_key() } 0 .. number(8)) . ')',
		"a = $a_value", "a BETWEEN $a_value AND $a_value + 9", 'a IS NULL',
		"a = $a_value OR k = " . some_key(), 'a % 7 = 3 AND ' . key_range(),
		"a % 3 = 0 AND a > $a_value", "b LIKE 'Word$a_value%'", "lower(b) = 'word$a_value'",
		"(a, b) > ($a_value, 'Word5') AND a < $a_value + 3", 'length(w) > 2000',
		'n % ' . (2 + number(9)) . ' = 1');
}

# An expression of the integer g for the wide column.
sub wide_value
{
	my $size = pick(10, 300, 1900, 3900, 9000, 70_000);
	my $every = 1 + int($size / pick(40, 400));
	return pick('NULL', q{''}, 'noise(g, g % 40)',
		"CASE WHEN g % $every = 0 THEN noise(g, $size + g % 50) END",
		"CASE WHEN g % $every = 0 THEN repeat('ab' || g, $size / 5) END");
}

# A query for new rows, whose numbers differ; they come in order, backward or scattered.
sub new_rows
{
	my $first = number($span);
	my $step = pick(1, 1, 2, 7);
	my $final = $first + $step * number(pick(1, 5, 60, 600));
	my $salt = number(1000);
	return sprintf q{SELECT key(g) k, g n, nullif((g * 31 + %d) %% 101, 100) a, }
	  . q{'Word' || nullif((g + %d) %% 150, 3) b, (%s)::text w }
	  . 'FROM generate_series(%d, %d, %d) g ORDER BY %s', $salt, $salt, wide_value(), $first,
	  $final, $step, pick('g', 'g DESC', 'md5(g::text)');
}

sub insert
{
	my $rows = new_rows();
	my $insert = 'INSERT INTO t (k, n, a, b, w)';
	return pick(
		digest("$insert $rows ON CONFLICT DO NOTHING RETURNING *"),
		"$insert SELECT * FROM ($rows) s WHERE NOT EXISTS (SELECT FROM t WHERE t.k = s.k)",
		"$insert $rows",
		digest("$insert $rows ON CONFLICT (k) DO UPDATE SET a = excluded.a, w = t.b RETURNING *"),
		"MERGE INTO t USING ($rows) s ON t.k = s.k WHEN MATCHED AND t.a < 30 THEN DELETE "
		  . 'WHEN MATCHED THEN UPDATE SET b = s.b, w = s.w '
		  . 'WHEN NOT MATCHED THEN INSERT (k, n, a, b, w) VALUES (s.k, s.n, s.a, s.b, s.w)',
		"\\copy (SELECT * FROM ($rows) s WHERE k NOT IN (SELECT k FROM t)) TO 'rows.copy'\n"
		  . "\\copy t (k, n, a, b, w) FROM 'rows.copy'\nSELECT");
}

sub update
{
	my $shift = 1 + number($span);
	my $low = number($span);
	my $change = pick(
		'a = (a + 1) % 100', 'a = a', 'a = NULL', q{b = 'Word' || n % 90}, 'u = NULL', 'c1 = DEFAULT',
		q{c2 = n}, 'w = ' . wide_value() =~ s/\bg\b/n/gr, q{w = left(w, 5000) || 'x'});
	return pick(
		(digest("UPDATE t SET $change WHERE " . condition() . ' RETURNING *')) x 4,
		"UPDATE t SET $change WHERE " . condition(),
		'UPDATE t SET u = ' . number(40) . ' WHERE k = ' . some_key(),
		"UPDATE t SET k = key(n + $shift), n = n + $shift "
		  . "WHERE k >= key($low) AND k < key($low + least($shift, " . pick(2, 40) . '))');
}

sub remove
{
	return pick(digest('DELETE FROM t WHERE ' . condition() . ' RETURNING *'),
		'DELETE FROM t WHERE k = ' . some_key());
}

sub query
{
	my $where = condition();
	my $way = pick('ASC', 'DESC');
	return pick(
		digest('SELECT ' . pick('*', '*', 'k', 'a', 'a, b', 'w, n') . " FROM t WHERE $where"),
		digest("SELECT * FROM t WHERE $where FOR " . pick('UPDATE', 'SHARE', 'KEY SHARE')),
		"SELECT md5(array(SELECT k::text FROM t WHERE $where ORDER BY t.k $way LIMIT 50)::text)",
		"SELECT array(SELECT a FROM t WHERE $where ORDER BY a $way LIMIT 9)",
		'SELECT min(n), md5(min(k)::text), max(a), min(b) FROM t',
		digest("SELECT x.n, y.b FROM (SELECT * FROM t WHERE $where) x JOIN t y ON y.k = key(x.a)"),
		digest("SELECT * FROM t WHERE ctid = ANY (array(SELECT ctid FROM t WHERE $where))"),
		digest(q{SELECT * FROM t WHERE ctid >= '(0,0)'}),
		digest('SELECT * FROM t TABLESAMPLE ' . pick('SYSTEM', 'BERNOULLI') . ' (100)'),
		digest('TABLE t'));
}

# The cursor's rows are fixed when it is declared, whatever is written while it is open.
sub cursor
{
	my @moves = map {
		pick('FETCH 3 c', 'FETCH BACKWARD 2 c', 'MOVE ' . number(300) . ' c', 'FETCH LAST c',
			'MOVE BACKWARD ' . number(200) . ' c', 'FETCH ABSOLUTE ' . number(50) . ' c',
			insert(), update(), remove())
	} 0 .. 5;
	return join ";\n", ($in_transaction ? () : 'BEGIN'),
	  'DECLARE c SCROLL CURSOR FOR SELECT md5(k::text) FROM t WHERE ' . condition()
	  . ' ORDER BY k ' . pick('ASC', 'DESC'), @moves, 'CLOSE c', ($in_transaction ? () : 'COMMIT');
}

sub transaction
{
	if (!$in_transaction)
	{
		$in_transaction = 1;
		return 'BEGIN ISOLATION LEVEL ' . pick('READ COMMITTED', 'REPEATABLE READ', 'SERIALIZABLE')
		  . ";\nSAVEPOINT s";
	}
	return pick('SAVEPOINT s', 'ROLLBACK TO s', 'ROLLBACK TO s', 'RELEASE s; SAVEPOINT s')
	  if number(2);
	$in_transaction = 0;
	return pick('COMMIT', 'COMMIT', 'ROLLBACK',
		"PREPARE TRANSACTION 'p';\n" . pick('COMMIT', 'ROLLBACK') . q{ PREPARED 'p'});
}

sub setting
{
	return pick(
		('SET ' . pick(@SCANS) . ' = ' . pick('on', 'off')) x 5,
		'SET parallel_setup_cost = ' . pick(0, 1000, 1000),
		'SET maintenance_work_mem = ' . pick(1024, 65_536),
		'SET securekv.cache_size = ' . pick(q{'256kB'}, 'DEFAULT'),
		'\set ON_ERROR_ROLLBACK ' . pick('on', 'on', 'off') . "\nSELECT");
}

sub option
{
	return pick(
		'mode = ' . pick('generic', 'append'),
		'codec = ' . pick(qw(zstd zlib lz4 none)),
		'pack_size = ' . pick(256, 2048, 16_384, 65_536),
		'padding = ' . pick('none', 'pow2', q{'1kB, 4kB'}));
}

sub index_change
{
	my $number = number(scalar @INDEXES);
	my $how = $in_transaction ? q{} : pick(q{}, 'CONCURRENTLY');
	return pick(
		("CREATE INDEX $how i$number ON t $INDEXES[$number]") x 3,
		"DROP INDEX $how i$number", "DROP INDEX $how i$number", "REINDEX TABLE $how t",
		'CREATE UNIQUE INDEX iu ON t (u)', 'DROP INDEX iu');
}

sub table_change
{
	my $column = pick('c1', 'c2');
	return pick(
		("ALTER TABLE t ADD $column " . pick('integer', 'text', 'numeric')
			  . pick(q{}, ' DEFAULT 7', ' NOT NULL DEFAULT 8')) x 3,
		("ALTER TABLE t DROP $column") x 2,
		"ALTER TABLE t ALTER $column TYPE text",
		'ALTER TABLE t ALTER a TYPE ' . pick('integer', 'bigint'),
		'ALTER TABLE t ALTER b TYPE ' . pick('text', 'varchar'),
		'ALTER TABLE t SET ' . pick('LOGGED', 'LOGGED', 'UNLOGGED'),
		'ALTER TABLE t DROP CONSTRAINT t_pkey',
		'ALTER TABLE t ADD PRIMARY KEY (k)',
		'CLUSTER t USING ' . pick('t_pkey', 'i0', 'i2'),
		"TRUNCATE t;\n" . insert(),
		$in_transaction ? () : (
			ours('ALTER TABLE t SET (' . option() . ')'),
			ours('ALTER TABLE t SET (pack_key = ' . pick(q{'a'}, q{'a, n'}, q{'k'}, q{'u, a'}) . ')'),
			ours('ALTER TABLE t RESET (pack_key)')));
}

# While a prepared transaction holds the horizon back, purges and rewrites must keep dead versions.
sub horizon
{
	return query() if $in_transaction;
	$horizon_held = !$horizon_held;
	return $horizon_held
	  ? q{BEGIN; SELECT pg_current_xact_id() IS NULL; PREPARE TRANSACTION 'old'}
	  : q{COMMIT PREPARED 'old'};
}

sub upkeep
{
	my $patience = $horizon_held ? q{'0', partial => true} : q{'2min'};

	return 'ANALYZE t' if $in_transaction;
	return pick(
		'VACUUM t', 'VACUUM t', 'VACUUM (FREEZE, ANALYZE) t', 'VACUUM (INDEX_CLEANUP off) t',
		'VACUUM FULL t', 'ANALYZE t', 'CHECKPOINT',
		(ours(q{SELECT securekv_merge('t')})) x 2,
		(ours("SET client_min_messages = error; SELECT securekv_rekey($patience); "
			. 'SET client_min_messages = warning')) x 3);
}

my @ACTIONS = (
	[ 20, \&insert ], [ 15, \&update ], [ 7, \&remove ], [ 20, \&query ], [ 2, \&cursor ],
	[ 10, \&transaction ], [ 7, \&setting ], [ 5, \&index_change ], [ 5, \&table_change ],
	[ 10, \&upkeep ], [ 3, \&horizon ]);

sub action
{
	my $ticket = number(sum map { $_->[0] } @ACTIONS);
	for my $action (@ACTIONS)
	{
		return $action->[1]->() if ($ticket -= $action->[0]) < 0;
	}
	return;
}

# Consecutive seeds go through every mode, codec, padding and kind of key order.
sub creation
{
	my ($seed) = @_;
	my ($type, $function) = @{ pick(@KEYS) };
	my $primary = (', PRIMARY KEY (k)', ', UNIQUE (k)', ', PRIMARY KEY (k)', q{}, ', PRIMARY KEY (n, k)')
	  [ $seed % 5 ];
	my $options = sprintf 'mode = %s, codec = %s, padding = %s, pack_size = %d',
	  (qw(generic append))[ $seed % 2 ], (qw(zstd zlib lz4 none))[ $seed / 2 % 4 ],
	  ('none', 'pow2', q{'1kB, 4kB'})[ $seed % 3 ], pick(256, 2048, 16_384);

	return <<~"END";
		CREATE FUNCTION noise(n integer, size integer) RETURNS text IMMUTABLE PARALLEL SAFE RETURN
			(SELECT left(string_agg(md5(n || '/' || i), ''), size) FROM generate_series(0, size / 32) i);
		CREATE FUNCTION key(n bigint) RETURNS $type IMMUTABLE PARALLEL SAFE LANGUAGE plpgsql
			AS \$\$ DECLARE m integer := n; BEGIN RETURN ${\ ($function =~ s/\bn\b/m/gr)}; END \$\$;
		CREATE TABLE t (n integer NOT NULL, k $type NOT NULL, a integer, w text, b text, u integer $primary);
		${\ ours("ALTER TABLE t SET ($options)")};
		END
}

# random_scripts(SEED, PARTS, STATEMENTS) gives scripts to run in order, each in a new session.
# Each statement echoes its number first.
sub random_scripts
{
	my ($seed, $parts, $statements) = @_;
	my @scripts;

	srand $seed;
	$span = pick(300, 3000, 20_000);
	for my $part (1 .. $parts)
	{
		my $script = $part == 1 ? creation($seed) : q{};

		$in_transaction = $horizon_held = 0;
		$script .= digest('TABLE t') . ";\n";
		$script .= "\\echo statement $part.$_\n" . action() . ";\n" for 1 .. $statements;
		$script .= "COMMIT;\n" if $in_transaction;
		$script .= "COMMIT PREPARED 'old';\n" if $horizon_held;
		push @scripts, $script . digest('TABLE t') . ";\n";
	}
	return @scripts;
}

1;
