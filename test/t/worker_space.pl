# Space comes back unasked: tables settle near the size that securekv_merge() gives them.
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Maintain qw(:all);
use Test::More;

my $node = new_node('space', conf => "${WORKERS}log_min_messages = debug1");
my $line = q{repeat('GET /catalogue/item ', 8) || left(md5(i::text), 12)};

sub sql { return $node->safe_psql('postgres', shift) }

sub sealed_size
{
	my ($table) = @_;
	return "(pg_total_relation_size('$table') - pg_relation_size('$table'))";
}

# Writes with the worker off, lets it work, and then merges by hand.  A reader, if any, keeps
# the worker from truncating the files until it has done the rest.
sub settles
{
	my ($table, $writes, $name, $is_read) = @_;
	my $size = 'SELECT ' . sealed_size($table);

	sql("$writes; SELECT pg_stat_force_next_flush()");
	my $grown = sql("CREATE TABLE twin AS TABLE $table; $size");
	my $reader = $is_read && session($node, "BEGIN; LOCK $table IN ACCESS SHARE MODE");
	my $logged = -s $node->logfile;

	configure($node, 'securekv.max_workers' => 2);
	if ($reader)
	{
		$node->wait_for_log(qr/"$table" is in use, and will be truncated later/, $logged);
		cmp_ok(sql($size), '>=', $grown, "$name: no file is cut under a reader");
		$reader->quit;
	}
	$node->wait_for_log(qr/"$table" has been tightened/, $logged);
	configure($node, 'securekv.max_workers' => 0);
	wait_until(sub { !sql(q{SELECT count(*) FROM pg_stat_activity WHERE backend_type = 'securekv worker'}) });
	my $settled = sql($size);
	cmp_ok($settled, '<', $grown / 1.3, "$name: the worker takes room back");
	cmp_ok($settled, '<', 1.3 * sql("SELECT FROM securekv_merge('$table'); $size"), "$name: nearly all of it");
	same_rows($node, $table, 'twin', "$name: with its rows");
	is(sql("DROP TABLE twin; SELECT * FROM securekv_verify('$table')"), q{}, "$name: and sound");
	return;
}

configure($node, 'securekv.max_workers' => 0);
sql(<<~"END");
	CREATE TABLE updated (id int PRIMARY KEY, n int, line text) USING securekv;
	INSERT INTO updated SELECT i, 0, $line FROM generate_series(1, 40000) i;
	END
settles('updated',
	join(q{;}, map { "UPDATE updated SET n = n + 1 WHERE abs(hashint4(id + $_ * 100000)) % 5 = 0" } 1 .. 10),
	'after rounds of updates', 1);

sql(<<~"END");
	CREATE TABLE runs (tenant int, id int, line text, PRIMARY KEY (tenant, id)) USING securekv;
	COPY (SELECT i / 20 % 100, i, $line FROM generate_series(1, 40000) i) TO '@{[ $node->basedir ]}/runs';
	END
settles('runs', "COPY runs FROM '@{[ $node->basedir ]}/runs'", 'after a load in many short runs');

configure($node, 'securekv.max_workers' => 2);
sql(q{CREATE TABLE documents (id int, body text) USING securekv; INSERT INTO documents VALUES (1, '')});
sql("UPDATE documents SET body = (SELECT string_agg(md5('$_' || i), '') FROM generate_series(1, 20000) i)") for 1 .. 20;

# Twenty versions take 6.8 MB.  A megabyte of dead ones may stay, and those that are counted late.
eventually($node, 'SELECT ' . sealed_size('documents') . ' < 3e6', 'a few large dead rows call for a vacuum');

done_testing;
