# What the tests of keys and key stores share.
package SecureKV::Keys;

use strict;
use warnings;

use Carp;
use Cwd qw(abs_path);
use Exporter qw(import);
use File::Copy qw(copy);
use IPC::Run ();
use PostgreSQL::Test::Utils;
use SecureKV qw(key_directory);
use Test::More;
use Time::HiRes qw(sleep);

our @EXPORT_OK = qw(make_rows has_rows query said health stored erase_row archive_wal recover key_files file_key spew wait_until
  crash_at install_command set_command_mode have_swtpm start_tpm stop_tpm);
our %EXPORT_TAGS = (all => \@EXPORT_OK);

my %running_tpms;

# query(NODE, SQL [, DATABASE]) gives the output of SQL, which must succeed.
sub query
{
	my ($node, $sql, $database) = @_;
	return $node->safe_psql($database // 'postgres', "SET client_min_messages = error; $sql");
}

# said(NODE, SQL [, DATABASE]) gives the warnings and errors of SQL.
sub said
{
	my ($node, $sql, $database) = @_;
	return ($node->psql($database // 'postgres', "SET client_min_messages = warning; $sql"))[2];
}

# What securekv_health() says of keys.
sub health
{
	my ($node) = @_;
	return query($node, q{SELECT severity, problem, remedy FROM securekv_health() WHERE subject = 'key'});
}

# stored(NODE, STATE) lists the names that securekv_stored_keys has in a state.
sub stored
{
	my ($node, $state) = @_;
	my @names = split /\n/, query($node, "SELECT name FROM securekv_stored_keys WHERE state = '$state' ORDER BY 1");
	return @names;
}

# erase_row(NODE, ID [, DATABASE]) deletes a row of t and its twin, rekeys, and gives "ERASED|PENDING".
sub erase_row
{
	my ($node, $id, $database) = @_;

	return query($node, <<~"END", $database);
		DELETE FROM t WHERE id = $id; DELETE FROM twin WHERE id = $id;
		SELECT rows_erased, rows_pending FROM securekv_rekey('3min');
		END
}

# archive_wal(NODE) returns once all WAL so far is in the archive.
sub archive_wal
{
	my ($node) = @_;
	my $segment = query($node, q{SELECT pg_walfile_name(pg_create_restore_point('end'))});

	query($node, 'SELECT pg_switch_wal()');
	wait_until(sub { -e $node->archive_dir . "/$segment" }) or croak 'nothing is archived';
	return;
}

# recover(COPY, NODE [, POINT]) has a copy replay a node's archive, to a named point or to its end.
sub recover
{
	my ($copy, $node, $point) = @_;

	$copy->enable_restoring($node, 0);
	$copy->append_conf('postgresql.conf', "recovery_target_name = '$point'\nrecovery_target_action = promote") if $point;
	$copy->start;
	wait_until(sub { query($copy, 'SELECT pg_is_in_recovery()') eq 'f' }) or croak 'the recovery did not end';
	return;
}

# make_rows(NODE [, DATABASE]) creates the table t, and its heap twin.
sub make_rows
{
	my ($node, $database) = @_;

	return query($node, <<~'END', $database);
		CREATE TABLE twin AS SELECT i AS id, md5(i::text) AS v FROM generate_series(1, 500) i;
		CREATE TABLE t (id int PRIMARY KEY, v text) USING securekv WITH (codec = none);
		INSERT INTO t TABLE twin;
		END
}

# has_rows(NODE, NAME [, DATABASE]) tests that t equals its twin, by a scan and by its index.
sub has_rows
{
	my ($node, $name, $database) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)

	my (undef, $output, $errors) = $node->psql($database // 'postgres', <<~'END');
		SELECT array(SELECT t::text FROM t ORDER BY id + 0) = array(SELECT twin::text FROM twin ORDER BY id)
			AND EXISTS (SELECT FROM t WHERE id = 250)
		END
	return is($output . $errors, 't', $name);
}

# key_files(NODE or DIRECTORY [, OID]) lists the key files, of one database or all.
sub key_files
{
	my ($where, $oid) = @_;
	my @files = glob((ref $where ? key_directory($where) : $where) . '/*-' . ($oid // q{*}) . '-*.key');
	return @files;
}

# The key in a file of the store "file", where doc/format.md says it is.
sub file_key
{
	my ($path) = @_;
	return substr slurp_file($path), 8608, 32;
}

# spew(PATH, BYTES) replaces a file's contents.
sub spew
{
	my ($path, $bytes) = @_;

	open my $file, '>:raw', $path or croak "cannot open $path: $!";
	print {$file} $bytes;
	close $file or croak "cannot write $path: $!";
	return;
}

# wait_until(CONDITION) is true once the condition holds, or false at the time limit of tests.
sub wait_until
{
	my ($condition) = @_;

	for (1 .. 50 * $PostgreSQL::Test::Utils::timeout_default)    ## no critic (ProhibitPackageVars)
	{
		return 1 if $condition->();
		sleep 0.02;
	}
	return 0;
}

# crash_at(NODE, POINT, SQL [, DATABASE]) kills the server at a fault point within SQL, and starts
# it again.
sub crash_at
{
	my ($node, $point, $sql, $database) = @_;
	my ($status) = $node->psql($database // 'postgres', "SET securekv.fault = '$point:crash'; $sql");

	croak "$sql did not reach $point" if $status != 2;
	wait_until(sub { !-e $node->data_dir . '/postmaster.pid' }) or croak 'the server did not stop';
	$node->stop('immediate', fail_ok => 1);
	$node->start;
	return;
}

# install_command(DIRECTORY) makes a program that is the documented example, except that it
# misbehaves as set_command_mode() says and logs its calls to DIRECTORY/calls.  Returns its path.
sub install_command
{
	my ($directory) = @_;

	mkdir $directory and mkdir "$directory/shares" or croak "cannot make $directory: $!";
	copy('doc/key-command.sh', "$directory/example") or croak "cannot copy the example: $!";
	spew("$directory/program", <<~'END');
		#!/bin/sh
		here=$(dirname "$0")
		echo "$*" >>"$here/calls"
		case $(cat "$here/mode"):$1 in
		dead:* | full:put | blind:list) exit 1 ;;
		frozen:*) exec sleep 600 ;;
		killed:*) kill -KILL $$ ;;
		endless:get) exec yes ;;
		short:get) echo 00ff ;;
		wrong:get) printf '%064d\n' 7 ;;
		crlf:get) printf '%s\r\n' "$("$here/example" "$@")" ;;
		bare:get) printf '%s' "$("$here/example" "$@" | tr a-f A-F)" ;;
		*) exec "$here/example" "$@" ;;
		esac
		END
	chmod 0700, "$directory/example", "$directory/program";
	set_command_mode($directory, 'normal');
	return abs_path("$directory/program");
}

