# The reference lacks no function, view, option, setting or error, and \df+ describes each function.
use strict;
use warnings;

use SecureKV qw(:all);
use SecureKV::Messages qw(reference_with_messages read_file);
use Test::More;

my $node = new_node('reference');
my $reference = read_file('doc/reference.md');
my ($manual) = split /^## Errors/m, $reference;

sub rows
{
	my ($sql) = @_;
	return map { [ split /[|]/, $_, -1 ] } split /\n/, $node->safe_psql('postgres', $sql);
}

# What is missing of a name and its arguments or columns, from the table rows that start with it.
sub missing
{
	my ($name, @parts) = @_;
	my $entry = join q{ }, $manual =~ /^[|] `\Q$name\E[`(].*/mg;

	return $manual =~ /`\Q$name\E`/ ? () : $name if $entry eq q{};
	return map { "$name.$_" } grep { $entry !~ /\b\Q$_\E\b/ } @parts;
}

my @objects = rows(<<~'END');
	SELECT proname, obj_description(oid, 'pg_proc'), array_to_string(proargnames, '|')
	FROM pg_proc WHERE pronamespace = 'public'::regnamespace
	UNION ALL
	SELECT relname, obj_description(c.oid, 'pg_class'), string_agg(attname, '|')
	FROM pg_class c JOIN pg_attribute ON attrelid = c.oid AND attnum > 0
	WHERE relnamespace = 'public'::regnamespace AND relkind <> 'i' GROUP BY c.oid
	END
my @public = grep { $_->[1] !~ /^(?:internal|handler)/ } @objects;
my @settings = map { $_->[0] } rows(q{SELECT name FROM pg_settings WHERE name ~ '^securekv[.]'});
my @options = map { lc }
  read_file('src/table/option_syntax.c') =~ /^\t[{](?:SKV_OPTION_|")(\w+)"?,/mg;

ok(@public > 20 && @settings > 10 && @options > 8, 'there is something to look for');
is_deeply([ map { $_->[0] } grep { $_->[1] eq q{} } @objects ], [], 'every object has a comment');
is_deeply([ map { missing($_->[0], grep { length } @{$_}[ 2 .. $#{$_} ]) } @public ],
	[], 'functions and views, with their arguments and columns');
is_deeply([ map { missing($_) } @options ], [], 'options');
is_deeply([ map { missing($_) } @settings ], [], 'settings');

my %exists = map { $_ => 1 } @settings, map { $_->[0] } @objects, rows('SELECT amname FROM pg_am');
is_deeply([ grep { !$exists{$_} } $manual =~ /`(securekv[._]\w+)/g ], [], 'it names nothing that does not exist');
ok($reference eq reference_with_messages(), 'errors; if this fails, run "make reference"');

done_testing;
