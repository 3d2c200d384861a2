#!/usr/bin/perl
# floors.pl FILE...: fails if a file of src/ includes a header of a floor that is not below its own,
# or sets a server hook outside src/hooks.
# The floors are the rows of the first table in doc/design.md, from the top down.
use strict;
use warnings;

sub lines_of
{
	my ($path) = @_;
	open my $file, '<', $path or die "cannot read $path: $!\n";
	my @lines = <$file>;
	close $file;
	return @lines;
}

my ($table) = join(q{}, lines_of('doc/design.md')) =~ /^[#]{2}[ ]Floors\n(.*?)^[#]/msx;
my %depth;
my $row = 0;
for my $cell (($table // q{}) =~ /^[|][ ](`[^|]+)[|]/gmx)
{
	$row++;
	$depth{$_} = $row for $cell =~ /`(\w+)`/gx;
}
die "doc/design.md has no table of floors\n" if !%depth;

my $hook = qr/(?!skv_)\w+_hook(?=\s=\s)/x;
my $callback = qr/\w*Register\w*(?:Xact|Release|cache)Callback|RequestAddinShmemSpace/x;
my @faults;
for my $path (@ARGV)
{
	my ($floor) = $path =~ m{\bsrc/(\w+)/}x or next;
	if (!$depth{$floor})
	{
		push @faults, "$path: $floor is not a floor of doc/design.md\n";
		next;
	}
	for my $line (lines_of($path))
	{
		push @faults, "$path: only src/hooks may set $1\n"
		  if $floor ne 'hooks' && $line =~ /\b($hook|$callback)/x;

		# PostgreSQL has folders named as some of ours.
		my ($header, $other) = $line =~ m{^[#]\s*include\s+"(?:[.][.]/)?((\w+)/[^"]+)"}x or next;
		next if $other eq $floor || !-e "src/$header" || ($depth{$other} // 0) > $depth{$floor};
		push @faults, "$path: includes $header, which is not on a floor below $floor\n";
	}
}
print @faults;
exit(@faults ? 1 : 0);
