# A split, a merge and a rekey are stopped at each of their steps, in each way.  No row is lost,
# and the next rekey finishes the erasure.
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Maintain qw(:all);
use Test::More;

my $node = new_node('faults', conf => "autovacuum = off\nwal_consistency_checking = 'securekv'\nwal_keep_size = 0");

# Large enough to have key pages below the metapage.
make_twins($node, 't', 1500, with => 'codec = none');
on_twins($node, 't', 'UPDATE %t SET pad = repeat(pad, 10)');
rekey($node);
$node->safe_psql('postgres', 'CHECKPOINT');

my $round = 0;
my %work = (
	split => sub {
		return "INSERT INTO t SELECT -i, md5(i::text), repeat('x', 900) FROM generate_series($round * 100, $round * 100 + 99) i; SELECT 1";
	},
	merge => sub {
		on_twins($node, 't', "INSERT INTO %t SELECT i, md5(i::text), 'small' FROM generate_series($round * 2000, $round * 2000 + 40) i");
		return q{SELECT securekv_merge('t')};
	},
	rekey => sub {
		on_twins($node, 't', "DELETE FROM %t WHERE id IN ($round, 1500 - $round)");
		return q{SELECT securekv_rekey('3min')};
	},
	rotation => sub { return 'SELECT securekv_rotate_key()' });

my @points = (
	(map { [ split => $_ ] } qw(split-before split-after)),
	(map { [ merge => $_ ] } qw(merge-drafted merge-installed)),
	(
		map { [ rekey => $_ ] }
		  qw(purge-pruned purge-indexes purge-locator purge-rows
		  rekey-table-purged rekey-generation rekey-key-page rekey-root
		  rekey-file:2 rekey-files-done ledger-rekey rekey-completed before-store-advance key-written
		  key-stored rekey-advanced)),
	[ rotation => 'rekey-keys-replaced' ]);

my %message = (
	crash => qr/server closed the connection/,
	vanish => qr/server closed the connection/,
	error => qr/fault point \S+ was hit/,
	cancel => qr/canceling statement/,
	terminate => qr/terminating connection/);

sub stop_at
{
	my ($kind, $point, $action) = @_;
	my ($name, $hit) = split /:/, $point;
	my $errors = q{};

	$round++;
	my $sql = "SET securekv.fault = '$name:$action:" . ($hit // 1) . q{'; } . $work{$kind}->();
	$node->psql('postgres', $sql, stderr => \$errors);
	like($errors, $message{$action}, "$kind: $action at $point");
	return;
}

foreach my $case (@points)
{
	my ($kind, $point) = @$case;

	# The restart shows, too, that the gentler stops left no key in memory alone.
	stop_at($kind, $point, $_) for qw(error cancel terminate), $round % 8 ? 'crash' : 'vanish';
	await_crash($node);
	$node->start;
	is_sound($node, 't', "$kind: sound after the stops at $point");

	my $result = rekey($node);
	is( $node->safe_psql('postgres', 'SELECT pending_erasure, store_generation FROM securekv_tables, securekv_keys'),
		"0|$result->{generation}",
		"$kind: the next rekey finishes after the stops at $point");
}

crash_and_restart($node);
is_sound($node, 't', 'sound at the end');
done_testing();
