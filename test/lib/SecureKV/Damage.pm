# Reading and changing the files of a stopped server.
package SecureKV::Damage;

use strict;
use warnings;

use Carp;
use Exporter qw(import);

our @EXPORT_OK = qw(file_of companion_of pages_of write_pages page_kind flip_bit);
our %EXPORT_TAGS = (all => \@EXPORT_OK);

# file_of(NODE, RELATION) is the path of a relation's file.  The node runs.
sub file_of
{
	my ($node, $relation) = @_;
	return $node->data_dir . q{/} . $node->safe_psql('postgres', "SELECT pg_relation_filepath('$relation')");
}

# companion_of(NODE, TABLE) is the name of a table's companion.
sub companion_of
{
	my ($node, $table) = @_;
	return $node->safe_psql('postgres', "SELECT reltoastrelid::regclass FROM pg_class WHERE oid = '$table'::regclass");
}

sub pages_of
{
	my ($path) = @_;
	local $/ = \8192;

	open my $file, '<:raw', $path or croak "cannot read $path: $!";
	my @pages = <$file>;
	close $file or croak "cannot read $path: $!";
	return @pages;
}

sub write_pages
{
	my ($path, @pages) = @_;

	open my $file, '>:raw', $path or croak "cannot write $path: $!";
	print {$file} @pages or croak "cannot write $path: $!";
	close $file or croak "cannot write $path: $!";
	return;
}

# page_kind(PAGE) is "meta", "keys", "free", or for a node "TREE/LEVEL"; see doc/format.md.
sub page_kind
{
	my ($page) = @_;
	my ($kind, $tree, $level) = unpack '@29 C @72 C C', $page;

	return (undef, 'meta', 'keys', "$tree/$level", 'free')[$kind];
}

# flip_bit(PAGE, OFFSET [, BIT]) gives the page with one bit changed.
sub flip_bit
{
	my ($page, $offset, $bit) = @_;

	vec($page, 8 * $offset + ($bit // 0), 1) ^= 1;
	return $page;
}

1;
