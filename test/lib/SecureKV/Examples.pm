# The SQL examples in the manual.
package SecureKV::Examples;

use strict;
use warnings;

use Carp;
use Exporter qw(import);

our @EXPORT_OK = qw(examples);

# examples(FILE) gives { sql, line, fails } for each block fenced as sql, and for each comment
# <!-- setup: SQL -->.  A block that is meant to fail comes right after <!-- fails -->.
sub examples
{
	my ($path) = @_;
	my @examples;

	open my $file, '<', $path or croak "cannot read $path: $!";
	my $text = do { local $/ = undef; <$file> };
	close $file or croak "cannot read $path: $!";
	while ($text =~ /<!--\s*setup:(.*?)-->|(<!--\s*fails\s*-->\s*)?^[ ]*```sql\n(.*?)^[ ]*```/gms)
	{
		push @examples,
		  { sql => ($1 // $3) . ";\n", fails => defined $2, line => 1 + (substr($text, 0, $-[0]) =~ tr/\n//) };
	}
	return @examples;
}

1;