sub set_command_mode
{
	my ($directory, $mode) = @_;

	spew("$directory/mode.new", $mode);
	rename "$directory/mode.new", "$directory/mode" or croak "cannot set the mode: $!";
	return;
}

sub have_swtpm
{
	return scalar grep { -x "$_/swtpm" } split /:/, $ENV{PATH};
}

# start_tpm(DIRECTORY) runs a software TPM with its state and its socket, tpm.sock, in a directory
# with a short path.  It logs what crosses its bus to DIRECTORY/bus.  Returns its process id.
sub start_tpm
{
	my ($directory) = @_;

	unlink "$directory/pid", "$directory/tpm.sock", "$directory/tpm.sock.ctrl";
	$running_tpms{$directory} = IPC::Run::start(
		[
			qw(swtpm socket --tpm2 --flags), 'not-need-init,startup-clear',
			'--tpmstate', "dir=$directory",
			'--server', "type=unixio,path=$directory/tpm.sock",
			'--ctrl', "type=unixio,path=$directory/tpm.sock.ctrl",
			'--log', "file=$directory/bus,level=20",
			'--pid', "file=$directory/pid"
		]);
	wait_until(sub { -s "$directory/pid" && -S "$directory/tpm.sock" }) or croak 'swtpm did not start';
	return int slurp_file("$directory/pid");
}

sub stop_tpm
{
	my ($directory) = @_;
	my $tpm = delete $running_tpms{$directory};

	$tpm->signal('KILL');
	$tpm->finish;
	return;
}

END
{
	local $? = $?;
	stop_tpm($_) for keys %running_tpms;
}

1;
