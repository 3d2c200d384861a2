# Each operator of each sealed class finds what a heap twin has, through churn, purges and crashes.
# SKV_SEED and SKV_ROUNDS vary the run.
use strict;
use warnings;

use SecureKV qw(:all);
use Test::More;

my $seed = $ENV{SKV_SEED} // 1;
my $node = new_node('main', conf => "autovacuum = off\nsecurekv.max_workers = 0\ntimezone = 'America/New_York'");

srand $seed;

sub sql
{
	my ($text) = @_;
	return $node->safe_psql('postgres', sprintf "DO 'BEGIN PERFORM setseed(%f); END'; %s", rand, $text);
}

# An index, and conditions on it.  A call in braces is replaced by its result, as a literal.
my @cases = (
	[ 'gin (doc)', 'doc @> {a_doc(1)}', 'doc ? {word()}', 'doc ?| {words(3)}', 'doc ?& {words(2)}',
		q{doc @? {'$.' || word() || ' ? (@ == 1)'}}, q{doc @@ {'$.' || word() || ' == 2'}} ],
	[ 'gin (doc jsonb_path_ops) WITH (fastupdate = off)', 'doc @> {a_doc(2)}', q{doc @@ {'$.' || word() || ' == 2'}} ],
	[ 'gin (tags) WITH (gin_pending_list_limit = 64)', map { "tags $_ {words(3)}" } qw(&& @> <@ =) ],
	[ 'gin (amounts)', map { "amounts $_ {amounts()}" } qw(&& @> <@ =) ],
	[ 'gin (pairs)', 'pairs && {ARRAY[(pick(5), word())::pair]}' ],
	[ 'gin (lexemes)', 'lexemes @@ {a_query(2)}::tsquery', 'lexemes @@ {a_query(1)}::tsquery AND lexemes @@ {a_query(1)}::tsquery' ],
	[ 'gist (lexemes)', 'lexemes @@ {a_query(2)}::tsquery', 'lexemes IS NULL' ],
	[ q{gin (to_tsvector('simple', line)) WHERE n < 20}, q{to_tsvector('simple', line) @@ {a_query(1)} AND n < 20}, 'n < 20' ],
	(   map {
			[   $_, q{line LIKE {'%' || word() || '%'}}, q{line ILIKE {upper(word()) || '%'}}, q{line ~ {word() || '.*' || word()}},
				'line % {a_line()}', 'line %> {word()}', 'line %>> {word()}', 'line = {word()}', q{line LIKE '%a%'} ]
		} 'gin (line gin_trgm_ops)', 'gist (line gist_trgm_ops(siglen = 32))'),
	(map { [ "$_ (store)", 'store ? {word()}', q{store @> {hstore(word(), '1')}}, 'store ?| {words(2)}', 'store ?& {words(2)}' ] } qw(gin gist)),
	[ 'gin (ints gin__int_ops)', 'ints && {ARRAY[pick(30)]}', q{ints @@ {pick(9) || '&!' || pick(9)}::query_int}, q{ints @@ {'!' || pick(5)}::query_int} ],
	[   'gin (n, amount, line, mood, tags)',
		(map { ("n $_ {pick(40) - 5}", "amount $_ {amount()}", "line $_ {word()}", "mood $_ 'ok'") } qw(< <= = >= >)),
		'n > {pick(20)} AND tags && {words(2)} AND amount < {amount()}' ],
	[ 'hash (line)', 'line = {word()}', 'line = ANY ({words(3)})' ],
	[ 'hash (n)', 'n = {pick(40)}', 'n = {pick(40)}::int8' ],
	[   'brin (n, amount numeric_minmax_multi_ops, long, at) WITH (pages_per_range = 4)',
		(   map { ("n $_ {pick(40) - 5}", "n $_ {pick(40)}::int8", "amount $_ {amount()}", "long $_ {word()}",
					"at $_ {a_time()}", "at $_ {a_time()}::timestamptz") } qw(< <= = >= >)),
		'n BETWEEN {pick(20)} AND {pick(40)}', 'n = {pick(9)} AND n > 3', 'n IS NULL', 'n IS NOT NULL AND amount > {amount()}' ],
	(   map {
			my ($column, $make, $element) = @$_;
			[   "gist ($column)",
				(map { ("$column $_ [$make]", "$column $_ [multirange($make)]") } qw(&& @> <@ << >> &< &> -|-)),
				"$column @> [$element]", "$column IS NOT NULL" ]
		} [ 'span', 'a_span()', 'pick(300)' ], [ 'spans', 'a_span()', 'pick(300)' ], [ 'during', 'a_period()', 'a_time()' ],
		[ 'band', 'a_band()', 'amount()' ], [ 'names', 'some_names()', 'word()' ]),
	[   'gist (n, mood, span) INCLUDE (line)', 'span = [a_span()]', 'n <> {pick(9)}', 'n < {pick(9)} AND span && [a_span()]',
		(map { "n = {pick(9)} AND mood = 'ok' AND span $_ [a_span()]" } qw(&& <@ @>)), 'n = {pick(9)} AND span IS NULL' ]);

