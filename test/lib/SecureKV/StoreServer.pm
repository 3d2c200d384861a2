# The server behind SecureKV::Store: a process for each connection, with all state in files.
package SecureKV::StoreServer;

use strict;
use warnings;

use Carp;
use Digest::SHA qw(hmac_sha256 hmac_sha256_hex sha256_base64 sha256_hex);
use Fcntl qw(:flock);
use File::Basename qw(basename);
use IO::Select;
use IO::Socket::INET;
use JSON::PP qw(decode_json);
use SecureKV::Bucket qw(read_file write_file);
use Socket qw(IPPROTO_TCP TCP_NODELAY);
use Time::HiRes qw(sleep);

my ($settings, $directory, $client, $puts);

# Prints its port, and serves until it is told to end or its standard input does.
sub serve
{
	($directory) = @_;
	$settings = decode_json(read_file("$directory/settings"));
	require IO::Socket::SSL if $settings->{certificate};
	my $listener = IO::Socket::INET->new(LocalAddr => '127.0.0.1', Listen => 128) or croak "cannot listen: $!";

	setpgrp;
	local @SIG{qw(CHLD PIPE TERM)} = ('IGNORE', 'IGNORE', sub { kill 'KILL', -getpgrp });
	syswrite STDOUT, $listener->sockport . "\n";
	while (!grep { $_ != $listener } IO::Select->new($listener, \*STDIN)->can_read)
	{
		$client = $listener->accept or next;
		exit converse() if !(fork // croak "cannot fork: $!");
		close $client;
	}
	kill 'KILL', -getpgrp;
	return;
}

sub converse
{
	$client->setsockopt(IPPROTO_TCP, TCP_NODELAY, 1);
	return 0
	  if $settings->{certificate}
	  && !IO::Socket::SSL->start_SSL($client, SSL_server => 1,
		map { $_ => $settings->{certificate} } qw(SSL_cert_file SSL_key_file));
	while (my $request = read_request())
	{
		append('requests', join(q{ }, $request->{action}, $request->{key}, @{ $request->{range} } ? join q{-}, @{ $request->{range} } : ()) . "\n");
		answer($request, fault_for($request)) or last;
	}
	return 0;
}

# Appends to a file, and gives its new size.
sub append
{
	my ($name, $text) = @_;

	open my $file, '>>', $name =~ m{^/} ? $name : "$directory/$name" or croak "cannot append: $!";
	flock $file, LOCK_EX;
	syswrite $file, $text;
	my $size = -s $file;
	close $file or croak "cannot append: $!";
	return $size;
}

sub read_request
{
	my %request = (body => q{});
	my $line = <$client> // return;

	@request{qw(method path query)} = $line =~ /^(\w+) ([^? ]+)[?]?(\S*)/ or return;
	while (($line = <$client> // return) =~ /^([^:]+):\s*(.*?)\s*$/)
	{
		$request{headers}{ lc $1 } = $2;
	}
	print {$client} "HTTP/1.1 100 Continue\r\n\r\n" if $request{headers}{expect};
	while ((my $missing = ($request{headers}{'content-length'} // 0) - length $request{body}) > 0)
	{
		read $client, $request{body}, $missing, length $request{body} or return;
	}

	@request{qw(bucket key)} = $request{path} =~ m{^/([^/]*)/?(.*)};
	$request{action} = $request{key} eq q{} ? 'LIST' : $request{method};
	$request{range} = [ ($request{headers}{range} // q{}) =~ /^bytes=(\d+)-(\d+)$/ ];
	$request{file} = "$directory/objects/" . $request{key} =~ tr{/}{%}r;
	return \%request;
}

sub fault_for
{
	my ($request) = @_;
	my $fault = decode_json(read_file("$directory/fault") // '{}');

	return { kind => q{} } if !$fault->{kind} || ($fault->{method} // $request->{action}) ne $request->{action};
	my $hit = append($fault->{hits}, q{.}) - ($fault->{after} // 0);
	return $hit > 0 && $hit <= ($fault->{times} // $hit) ? $fault : { kind => q{} };
}

sub still_armed
{
	my ($fault) = @_;

	sleep 0.02;
	return (decode_json(read_file("$directory/fault") // '{}')->{hits} // q{}) eq $fault->{hits};
}

# What AWS's Signature Version 4 makes of a request, given the scope and headers that it claims.
sub signature
{
	my ($request, $scope, $signed) = @_;
	my $headers = $request->{headers};
	my $canonical = join "\n", @$request{qw(method path)}, join(q{&}, sort split /&/, $request->{query}),
	  (map { "$_:" . ($headers->{$_} // q{}) } split /;/, $signed), q{}, $signed, sha256_hex($request->{body});
	my $key = "AWS4$settings->{secret}";

	$key = hmac_sha256($_, $key) for split m{/}, $scope;
	return hmac_sha256_hex(join("\n", 'AWS4-HMAC-SHA256', $headers->{'x-amz-date'}, $scope, sha256_hex($canonical)), $key);
}

# The status and code with which S3 would refuse a request.
sub objection
{
	my ($request) = @_;
	my $headers = $request->{headers};
	my %claim = ($headers->{authorization} // q{}) =~ /(\w+)=([^, ]+)/g;
	my ($key_id, $scope) = split m{/}, $claim{Credential} // q{/}, 2;
	my %signed = map { $_ => 1 } split /;/, $claim{SignedHeaders} // q{};

	return (403, 'InvalidAccessKeyId') if $key_id ne $settings->{key_id};
	return (400, 'AuthorizationHeaderMalformed') if $scope !~ m{^\d{8}/\Q$settings->{region}\E/s3/aws4_request$};
	return (400, 'InvalidToken') if ($headers->{'x-amz-security-token'} // q{}) ne ($settings->{token} // q{});
	return (403, 'AccessDenied') if grep { /^(?:host$|x-amz-)/ && !$signed{$_} } keys %$headers;
	return (403, 'SignatureDoesNotMatch') if $claim{Signature} ne signature($request, $scope, $claim{SignedHeaders});
	return (404, 'NoSuchBucket') if $request->{bucket} ne 'bucket';
	return (400, 'BadDigest')
	  if $request->{method} eq 'PUT' && ($headers->{'x-amz-checksum-sha256'} // q{}) ne sha256_base64($request->{body}) . q{=};
	return;
}

# Like S3's, a complaint quotes the request's credentials.
sub complaint
{
	my ($request, $status, $code) = @_;
	my $quoted = join q{ }, map { $request->{headers}{$_} // q{} } qw(authorization x-amz-security-token);

	return ($status, "<Error><Code>$code</Code><Message>$quoted</Message></Error>");
}

sub altered
{
	my ($bytes) = @_;
	return $bytes ^ substr +("\1" . "\0" x 63) x (length($bytes) / 64 + 1), 0, length $bytes;
}

sub put_object
{
	my ($request, $kind) = @_;
	my $body = $kind eq 'altered' ? altered($request->{body}) : $request->{body};

	return (200, q{}) if $kind eq 'lost';
	write_file($_, $body) for $request->{file}, "$directory/versions/" . basename($request->{file}) . ".$$." . ++$puts;
	return (200, q{});
}

sub stale_file
{
	my ($request) = @_;
	my $present = read_file($request->{file});
	my ($other) = grep { read_file($_) ne $present } sort { -s $b <=> -s $a } glob "$directory/versions/*";

	return $other // croak 'no other version is there to be stale';
}

sub get_object
{
	my ($request, $kind) = @_;
	my ($from, $to) = @{ $request->{range} };

	return complaint($request, 404, 'NoSuchKey') if $kind eq 'missing' || !-e $request->{file};
	my $path = $kind eq 'stale' ? stale_file($request) : $request->{file};
	return (200, read_file($path)) if $kind eq 'whole' || !defined $from;
	return complaint($request, 416, 'InvalidRange') if $from >= -s $path;

	open my $file, '<:raw', $path or croak "cannot read $path: $!";
	seek $file, $from, 0;
	read $file, my $bytes, ($to - $from + 1) / ($kind eq 'short' ? 2 : 1);
	close $file or croak "cannot read $path: $!";
	return (206, $kind eq 'altered' ? altered($bytes) : $bytes);
}

sub delete_object
{
	my ($request) = @_;

	unlink $request->{file};
	return (204, q{});
}

sub list_objects
{
	my ($request) = @_;
	my %query = map { s/%(..)/chr hex $1/ger } $request->{query} =~ /([^&=]+)=([^&]*)/g;
	my $after = ($query{'continuation-token'} // q{}) =~ s/^\+=//r;
	my %sizes = map { basename($_) =~ tr{%}{/}r => -s || 0 } glob "$directory/objects/*";
	my @rest = grep { index($_, $query{prefix}) == 0 && $_ gt $after } sort keys %sizes;
	my @page = splice @rest, 0, $settings->{page};

	return (200, join q{}, '<ListBucketResult><IsTruncated>', @rest ? 'true' : 'false', '</IsTruncated>',
		@rest ? "<NextContinuationToken>+=$page[-1]</NextContinuationToken>" : (),
		(map { "<Contents><Key>$_</Key><Size>$sizes{$_}</Size></Contents>" } @page), '</ListBucketResult>');
}

# False if the connection is to be closed.
sub answer
{
	my ($request, $fault) = @_;
	my $kind = $fault->{kind};
	my %actions = (PUT => \&put_object, GET => \&get_object, DELETE => \&delete_object, LIST => \&list_objects);

	return 0 if $kind eq 'drop';
	1 while $kind eq 'hang' && still_armed($fault);
	my @objection = $kind =~ /^\d+$/ ? ($kind, $fault->{code} // 'Unheard') : objection($request);
	my ($status, $body) = @objection ? complaint($request, @objection) : $actions{ $request->{action} }->($request, $kind);

	printf {$client} "HTTP/1.1 %d Status\r\nContent-Length: %d\r\n%s\r\n", $status, length $body,
	  $fault->{location} ? "Location: $fault->{location}\r\n" : q{};
	print {$client} substr $body, 0, 1, q{} while $kind eq 'drip' && $body ne q{} && still_armed($fault);
	print {$client} $kind eq 'cut' ? substr $body, 0, length($body) / 2 : $body;
	return $kind ne 'cut';
}

1;
