# Every SQL example in the manual runs.  Each page starts from a new cluster, and is one session.
use strict;
use warnings;

use PostgreSQL::Test::Utils;
use SecureKV qw(:all);
use SecureKV::Examples qw(examples);
use SecureKV::Store;
use Test::More;

# doc_sharding.pl runs that page, which needs several servers.
for my $page (grep { -e && $_ ne 'doc/sharding.md' } 'README.md', glob 'doc/*.md')
{
	my @examples = examples($page) or next;
	my $creates = grep { $_->{sql} =~ /^CREATE EXTENSION securekv/mi } @examples;
	my $store = (grep { $_->{sql} =~ /securekv_offload[(]/ } @examples) ? SecureKV::Store->new : undef;
	my $node = new_node($page =~ s/\W/_/gr, extension => !$creates, conf => $store && $store->conf);
	my $script = join q{}, map { "\\warn example $_->{line}\n$_->{sql}" } @examples;
	my $volumes = PostgreSQL::Test::Utils::tempdir_short();

	$script =~ s{/mnt/(keys\d)/securekv}{$volumes/$1}g;
	my (undef, undef, $messages) = $node->psql('postgres', $script, on_error_stop => 0);
	my (undef, @said) = split /^example \d+$/m, $messages, -1;

	for my $example (@examples)
	{
		my $said = shift @said // 'ERROR: not reached';
		my $name = "$page line $example->{line}";

		if   ($example->{fails}) { like($said, qr/ERROR:/, "$name fails") }
		else                     { unlike($said, qr/ERROR:|FATAL:|error:/, $name) }
	}
	$node->stop('immediate');
}

done_testing;
