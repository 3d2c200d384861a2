# A mock of a versioned S3 bucket on the loopback address, for the faults that Swift will not produce.
# It checks signatures, and ends with its test.  SecureKV::Bucket has more methods.
package SecureKV::Store;

use strict;
use warnings;

use parent 'SecureKV::Bucket';

use Carp;
use File::Basename qw(basename dirname);
use IPC::Open2 qw(open2);
use JSON::PP qw(encode_json);
use SecureKV::Bucket qw(read_file write_file wait_until);

# new(OPTION => VALUE, ...) starts one.
#   key_id, secret, token, region   what it demands, and writes into its credentials file
#   certificate => PATH             speak TLS; the file has the key too
#   page => N                       list so many objects at a time
sub new
{
	my ($class, @options) = @_;
	my $self = $class->SUPER::new(
		key_id => 'AKIDOFTHEMOCKSTORE',
		secret => 'the/Secret+Of/The/Mock/Store',
		region => 'us-east-1',
		page => 1000,
		@options);

	mkdir "$self->{directory}/$_" for qw(objects versions);
	write_file("$self->{directory}/settings", encode_json({%$self}));
	write_file($self->credentials_file, $self->profile('default'));
	$self->heal;
	$self->{pid} = open2(my $output, $self->{lifeline}, $^X, '-I' . dirname(dirname(__FILE__)),
		'-MSecureKV::StoreServer', '-e', 'SecureKV::StoreServer::serve(@ARGV)', $self->{directory});
	my $port = <$output> // croak 'the mock store did not start';
	$self->{endpoint} = sprintf '%s://127.0.0.1:%d', $self->{certificate} ? 'https' : 'http', $port;
	return $self;
}

# A section of a credentials file that this store accepts.
sub profile
{
	my ($self, $name) = @_;

	return
		"[$name]\naws_access_key_id = $self->{key_id}\naws_secret_access_key = $self->{secret}\n"
	  . "region = $self->{region}\n"
	  . ($self->{token} ? "aws_session_token = $self->{token}\n" : q{});
}

sub stop
{
	my ($self) = @_;
	my $pid = delete $self->{pid} // return;

	kill 'TERM', $pid;
	waitpid $pid, 0;
	return;
}

# fault(KIND, OPTION => VALUE, ...) spoils requests until heal() or the next fault().  The kinds:
#   500, 503, 403 ...   answer with that status; code => NAME gives S3's error code
#   drop                close the connection
#   hang                do not answer until healed
#   drip                send the body a byte at a time, slowly, until healed
#   cut                 close the connection halfway through the body
#   short               act as if the object ended halfway through the range
#   altered             flip a bit in every 64 bytes that are read or written
#   stale               give the bytes of another version or object
#   missing             deny that the object is there
#   lost                acknowledge a PUT, and store nothing
#   whole               ignore the range
# The options: method => GET, PUT, DELETE or LIST; after => N good requests; times => N;
# location => URL, for a redirect.
sub fault
{
	my ($self, $kind, %options) = @_;

	$self->{hits} = "$self->{directory}/hits" . ++$self->{faults};
	$self->{after} = $options{after} // 0;
	write_file("$self->{directory}/fault", encode_json({ kind => $kind, hits => $self->{hits}, %options }));
	return;
}

sub heal
{
	my ($self) = @_;

	unlink "$self->{directory}/fault";
	return;
}

# Waits until the fault has struck once, or so many times.
sub wait_for_fault
{
	my ($self, $times) = @_;

	wait_until('the fault', sub { (-s $self->{hits} || 0) >= $self->{after} + ($times // 1) });
	return;
}

# The requests since the last call, as "METHOD OBJECT [FIRST-LAST]".
sub requests
{
	my ($self) = @_;
	my @all = split /\n/, read_file("$self->{directory}/requests") // q{};
	my @new = @all[ ($self->{seen} // 0) .. $#all ];

	$self->{seen} = @all;
	return @new;
}

# The names of the present objects, without the prefix.
sub objects
{
	my ($self) = @_;
	my @names = sort map { basename($_) =~ tr{%}{/}r =~ s{^\Q$self->{prefix}\E/}{}r }
	  glob "$self->{directory}/objects/*";
	return @names;
}

# The file that holds an object.
sub object_file
{
	my ($self, $name) = @_;
	return "$self->{directory}/objects/" . "$self->{prefix}/$name" =~ tr{/}{%}r;
}

# A directory with a file for every version of every object that was ever put.
sub versions_dir
{
	my ($self) = @_;
	return "$self->{directory}/versions";
}

1;