sql(<<~'END');
	CREATE EXTENSION pg_trgm; CREATE EXTENSION btree_gin; CREATE EXTENSION btree_gist;
	CREATE EXTENSION hstore; CREATE EXTENSION intarray;
	CREATE TYPE mood AS ENUM ('sad', 'ok', 'glad');
	CREATE TYPE pair AS (n int, word text);
	CREATE TYPE textrange AS RANGE (subtype = text);

	CREATE FUNCTION pick(int) RETURNS int LANGUAGE sql RETURN floor($1 * random() ^ 2)::int;
	CREATE FUNCTION maybe(anyelement) RETURNS anyelement LANGUAGE sql AS 'SELECT CASE WHEN random() > 0.05 THEN $1 END';
	CREATE FUNCTION word() RETURNS text LANGUAGE sql
		RETURN translate(to_char(pick(60) * 37 + 100, 'FM9999'), '0123456789', 'aeioustrnl');
	CREATE FUNCTION words(int) RETURNS text[] LANGUAGE sql
		RETURN ARRAY(SELECT maybe(word()) FROM generate_series(1, pick($1 + 2)));
	CREATE FUNCTION a_line() RETURNS text LANGUAGE sql RETURN array_to_string(words(6), ' ');
	CREATE FUNCTION amount() RETURNS numeric LANGUAGE sql RETURN round(pick(40) / 2.0 - 3, 1 + pick(3));
	CREATE FUNCTION amounts() RETURNS numeric[] LANGUAGE sql RETURN ARRAY(SELECT amount() FROM generate_series(1, pick(5)));
	CREATE FUNCTION a_doc(int) RETURNS jsonb LANGUAGE sql RETURN coalesce((SELECT jsonb_object_agg(word(),
		CASE pick(4) WHEN 2 THEN to_jsonb(words(2)) ELSE to_jsonb(pick(4)) END) FROM generate_series(1, pick($1 + 2))), '{}');
	CREATE FUNCTION a_query(depth int) RETURNS text LANGUAGE plpgsql AS $$ BEGIN
		RETURN CASE WHEN random() < 0.2 THEN '!' ELSE '' END || CASE
			WHEN depth > 0 THEN format('(%s %s %s)', a_query(depth - 1), (ARRAY['|', '&', '<->'])[1 + pick(3)], a_query(depth - 1))
			WHEN random() < 0.2 THEN left(word(), 2) || ':*' WHEN random() < 0.2 THEN word() || ':A' ELSE word() END;
	END $$;

	-- The clocks go forward in these hours.
	CREATE FUNCTION a_time() RETURNS timestamp LANGUAGE sql RETURN timestamp '2024-03-10 01:00' + pick(20) * interval '10 min';
	CREATE FUNCTION ends() RETURNS text LANGUAGE sql RETURN (ARRAY['[)', '[]', '()', '(]'])[1 + pick(4)];
	CREATE FUNCTION a_span() RETURNS int4range LANGUAGE sql
		RETURN (SELECT int4range(maybe(a), maybe(a + pick(1 << pick(10))), ends()) FROM (SELECT pick(300) - 9) s (a));
	CREATE FUNCTION a_period() RETURNS tsrange LANGUAGE sql RETURN (SELECT tsrange(maybe(a),
		coalesce(maybe(a + pick(9) * interval '10 min' + pick(2) * interval '1 us'), maybe('infinity'::timestamp)), ends()) FROM a_time() a);
	CREATE FUNCTION a_band() RETURNS numrange LANGUAGE sql
		RETURN (SELECT numrange(maybe(a), coalesce(maybe(a + pick(9) + pick(2) * 1e-30), 'NaN'), ends()) FROM amount() a);
	CREATE FUNCTION some_names() RETURNS textrange LANGUAGE sql
		RETURN (SELECT textrange(maybe(least(a, b)), greatest(a, b), ends()) FROM word() a, word() b);

	CREATE VIEW fresh AS SELECT maybe(a_doc(5)) doc, maybe(words(4)) tags, maybe(amounts()) amounts,
		ARRAY[(pick(5), word())::pair] pairs,
		maybe(setweight(to_tsvector('simple', a_line()), 'A') || to_tsvector('simple', a_line())) lexemes,
		maybe(a_line()) line, maybe(hstore(word(), pick(3)::text) || hstore(word(), NULL)) store,
		maybe(ARRAY(SELECT pick(30) FROM generate_series(1, pick(5)))) ints, maybe(pick(40) - 5) n, maybe(amount()) amount,
		maybe((enum_range(NULL::mood))[1 + pick(3)]) mood, maybe(a_time()) at,
		word() || CASE WHEN random() < 0.01 THEN (SELECT string_agg(md5(random()::text), '') FROM generate_series(1, 100)) ELSE '' END long,
		maybe(a_span()) span, maybe(int4multirange(a_span(), a_span())) spans, maybe(a_period()) during, maybe(a_band()) band,
		maybe(some_names()) names;
	CREATE SEQUENCE ids;
	CREATE TABLE twin AS SELECT 0 id, 0 note, * FROM fresh LIMIT 0;
	CREATE TABLE t (LIKE twin, PRIMARY KEY (id)) USING securekv;
	CREATE FUNCTION new_row(int) RETURNS twin LANGUAGE sql
		AS 'SELECT hashint4(nextval(''ids'')::int), 0, * FROM fresh';

	CREATE PROCEDURE on_both(statement text) LANGUAGE plpgsql AS $$ BEGIN
		EXECUTE format(statement, 't'); EXECUTE format(statement, 'twin');
	END $$;
	CREATE PROCEDURE add_rows(count int) LANGUAGE plpgsql AS $$ BEGIN
		CREATE TEMP TABLE added ON COMMIT DROP AS SELECT r.* FROM generate_series(1, count) g, new_row(g) r;
		CALL on_both('INSERT INTO %s TABLE added');
	END $$;
	CREATE PROCEDURE churn(share int) LANGUAGE plpgsql AS $$ BEGIN
		CALL on_both(format('UPDATE %%s SET note = note + 1 WHERE id %%%% %s = %s', share, pick(share)));
		CALL on_both(format('UPDATE %%s SET n = n + 1, line = upper(line), tags = tags[2:] WHERE id %%%% %s = %s', share, pick(share)));
		CALL on_both(format('DELETE FROM %%s WHERE id %%%% %s = %s', share, pick(share)));
	END $$;

	CREATE TABLE cases (number int, definition text, condition text);
	CREATE FUNCTION filled(condition text) RETURNS text LANGUAGE plpgsql AS $$
	DECLARE
		call text;
		value text;
	BEGIN
		LOOP
			call := substring(condition FROM '<<<(.*?)>>>');
			EXIT WHEN call IS NULL;
			EXECUTE format(CASE left(call, 1) WHEN '+' THEN 'SELECT format(''%%L::%%s'', v, pg_typeof(v)) FROM (SELECT %s) s (v)'
				ELSE 'SELECT quote_nullable(%s)' END, substr(call, 2)) INTO value;
			condition := overlay(condition PLACING value FROM strpos(condition, '<<<') FOR length(call) + 6);
		END LOOP;
		RETURN condition;
	END $$;

	-- Lists what goes wrong.  The planner is shown one index at a time.
	CREATE TABLE found (condition text);
	CREATE FUNCTION differences() RETURNS SETOF text LANGUAGE plpgsql SET enable_seqscan = off SET jit = off AS $$
	DECLARE
		c cases;
		query text;
		plan json;
		ours int[];
		theirs int[];
	BEGIN
		FOR c IN SELECT * FROM cases ORDER BY number LOOP
			UPDATE pg_index SET indisvalid = NOT indisvalid
				WHERE indrelid = 't'::regclass AND indisvalid <> (indexrelid = ('i' || c.number)::regclass);
			query := filled(c.condition);
			EXECUTE 'EXPLAIN (FORMAT json) SELECT id FROM t WHERE ' || query INTO plan;
			EXECUTE 'SELECT ARRAY(SELECT id FROM t WHERE ' || query || ' ORDER BY id + 0)' INTO ours;
			EXECUTE 'SELECT ARRAY(SELECT id FROM twin WHERE ' || query || ' ORDER BY id)' INTO theirs;
			IF ours <> theirs OR plan::text NOT LIKE '%Bitmap Index Scan%' THEN
				RETURN NEXT format('%s: %s: %s rows for %s', c.definition, query, cardinality(ours), cardinality(theirs));
			ELSIF ours <> '{}' THEN
				INSERT INTO found VALUES (c.number || c.condition);
			END IF;
		END LOOP;
		UPDATE pg_index SET indisvalid = true WHERE indrelid = 't'::regclass;
	END $$;
	END

