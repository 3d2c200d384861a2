# The errors and warnings in the source, as the reference lists them.
package SecureKV::Messages;

use strict;
use warnings;

use Carp;
use Exporter qw(import);
use List::Util qw(uniq);

our @EXPORT_OK = qw(reference_with_messages read_file);

my @AREAS = (
	[ 'Tables, options and indexes' => qw(ddl table bulk statistics index search planner tree pack) ],
	[ 'Keys and stores' => qw(cascade keyring keystore crypto) ],
	[ 'Erasure, upkeep and decoding' => qw(maintain decoding) ],
	[ 'Audit' => qw(audit) ],
	[ 'Calling functions' => qw(sql) ]);

# A floor that no area names comes last, so that none is left out.
my %NAMED = map { $_ => 1 } map { @{$_} } @AREAS;
push @AREAS, [ 'Others' => grep { !$NAMED{$_} } uniq map { m{^src/(\w+)/} } glob 'src/*/*.c' ];

# Messages whose remedy the source chooses as it runs.
my %REMEDIES = (
	'erasure is pending' => 'Remove the cause that the detail names, and rekey again: see [above](#when-erasure-is-pending).',
	'key rotation is not finished' => 'Remove the cause that the detail names, and rotate again.');

my $LITERAL = qr/"(?:[^"\\]|\\.)*"/;
my $TEXT = qr/$LITERAL(?:\s*(?:$LITERAL|[A-Z0-9]+_FORMAT))*/;
my $BALANCED = qr/([({](?:$LITERAL|[^"(){}]|(?-1))*+[)}])/;

sub read_file
{
	my ($path) = @_;

	open my $file, '<', $path or croak "cannot read $path: $!";
	my $text = do { local $/ = undef; <$file> };
	close $file or croak "cannot read $path: $!";
	return $text;
}

sub _plain
{
	my ($source) = @_;
	my $text = join q{}, map { /^"(.*)"$/s ? $1 : '%d' } $source =~ /$LITERAL|\w+/g;

	$text =~ s/%(?:%|[.*0-9lz]*[a-zA-Z])/$& eq '%%' ? '%' : '…'/ge;
	return $text =~ s/\\"/"/gr =~ s/[|]/\\|/gr;
}

sub _rows
{
	my ($report, $messages, $hints) = @_;
	my $condition = $report =~ /ERRCODE_(?:T_R_)?(\w+)/ ? lc $1 : q{};
	my $hint = join q{ }, uniq grep { /\w/ } map { _plain($_) } @{$hints};

	$condition = '(warning)' if $report =~ /\A[(]\s*(?:WARNING|level)\b/;
	return map { "| $_ | $condition | " . ($REMEDIES{$_} // $hint) . ' |' } grep { /\w/ } map { _plain($_) } @{$messages};
}

sub _rows_of_file
{
	my ($path) = @_;
	my $source = read_file($path) =~ s{($LITERAL|'[^'\n]{1,2}')|/[*].*?[*]/}{$1 // q{}}gesr;
	my %macros = ($source =~ s/\\\n//gr) =~ /^[#]define[ ](\w+_HINT)\s+($TEXT)/mg;
	my @rows;

	$source =~ s{\b(\w+_HINT)\b}{$macros{$1} // $1}ge;
	while ($source =~ /\bereport$BALANCED/g)
	{
		my $report = $1;
		next if $report !~ /\A[^,]*(?:ERROR|WARNING|FATAL)|\A[(]\s*level\b.*errhint/s;
		push @rows, _rows($report, [ $report =~ /errmsg\w*[(][^"()]*($TEXT)/g ], [ $report =~ /errhint[(]\s*($TEXT)/g ]);
	}

	# The keyring collects a problem as a message, a detail and a hint, and raises it later.
	while ($source =~ /\b(?:(not_ready)|SkvKeyProblem[)])$BALANCED/g)
	{
		my $report = ($1 ? 'ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE ' : q{}) . $2;
		my @texts = $report =~ /$TEXT/g;
		push @rows, _rows($report, [ $texts[0] ], [ $report =~ /,\s*($TEXT)\s*[)}]\z/ ]) if @texts;
	}
	return @rows;
}

# The text of doc/reference.md, with its list of messages made anew.
sub reference_with_messages
{
	my $page = read_file('doc/reference.md') =~ s/(<!-- The rest .*? -->\n).*/$1/sr;

	for my $area (@AREAS)
	{
		my ($title, @folders) = @{$area};
		my @files = grep { !/fault[.]c$/ } map { glob "src/$_/*.c" } @folders;
		my @rows = sort { lc $a cmp lc $b } uniq map { _rows_of_file($_) } @files;

		$page .= join "\n", "\n#### $title\n", '| Message | Condition | Remedy |', '|---|---|---|', @rows, q{};
	}
	return $page;
}

1;
