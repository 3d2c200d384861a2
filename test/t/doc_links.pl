# Each link in the manual leads to a file and a heading that exist, and the README lists every page.
use strict;
use warnings;

use SecureKV::Links qw(broken_links);
use SecureKV::Messages qw(read_file);
use Test::More;

my @pages = glob 'doc/*.md';
my $readme = read_file('README.md');

cmp_ok(scalar @pages, '>', 10, 'there are pages');
is_deeply([ broken_links($_) ], [], "links of $_") for 'README.md', @pages;
is_deeply([ grep { $readme !~ /^[|].*[(]\Q$_\E[)]/m } @pages ], [], "the README's table has every page");

done_testing;
