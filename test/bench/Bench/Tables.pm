# The benchmark's rows, and the three ways of keeping them.
package Bench::Tables;

use strict;
use warnings;

use Exporter qw(import);

use Bench::Measure qw(%option);
use Bench::Servers qw(:all);

our @EXPORT_OK = qw(make_lines source create load_statement loaded drop encrypted decrypted);
our %EXPORT_TAGS = (all => \@EXPORT_OK);

my $KEY = q{'\x000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f'::bytea};
my $COLUMNS = 'ts timestamptz, visitor int, line text';
my (%sources, %loaded);

# Log lines of visits: a client asks for a page, and then for some of the things on it.
sub generate_lines
{
	sql('heap', <<'END');
SELECT setseed(0.5);
CREATE TABLE words AS SELECT n, substr(translate(md5(n::text), '0123456789', 'eioustrnlm'), 1, 4 + n % 7) AS word
	FROM generate_series(0, 499) n;
CREATE FUNCTION word() RETURNS text VOLATILE LANGUAGE sql
	AS 'SELECT word FROM words WHERE n = (SELECT floor(500 * random() ^ 3))';
CREATE TABLE agents AS SELECT n, format('Mozilla/5.0 (%s; %s %s.%s; rv:%s.0) AppleWebKit/537.36 (KHTML, like Gecko) %s/%s.0.%s.%s Safari/537.36',
		initcap(word()), initcap(word()), n % 11, n % 3, 20 + n % 17, initcap(word()), 28 + n % 9, 1500 + n * 7, n) AS agent
	FROM generate_series(0, 199) n;
CREATE TABLE visits AS SELECT v, inet '10.0.0.0' + floor(random() * 16000000)::int AS client,
		word() || '/' || word() || '-' || word() AS page, floor(200 * random() ^ 3) AS n, 1 + floor(24 * random() ^ 3)::int AS hits
	FROM generate_series(1, 1500) v;
INSERT INTO lines (line) SELECT format('%s - - [%s +0000] "GET /%s/%s.png HTTP/1.1" 200 %s "http://example.com/%s/" "%s"',
		host(client), to_char(timestamp '2025-05-17' + (v * 20 + hit) * interval '1 s', 'DD/Mon/YYYY:HH24:MI:SS'),
		page, word(), floor(200000 * random() ^ 4), page, agent)
	FROM (SELECT * FROM visits JOIN agents USING (n), generate_series(1, hits) hit ORDER BY v, hit) requests;
END
	return;
}

# Fills the table `lines`, from a CSV file whose last of three columns is the text, or else by generating.
sub make_lines
{
	my ($file) = @_;

	sql($_, 'CREATE EXTENSION securekv') for qw(securekv logical);
	sql('pgcrypto', 'CREATE EXTENSION pgcrypto; CREATE EXTENSION file_fdw; CREATE SERVER files FOREIGN DATA WRAPPER file_fdw');
	sql('heap', 'CREATE TABLE lines (n int GENERATED ALWAYS AS IDENTITY, a text, b text, line text)');
	return generate_lines() if $file eq '';
	run(client('heap', qw(psql -Xq -c), 'COPY lines (a, b, line) FROM STDIN (FORMAT csv, HEADER)'),
		run([ qw(zstd -dcf --), $file ]));
	return;
}

# A file of rows for COPY, with the lines repeated as often as it takes: in key order, shuffled, or with UUID keys.
sub source
{
	my ($order, $rows) = @_;
	my $id = $order eq 'uuid' ? 'md5(id::text)::uuid' : 'id';
	my $by = $order eq 'random' ? 'hashint8(id)' : 'g.id';

	$rows //= $option{rows};
	return $sources{"$order$rows"} //= do
	{
		my $file = "$ENV{SKV_SANDBOX}/tmp/$order$rows";

		sql('heap', "SET work_mem = '1GB';
			COPY (SELECT $id, timestamptz '2025-01-01' + (id + hashint8(id) % 30) * interval '1 s',
					abs(hashint8(-id) % $rows), line
				FROM generate_series(1, int8 '$rows') g(id) JOIN lines ON n = 1 + id % (SELECT count(*) FROM lines)
				ORDER BY $by) TO '$file'");
		$file;
	};
}

sub encrypted
{
	my ($iv, $ts, $visitor, $line) = @_;

	return "encrypt_iv(timestamptz_send($ts) || int4send($visitor) || textsend($line), $KEY, $iv, 'aes')";
}

sub decrypted
{
	return "decrypt_iv(body, $KEY, iv, 'aes')";
}

# pgcrypto's side keeps its key in plaintext, as it must to have an index on it.
sub create
{
	my ($side, $name, %how) = @_;
	my $columns = 'id ' . ($how{key} // 'bigint') . ' PRIMARY KEY, ' . ($side eq 'pgcrypto' ? 'iv bytea, body bytea' : $COLUMNS);
	my $with = join ', ', ($how{append} ? 'mode = append' : ()), ($how{logical} || $side eq 'logical' ? 'logical = on' : ());
	my $storage = $side =~ /^(?:securekv|logical)$/ && !$how{heap} ? 'USING securekv' . ($with && " WITH ($with)") : '';
	my $parts = $how{partitions} or return sql($side, "CREATE TABLE $name ($columns) $storage");

	return sql($side, "CREATE TABLE $name ($columns) PARTITION BY HASH (id);" . join '', map {
		"CREATE TABLE ${name}_$_ PARTITION OF $name FOR VALUES WITH (MODULUS $parts, REMAINDER $_) $storage;"
	} 0 .. $parts - 1);
}

sub load_statement
{
	my ($side, $name, $file) = @_;

	return "COPY $name FROM '$file'" if $side ne 'pgcrypto';
	sql($side, "DROP FOREIGN TABLE IF EXISTS incoming;
		CREATE FOREIGN TABLE incoming (id bigint, $COLUMNS) SERVER files OPTIONS (filename '$file')");
	return "INSERT INTO $name SELECT id, iv, " . encrypted(qw(iv ts visitor line))
	  . ' FROM (SELECT *, gen_random_bytes(16) AS iv FROM incoming) r';
}

# Gives back the name of a table, which it loads, vacuums and analyzes on first use.  VACUUM
# marks no page as all-visible until the load's commit has been flushed.
sub loaded
{
	my ($side, $name, %how) = @_;

	return $name if $loaded{$side}{$name}++;
	create($side, $name, %how);
	sql($side, load_statement($side, $name, source($how{order} // 'ordered', $how{rows})));
	sql($side, "CREATE INDEX ON $name (visitor)") if $how{secondary};
	sql($side, "CHECKPOINT; VACUUM ANALYZE $name; CHECKPOINT");
	return $name;
}

sub drop
{
	my ($name, @sides) = @_;

	for my $side (@sides)
	{
		delete $loaded{$side}{$name};
		sql($side, "DROP TABLE $name");
	}
	return;
}

1;
