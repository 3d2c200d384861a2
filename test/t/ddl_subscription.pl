# A securekv table can be the target of a subscription.
use strict;
use warnings;

use SecureKV qw(:all);
use Test::More;

my $publisher = new_node('publisher', conf => 'wal_level = logical');
my $subscriber = new_node('subscriber');
my @tables = qw(keyed whole parted);

for ([ $publisher, 'USING heap' ], [ $subscriber, 'USING securekv WITH (codec = none)' ])
{
	my ($node, $storage) = @{$_};
	$node->safe_psql('postgres', <<~"END");
		CREATE TABLE keyed (id int PRIMARY KEY, body text) $storage;
		CREATE TABLE whole (id int, body text) $storage;
		ALTER TABLE whole REPLICA IDENTITY FULL;
		END
}
$publisher->safe_psql('postgres', 'CREATE TABLE parted (LIKE keyed INCLUDING ALL)');
$subscriber->safe_psql('postgres', <<~'END');
	CREATE TABLE parted (LIKE keyed INCLUDING ALL) PARTITION BY RANGE (id) USING securekv WITH (codec = none);
	CREATE TABLE low PARTITION OF parted FOR VALUES FROM (0) TO (1000);
	CREATE TABLE high PARTITION OF parted DEFAULT;
	END

sub publish
{
	my ($sql) = @_;

	$publisher->safe_psql('postgres', $sql =~ s/%t/$_/gr) for @tables;
	return;
}

sub compare
{
	my ($when) = @_;

	$publisher->wait_for_catchup('sub');
	for my $table (@tables)
	{
		my $digest = "SELECT count(*), md5(string_agg(r::text, ',' ORDER BY id)) FROM $table r";
		is($subscriber->safe_psql('postgres', $digest), $publisher->safe_psql('postgres', $digest), "$table $when");
	}
	return;
}

publish(q{INSERT INTO %t SELECT n, 'replicated-' || n FROM generate_series(1, 300) n});
$publisher->safe_psql('postgres', 'CREATE PUBLICATION pub FOR ALL TABLES');
is($publisher->safe_psql('postgres', 'SELECT count(*) FROM pg_publication_tables'),
	3, q{FOR ALL TABLES leaves out the extension's own tables});
my $connection = $publisher->connstr('postgres') =~ s/'/''/gr;
$subscriber->safe_psql('postgres', "CREATE SUBSCRIPTION sub CONNECTION '$connection' PUBLICATION pub");
$subscriber->wait_for_subscription_sync($publisher, 'sub');
compare('after the first copy');

publish(<<~'END');
	INSERT INTO %t SELECT 500, string_agg(md5(n::text), '') FROM generate_series(1, 1000) n;
	UPDATE %t SET body = body || '!' WHERE id % 10 = 1;
	UPDATE %t SET id = id + 1000 WHERE id % 50 = 0;
	DELETE FROM %t WHERE id % 10 = 3;
	END
compare('after changes');
publish(q{TRUNCATE %t; INSERT INTO %t VALUES (1, 'replicated-again')});
compare('after TRUNCATE');

ok(files_with($publisher, 'replicated-'), 'the search finds the values on the publisher');
is(join(q{ }, files_with($subscriber, 'replicated-')), q{}, 'and not on the subscriber');

done_testing;
