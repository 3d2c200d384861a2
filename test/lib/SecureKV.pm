# What the TAP tests share.  Nodes are PostgreSQL::Test::Cluster objects.
package SecureKV;

use strict;
use warnings;

use Carp;
use Exporter qw(import);
use File::Find;
use File::Path qw(remove_tree);
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

our @EXPORT_OK = qw(new_node copy_node key_directory copy_directory crash_and_restart
  same_rows same_result sql_error fails_like files_with files_under_with data_sets load_data_set);
our %EXPORT_TAGS = (all => \@EXPORT_OK);

# Every cluster here has this superuser, whoever runs the tests.
$ENV{PGUSER} = 'postgres';    ## no critic (RequireLocalizedPunctuationVars)

# PostgreSQL's modules send STDERR to a log file; show why a test died on the terminal too.
$SIG{__DIE__} = sub {    ## no critic (RequireLocalizedPunctuationVars)
	diag("died: $_[0]") if defined $^S && !$^S;
};

# new_node(NAME, OPTION => VALUE, ...) starts a new server that has the extension in "postgres".
# It allows streaming, and keeps its WAL so that files_with() sees all of it.  Autovacuum is off
# unless a test turns it on, since its locks and snapshots come at times that no test chooses.
#   conf => TEXT         more of postgresql.conf
#   has_archiving => 1   archive to $node->archive_dir
#   checksums => 0       no data checksums, which initdb turns on from PostgreSQL 18
#   extension => 0       do not create the extension
#   start => 0           do not start it either
sub new_node
{
	my ($name, %options) = @_;
	my $node = _node_from($name, $ENV{SKV_TEMPLATE});

	$node->append_conf('postgresql.conf', <<~'END');
		autovacuum = off
		restart_after_crash = off
		log_line_prefix = '%m [%p] %q%a '
		wal_keep_size = 1GB
		wal_retrieve_retry_interval = 100ms
		END
	_enable_archiving($node) if $options{has_archiving};
	system_or_bail(qw(pg_checksums --disable --no-sync), $node->data_dir)
	  if !($options{checksums} // 1) && $node->pg_version >= 18;
	_configure_and_start($node, %options);
	$node->safe_psql('postgres', 'CREATE EXTENSION securekv')
	  if ($options{start} // 1) && ($options{extension} // 1);
	return $node;
}

# copy_node(NODE, NAME, OPTION => VALUE, ...) makes a stopped copy of a node: a base backup if the
# node runs, else a copy of its files.
#   keys => 0        do not give it a copy of the key directory
#   standby => 1     make it a streaming standby of the node
#   conf => TEXT, start => 1
sub copy_node
{
	my ($source, $name, %options) = @_;
	my $running = -e $source->data_dir . '/postmaster.pid';

	$source->backup($name) if $running;
	my $node = _node_from($name, $running ? $source->backup_dir . "/$name" : $source->data_dir);
	$node->append_conf('postgresql.conf', 'archive_mode = off');
	copy_directory(key_directory($source), key_directory($node))
	  if ($options{keys} // 1) && -d key_directory($source);
	$node->enable_streaming($source) if $options{standby};
	return _configure_and_start($node, start => 0, %options);
}

sub _node_from
{
	my ($name, $directory) = @_;
	my $node = PostgreSQL::Test::Cluster->new($name);

	mkdir $_ or croak "cannot make $_: $!" for $node->backup_dir, $node->archive_dir;
	copy_directory($directory, $node->data_dir);
	chmod 0700, $node->data_dir;
	$node->append_conf('postgresql.conf',
		sprintf "port = %d\nunix_socket_directories = '%s'", $node->port, $node->host);
	return $node;
}

# A segment gets its name only once it is whole: tests wait for that name, and recover from a live archive.
sub _enable_archiving
{
	my ($node) = @_;
	my ($draft, $archive) = ($node->basedir . '/segment', $node->archive_dir);

	$node->append_conf('postgresql.conf', <<~"END");
		archive_mode = on
		archive_command = 'cp "%p" "$draft" && mv "$draft" "$archive/%f"'
		END
	return;
}

sub _configure_and_start
{
	my ($node, %options) = @_;

	$node->append_conf('postgresql.conf', $options{conf}) if defined $options{conf};
	$node->start if $options{start} // 1;
	return $node;
}

# Where a node's file store lives by default.
sub key_directory
{
	my ($node) = @_;
	return $node->data_dir . '.keys';
}

# copy_directory(FROM, TO) replaces TO by a copy of FROM, with its modes.
sub copy_directory
{
	my ($from, $to) = @_;

	remove_tree($to);
	system_or_bail('cp', '-a', $from, $to);
	return;
}

# Stops a node with no checkpoint, and starts it through crash recovery.
sub crash_and_restart
{
	my ($node) = @_;

	$node->stop('immediate');
	$node->start;
	return;
}

# same_rows(NODE, TABLE, TWIN, NAME) tests that two tables hold the same rows, and at least one.
sub same_rows
{
	my ($node, $table, $twin, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)

	my $found = $node->safe_psql('postgres', <<~"END");
		WITH ours AS MATERIALIZED (SELECT ROW(r.*)::text FROM $table r),
			twin AS MATERIALIZED (SELECT ROW(r.*)::text FROM $twin r)
		SELECT format('%s extra, %s missing, twin has rows: %s',
			(SELECT count(*) FROM (TABLE ours EXCEPT ALL TABLE twin) d),
			(SELECT count(*) FROM (TABLE twin EXCEPT ALL TABLE ours) d), EXISTS (TABLE twin))
		END
	return is($found, '0 extra, 0 missing, twin has rows: t', $name);
}

# same_result(NODE, SQL, TABLE, TWIN, NAME) runs SQL with each table in place of "%t", and tests
# that both succeed with the same output.
sub same_result
{
	my ($node, $sql, $table, $twin, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)

	my ($got, $expected) = map { $node->safe_psql('postgres', $sql =~ s/%t/$_/gr) } $table, $twin;
	return is($got, $expected, $name // $sql);
}

# sql_error(NODE, SQL [, DATABASE]) gives all that psql said of a failure, or '' on success.
sub sql_error
{
	my ($node, $sql, $database) = @_;
	my ($status, undef, $errors) = $node->psql($database // 'postgres', $sql);
	return $status == 0 ? q{} : $errors;
}

# fails_like(NODE, SQL, PATTERN, NAME) tests that SQL fails with a matching message.
sub fails_like
{
	my ($node, $sql, $pattern, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)

	return like(sql_error($node, $sql), $pattern, $name // $sql);
}

# files_with(NODE, BYTES...) lists the data files, WAL segments and archived segments that hold any
# of the byte strings.  A running node makes a checkpoint first.
sub files_with
{
	my ($node, @values) = @_;

	$node->safe_psql('postgres', 'CHECKPOINT') if -e $node->data_dir . '/postmaster.pid';
	my @found = map { files_under_with($_, @values) } grep { -d } $node->data_dir, $node->archive_dir;
	return @found;
}

# files_under_with(DIRECTORY, BYTES...) is the same for any directory; it follows links.
sub files_under_with
{
	my ($directory, @values) = @_;
	my @found;

	my $search = sub {
		return if !-f;
		my $path = $_;
		my $bytes = eval { slurp_file($path) };
		croak $@ if !defined $bytes && -e $path;
		push @found, $path if defined $bytes && grep { index($bytes, $_) >= 0 } @values;
	};
	find({ wanted => $search, no_chdir => 1, follow_fast => 1, follow_skip => 2 }, $directory);
	@found = sort @found;
	return @found;
}

# The names of the public data sets in ../shared/data; none if they are absent.
sub data_sets
{
	return map { m{([^/]+)[.]cols$} } glob '../shared/data/*.cols';
}

# load_data_set(NODE, SET, TABLE, CLAUSES) creates a table, with clauses such as "USING securekv",
# and copies a data set into it.
sub load_data_set
{
	my ($node, $data_set, $table, $clauses) = @_;
	my $columns = slurp_file("../shared/data/$data_set.cols");

	$node->safe_psql('postgres', <<~"END");
		CREATE TABLE $table ($columns) $clauses;
		\\copy $table FROM PROGRAM 'zstd -dc ../shared/data/$data_set.csv.zst' CSV HEADER
		END
	return;
}

1;
