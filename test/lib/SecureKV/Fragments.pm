# Searching files for pieces of values, down to four bytes.
#
# The values are long runs of one letter.  Four given bytes come by chance once in 4 GB of
# ciphertext, so four or five count only where the bytes beside them are not random.
package SecureKV::Fragments;

use strict;
use warnings;

use Exporter qw(import);
use File::Find;
use List::Util qw(uniq);
use PostgreSQL::Test::Utils;

our @EXPORT_OK = qw(fragments);

my $beside = 24;

sub _looks_random
{
	my ($bytes) = @_;
	return uniq(split //, $bytes) >= 18 && $bytes =~ tr/\0// <= 2;
}

# fragments(LETTER, DIRECTORY...) gives "FILE:OFFSET:LENGTH" for each run of four or more.
sub fragments
{
	my ($letter, @directories) = @_;
	my $start = $letter x 4;
	my @found;

	my $search = sub {
		my $bytes = -f && eval { slurp_file($_) } or return;

		while ($bytes =~ /$start$letter*/g)
		{
			my ($from, $to) = ($-[0], $+[0]);

			next if $to - $from < 6
			  && grep { $_ >= 0 && _looks_random(substr $bytes, $_, $beside) } $from - $beside, $to;
			push @found, join q{:}, $File::Find::name, $from, $to - $from;
		}
	};
	find({ wanted => $search, no_chdir => 1, follow_fast => 1, follow_skip => 2 }, @directories);
	return @found;
}

1;
