# Sealed GIN beside stock GIN on heap, over the public data sets in ../shared/data.
package Bench::Search;

use strict;
use warnings;

use Exporter qw(import);

use Bench::Measure qw(:all);
use Bench::Servers qw(:all);
use Bench::Workloads qw(row);

our @EXPORT_OK = qw(search_workloads);

my @PAIR = qw(heap securekv);
my $DATA = '../shared/data';
my $ADDRESSES = q{SELECT DISTINCT split_part(line, ' ', 1) FROM weblog_source};
my $ARTISTS = q{SELECT DISTINCT jsonb_build_object('all_artists', doc->'all_artists') FROM artworks_source};
my $WORDS = q{to_tsvector('simple', line)};

# What a search returns, and what a new row is made of.
my %SETS = (
	artworks => { shown => q{acno, doc->>'title'}, fresh => q{'X' || nextval('search_ids'), doc} },
	weblog => { shown => q{*}, fresh => q{nextval('search_ids'), ts, line} });

# Each search takes one of the terms at random, as "t".
my @SHAPES = (
	jsonb => { set => 'artworks', title => 'jsonb', key => 'doc', terms => $ARTISTS, search => 'doc @> t', by => 'an artist' },
	paths => { set => 'artworks', title => 'jsonb_path_ops', key => 'doc jsonb_path_ops', terms => $ARTISTS, search => 'doc @> t', by => 'an artist' },
	words => { set => 'weblog', title => 'tsvector', key => $WORDS, terms => $ADDRESSES,
		search => "$WORDS @@ plainto_tsquery('simple', t)", by => 'an address' },
	trigrams => { set => 'weblog', title => 'trigrams', key => 'line gin_trgm_ops', terms => $ADDRESSES,
		search => q{line LIKE '%' || t || ' %'}, by => 'an address' });

my %prepared;

# Gives each side the set as a heap table, numbered from 1, and returns its number of rows.
sub source_rows
{
	my ($name) = @_;

	return $prepared{$name} if $prepared{$name};
	my $rows = run([ qw(zstd -dc), "$DATA/$name.csv.zst" ]);
	for my $side (@PAIR)
	{
		sql($side, "CREATE EXTENSION IF NOT EXISTS pg_trgm; CREATE SEQUENCE IF NOT EXISTS search_ids START 1000000;
			CREATE TABLE ${name}_form (" . slurp("$DATA/$name.cols") . ')');
		run(client($side, qw(psql -Xq -c), "COPY ${name}_form FROM STDIN (FORMAT csv, HEADER)"), "$rows\n");
		sql($side, "CREATE TABLE ${name}_source AS SELECT row_number() OVER ()::int AS n, * FROM ${name}_form;
			ALTER TABLE ${name}_source ADD PRIMARY KEY (n); VACUUM ANALYZE ${name}_source");
	}
	return $prepared{$name} = sql('heap', "SELECT count(*) FROM ${name}_source");
}

sub searches
{
	my ($condition, $shown, $terms) = @_;

	sql($_, "CREATE TABLE terms AS SELECT row_number() OVER (ORDER BY t)::int AS n, t FROM ($terms) s (t);
		ALTER TABLE terms ADD PRIMARY KEY (n); VACUUM ANALYZE terms, searched") for @PAIR;
	my $count = sql('heap', 'SELECT count(*) FROM terms');
	my $script = "\\set n random(1, $count)\nSELECT $shown FROM searched WHERE "
	  . $condition =~ s/\bt\b/(SELECT t FROM terms WHERE n = :n)/r;

	# Neither side is to win by scanning a small table.
	local $ENV{PGOPTIONS} = '-c enable_seqscan=off';
	my $results = sustain(\@PAIR, sub { pgbench($_[0], script => $script) }, warm => $option{seconds});
	sql($_, 'DROP TABLE terms') for @PAIR;
	return $results;
}

# Pending lists are flushed as the rounds go, on both sides.
sub inserts
{
	my ($name, $rows) = @_;
	my $insert = "INSERT INTO searched SELECT $SETS{$name}{fresh} FROM ${name}_source";

	return (
		compare(\@PAIR, sub { statement($_[0], $insert, $rows) }),
		sustain(\@PAIR, sub { pgbench($_[0], script => "\\set n random(1, $rows)\n$insert WHERE n = :n") }, warm => $option{seconds}));
}

sub shape_rows
{
	my ($shape) = @_;
	my ($name, $title) = ($shape->{set}, "$shape->{set}, $shape->{title}");
	my $rows = source_rows($name);
	my $build = "DROP INDEX IF EXISTS sought; CREATE INDEX sought ON searched USING gin ($shape->{key})";

	sql($_, "CREATE TABLE searched (LIKE ${name}_form INCLUDING INDEXES) USING $_;
		INSERT INTO searched TABLE ${name}_form; VACUUM ANALYZE searched") for @PAIR;
	my $builds = compare(\@PAIR, sub { statement($_[0], $build, $rows) });
	my $sizes = { map { $_ => summary(sql($_, q{SELECT pg_relation_size('sought') / 1024})) } @PAIR };
	my $found = searches($shape->{search}, $SETS{$name}{shown}, $shape->{terms});
	my ($many, $one) = inserts($name, $rows);

	sql($_, 'DROP TABLE searched') for @PAIR;
	return (
		row("$title: CREATE INDEX", 'rows/s', $builds),
		row("$title: size", 'kB', $sizes),
		row("$title: the rows of $shape->{by}", 'searches/s', $found),
		row("$title: INSERT ... SELECT", 'rows/s', $many),
		row("$title: one-row INSERT", 'rows/s', $one));
}

# Every row has the common word, and about five have each rare one.
sub rare_beside_common
{
	my $rows = 500_000;

	sql($_, "CREATE TABLE searched (id int PRIMARY KEY, words tsvector) USING $_;
		INSERT INTO searched SELECT g, array_to_tsvector(ARRAY['common', 'w' || abs(hashint4(g) % 100000)]) FROM generate_series(1, $rows) g;
		CREATE INDEX ON searched USING gin (words)") for @PAIR;
	my @found = map { searches("words @@ ('w' || :n::int || '$_')::tsquery", 'id', 'SELECT generate_series(1, 99999)') } q{}, ' & common';
	push @found, searches('words @@ t', 'id', q{SELECT ('w' || generate_series(1, 99999))::tsquery});

	sql($_, 'DROP TABLE searched') for @PAIR;
	return (row('a word in 5 rows of 500,000', 'searches/s', $found[0]), row('that word, and one that is in every row', 'searches/s', $found[1]),
		row('that word, unknown to the planner', 'searches/s', $found[2]));
}

sub search_workloads
{
	my @shapes = @SHAPES;
	my @workloads;

	while (my ($name, $shape) = splice @shapes, 0, 2)
	{
		push @workloads, $name => sub { -e "$DATA/$shape->{set}.cols" ? shape_rows($shape) : () };
	}
	return (@workloads, rare => \&rare_beside_common);
}

1;