# In square brackets, the literal gets its type.
my $setup = 'CALL add_rows(500);';
for my $number (0 .. $#cases)
{
	my ($definition, @conditions) = @{ $cases[$number] };

	s/[{](.*?)[}]/<<<-$1>>>/g for @conditions;
	s/(?<=\s)\[(.*?)\]/<<<+$1>>>/g for @conditions;
	$setup .= "CREATE INDEX i$number ON t USING $definition;";
	$setup .= "INSERT INTO cases VALUES ($number, \$\$$definition\$\$, \$c\$$_\$c\$);" for @conditions;
}
sql($setup);

sub agree
{
	my ($name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)

	return is(sql(q{SELECT differences(); SELECT * FROM securekv_verify('t')}), q{}, "$name (seed $seed)");
}

sub crash_in
{
	my ($point, $statement) = @_;

	isnt(sql_error($node, "SET securekv.fault = '$point'; $statement"), q{}, "a crash at $point");
	$node->stop('immediate', fail_ok => 1);
	$node->start;
	return;
}

agree('as built');
for my $round (1 .. $ENV{SKV_ROUNDS} // 1)
{
	sql('CALL add_rows(150); CALL churn(9); BEGIN; CALL add_rows(20); ROLLBACK');
	agree('with pending and dead rows');
	crash_in(sprintf('flush-%s:crash:%d', (qw(anchors entries))[ rand 2 ], 1 + rand 5), 'VACUUM t');
	sql('CALL churn(40)');
	crash_in('search-anchor:crash:' . int(1 + rand 30), 'CALL add_rows(20)');
	agree('after crashes in a flush and an insert');
	crash_in('purge-indexes:crash', 'SELECT securekv_rekey()');
	sql('VACUUM t; CALL add_rows(60); CALL churn(300); SELECT securekv_rekey(); VACUUM t; CALL add_rows(60)');
	agree('after purges, with TIDs used again');
}
cmp_ok(sql('SELECT 100 * count(DISTINCT condition) / (SELECT count(*) FROM cases) FROM found'), '>=', 90,
	'nearly every condition has found rows');

done_testing();
