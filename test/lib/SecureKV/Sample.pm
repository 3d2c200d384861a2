# A database with one of everything, for tests that move it to another cluster.
package SecureKV::Sample;

use strict;
use warnings;

use Exporter qw(import);

our @EXPORT_OK = qw(create_sample describe_sample $MARK);

# A value that is in the rows and keys of tables that do not compress.
our $MARK = 'sample-mark';

sub create_sample
{
	my ($node) = @_;

	$node->safe_psql('postgres', <<~"END");
		SET default_table_access_method = securekv;
		CREATE TABLE people (gone int, id int PRIMARY KEY, email text UNIQUE, notes text)
			WITH (codec = none, padding = pow2, fillfactor = 90);
		INSERT INTO people SELECT 0, n * 7919 % 3001, '$MARK-' || n, repeat(md5(n::text), 1 + n / 2999 * 5000)
			FROM generate_series(1, 3000) n;
		ALTER TABLE people DROP gone, ADD since date DEFAULT '2020-01-01';
		CREATE INDEX ON people (lower(email) DESC) INCLUDE (since) WHERE id > 10;
		CREATE TABLE readings ("Device" int REFERENCES people ON DELETE CASCADE, at timestamptz, tags int[])
			PARTITION BY RANGE (at) USING securekv
			WITH (pack_key = '"Device", at', mode = append, codec = lz4, pack_size = '8 kB',
				retain = '200 years', retain_column = at, plaintext_indexes = on);
		CREATE TABLE early PARTITION OF readings FOR VALUES FROM (MINVALUE) TO ('2025-01-20');
		CREATE TABLE late PARTITION OF readings DEFAULT WITH (codec = zlib);
		ALTER TABLE readings ADD PRIMARY KEY (at);
		CREATE INDEX ON readings USING gin (tags);
		INSERT INTO readings SELECT 2 + n % 9, timestamptz '2025-01-01' + n * interval '1 hour', ARRAY[n]
			FROM generate_series(1, 1000) n;
		CREATE UNLOGGED TABLE keyless (n int, EXCLUDE (n WITH =));
		INSERT INTO keyless VALUES (3), (1), (2);
		CREATE TABLE empty (id int PRIMARY KEY);
		CREATE MATERIALIZED VIEW names WITH (pack_key = email) AS SELECT email FROM people;
		ANALYZE;
		END
	return if $node->safe_psql('postgres', q{SELECT count(*) FROM pg_am WHERE amname = 'securekv_gin'}) == 0;

	# The last row stays pending.
	$node->safe_psql('postgres', <<~"END");
		CREATE INDEX ON people USING gin (to_tsvector('simple', email)) WITH (gin_pending_list_limit = 512);
		CREATE INDEX ON people USING hash (notes);
		CREATE INDEX ON late USING securekv_brin ((tags[1]));
		ALTER TABLE people ADD EXCLUDE USING gist (int4range(id, id + 1) WITH &&);
		INSERT INTO people VALUES (5000, 'latecomer');
		REFRESH MATERIALIZED VIEW names;
		END
	return;
}

# Definitions, rows in the order of a full scan, and rows found through each kind of index.
sub describe_sample
{
	my ($node, $database) = @_;

	return $node->safe_psql($database // 'postgres', <<~"END");
		SELECT relname, CASE WHEN relkind <> 'p' THEN amname END,
			ARRAY(SELECT unnest(reloptions) ORDER BY 1), pg_get_indexdef(c.oid)
		FROM pg_class c LEFT JOIN pg_am a ON a.oid = relam
		WHERE relnamespace = 'public'::regnamespace AND relname !~ '^securekv' ORDER BY 1;
		SELECT count(*), md5(string_agg(r::text, ',')) FROM people r;
		SELECT count(*), md5(string_agg(r::text, ',')) FROM readings r;
		SELECT count(*), md5(string_agg(r::text, ',')) FROM names r;
		TABLE keyless;
		TABLE empty;
		SET enable_seqscan = off;
		SELECT id FROM people WHERE email = '$MARK-77';
		SELECT id FROM people WHERE lower(email) = '$MARK-78' AND id > 10;
		SELECT at FROM readings WHERE tags \@> '{500}';
		SELECT id FROM people WHERE to_tsvector('simple', email) \@\@ '79 | latecomer' ORDER BY 1;
		SELECT id FROM people WHERE notes = md5('80');
		SELECT id FROM people WHERE int4range(id, id + 1) \@> 81;
		SELECT at FROM late WHERE tags[1] = 600;
		END
}

1;
