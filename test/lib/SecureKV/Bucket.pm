# What the object stores of tests share: SecureKV::Swift, the real one, and SecureKV::Store, the mock.
package SecureKV::Bucket;

use strict;
use warnings;

use Carp;
use Exporter qw(import);
use File::Temp qw(tempdir);
use Time::HiRes qw(sleep time);

our @EXPORT_OK = qw(read_file write_file wait_until declare_probes);

sub read_file
{
	my ($path) = @_;

	open my $file, '<:raw', $path or return;
	my $bytes = do { local $/ = undef; <$file> };
	close $file or croak "cannot read $path: $!";
	return $bytes;
}

# write_file(PATH, BYTES) replaces a file in one step.
sub write_file
{
	my ($path, $bytes) = @_;
	my $draft = $path =~ s{[^/]+$}{.draft$$}r;

	open my $file, '>:raw', $draft or croak "cannot write $path: $!";
	chmod 0600, $draft;
	print {$file} $bytes;
	close $file and rename $draft, $path or croak "cannot write $path: $!";
	return;
}

# wait_until(WHAT, CONDITION) dies if the condition has not held for five minutes.
sub wait_until
{
	my ($what, $condition) = @_;
	my $deadline = time + 300;

	until ($condition->())
	{
		croak "timed out waiting for $what" if time > $deadline;
		sleep 0.05;
	}
	return;
}

# Declares the functions of src/s3/probe.c on a node.
sub declare_probes
{
	my ($node) = @_;
	my %probes = (
		put => '(text, text, bytea) RETURNS bool',
		get => '(text, text, start int, len int, parts int = 1) RETURNS bytea',
		delete => '(text, text) RETURNS text',
		list => '(text, text) RETURNS text',
		usage => '() RETURNS text');

	$node->safe_psql('postgres', join q{},
		map { "CREATE FUNCTION s3_$_$probes{$_} LANGUAGE c STRICT AS 'securekv', 'securekv_probe_$_';" }
		  keys %probes);
	return;
}

# The options of every store: name (cold), prefix (some/prefix), and directory (a temporary one).
sub new
{
	my ($class, %options) = @_;
	my $self = bless { name => 'cold', prefix => 'some/prefix', owner => $$, %options }, $class;

	$self->{directory} //= tempdir('store-XXXXXX', TMPDIR => 1, CLEANUP => 1);
	return $self;
}

sub directory
{
	my ($self) = @_;
	return $self->{directory};
}

# The address for securekv.object_stores.
sub address
{
	my ($self) = @_;
	return "$self->{endpoint}/bucket/$self->{prefix}";
}

sub credentials_file
{
	my ($self) = @_;
	return "$self->{directory}/credentials";
}

# The lines of postgresql.conf that let a server use this store.
sub conf
{
	my ($self) = @_;
	return sprintf "securekv.object_stores = '%s = %s'\nsecurekv.object_credentials = '%s'\n",
	  $self->{name}, $self->address, $self->credentials_file;
}

sub DESTROY
{
	my ($self) = @_;

	local ($?, $!, $@) = (0, 0, q{});
	$self->stop if $self->{owner} == $$;
	return;
}

1;
