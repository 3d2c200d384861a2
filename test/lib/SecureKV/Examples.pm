# The SQL examples in the manual.
package SecureKV::Examples;

use strict;
use warnings;

use Carp;
use Exporter qw(import);
use SecureKV::Messages qw(read_file);

our @EXPORT_OK = qw(examples example_with);

# examples(FILE) gives { sql, line, fails } for each block fenced as sql, and for each comment
# <!-- setup: SQL -->.  A block that is meant to fail comes right after <!-- fails -->.
sub examples
{
	my ($path) = @_;
	my $text = read_file($path);
	my @examples;

	while ($text =~ /<!--\s*setup:(.*?)-->|(<!--\s*fails\s*-->\s*)?^[ ]*```sql\n(.*?)^[ ]*```/gms)
	{
		push @examples,
		  { sql => ($1 // $3) . ";\n", fails => defined $2, line => 1 + (substr($text, 0, $-[0]) =~ tr/\n//) };
	}
	return @examples;
}

# example_with(FILE, TEXT) gives the SQL of the one example that has that text.
sub example_with
{
	my ($path, $text) = @_;
	my @found = grep { index($_, $text) >= 0 } map { $_->{sql} } examples($path);

	croak "$path has not exactly one example with $text" if @found != 1;
	return $found[0];
}

1;
