# Checks every state of test/model/keys.pml with spin, and that the check finds the faults it should.
use strict;
use warnings;

use File::Copy qw(copy);
use PostgreSQL::Test::Utils;
use Test::More;

my $place = PostgreSQL::Test::Utils::tempdir_short();
copy('test/model/keys.pml', $place) or BAIL_OUT("cannot copy the model: $!");
chdir $place or BAIL_OUT("cannot enter $place: $!");

# Gives the assertion that fails, or 'none' after a complete search.
sub violation
{
	my ($optimise, %setup) = @_;

	%setup = (REKEYS => 1, MOVES => 0, DROPS => 0, COPIES => 0, %setup);
	system_or_bail('spin', (map { "-D$_=$setup{$_}" } sort keys %setup), '-a', 'keys.pml');
	system_or_bail('gcc', "-O$optimise", qw(-w -DSAFETY -DNOREDUCE -o pan pan.c));
	my ($output) = run_command([qw(./pan -m10000 -n -w22)]);
	note $output;
	if (my ($assertion) = $output =~ /assertion violated (\S+)/) { return $assertion }
	return $output =~ /errors: 0/ && $output !~ /not completed|too small/ ? 'none' : $output;
}

is(violation(1, REKEYS => 2, MOVES => 1), 'none', 'two rekeys and a move, with crashes, from every backup');
is(violation(1, MOVES => 1, DROPS => 1, COPIES => 1), 'none', 'a rekey, a move and a drop, with a second server');
is(violation(0, REKEYS => 2, DROPS => 1, COPIES => 1, LISTS => 1), 'none', 'two rekeys, in a store that lists its shares');

like(violation(0, OLD_ORDER => 1), qr/key_is_reachable/, 'destroying a share before the next can be found loses the key');
like(violation(0, COPIES => 1, CLAIM_DESTROYS => 1), qr/key_is_reachable/, 'so does a claim that destroys');
like(violation(0, DROPS => 1, NO_GRACE => 1), qr/key_is_reachable/, 'and a drop with no grace');
like(violation(0, COPIES => 1, FORGETS => 1), qr/erasure_is_true/, q{forgetting another server's shares reports a false erasure});

chdir q{/} or BAIL_OUT("cannot leave $place: $!");
done_testing();
