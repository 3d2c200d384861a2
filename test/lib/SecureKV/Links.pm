# The links between the pages of the manual.
package SecureKV::Links;

use strict;
use warnings;

use Exporter qw(import);
use File::Basename qw(dirname);
use SecureKV::Messages qw(read_file);

our @EXPORT_OK = qw(broken_links);

sub _prose
{
	my ($path) = @_;
	return read_file($path) =~ s/^[ ]*```.*?^[ ]*```//gmsr;
}

# The anchors that GitHub gives to a page's headings.
sub _anchors
{
	my ($path) = @_;
	return map { lc($_) =~ s/[^\w -]//gr =~ tr/ /-/r } _prose($path) =~ /^[#]+[ ](.*)/mg;
}

# broken_links(PAGE) gives each of its links to a file or a heading that does not exist.
sub broken_links
{
	my ($page) = @_;
	my @broken;

	for my $link (grep { !/^\w+:/ } _prose($page) =~ /\][(]([^()\s]+)[)]/g)
	{
		my ($file, $anchor) = split /[#]/, $link;
		my $path = $file eq q{} ? $page : dirname($page) . "/$file";

		push @broken, $link if !-e $path || (defined $anchor && !grep { $_ eq $anchor } _anchors($path));
	}
	return @broken;
}

1;
