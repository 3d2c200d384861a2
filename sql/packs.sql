-- What the functions that describe storage show, and to whom.
SET client_min_messages = warning;
CREATE TABLE source USING heap AS
	SELECT i AS id, timestamptz '2024-01-01Z' + i * interval '1 s' AS ts,
		format('GET /shop/item/%s?session=%s HTTP/1.1 200 Mozilla/5.0 (X11; Linux)', i % 500, left(md5((i / 20)::text), 12)) AS line
	FROM generate_series(1, 30000) i;

-- securekv_is_encrypted
CREATE TABLE ordered (LIKE source, PRIMARY KEY (id)) USING securekv;
CREATE TABLE parts (id int PRIMARY KEY) PARTITION BY RANGE (id);
SELECT securekv_is_encrypted('ordered') AS ours, securekv_is_encrypted('ordered_pkey') AS index,
	securekv_is_encrypted('source') AS heap, securekv_is_encrypted('pg_class_oid_index') AS btree,
	securekv_is_encrypted('pg_tables') AS view, securekv_is_encrypted('parts') AS no_leaves,
	securekv_is_encrypted(0) AS missing;
CREATE TABLE parts_1 PARTITION OF parts FOR VALUES FROM (0) TO (10) USING securekv;
SELECT securekv_is_encrypted('parts') AS all_leaves, securekv_is_encrypted('parts_pkey') AS index;
CREATE TABLE parts_2 PARTITION OF parts FOR VALUES FROM (10) TO (20) USING heap;
SELECT securekv_is_encrypted('parts') AS some_leaves, securekv_is_encrypted('parts_pkey') AS index;

-- An empty table; then one whose packs account for every row, each from its packID on.
SELECT relation, mode, codec, packs, unmerged_rows, raw_bytes, stored_bytes, pending_erasure, remote_bytes,
	local_bytes = pg_total_relation_size(relation) AS local_bytes
FROM securekv_tables WHERE relation = 'ordered'::regclass;
SELECT count(*) FROM securekv_packs('ordered');
SELECT count(*) FROM securekv_cascade('ordered');
INSERT INTO ordered SELECT * FROM source;
VACUUM FULL ordered;
SELECT sum(rows), count(DISTINCT label) = count(*) AS labels_differ, bool_and(next = id + rows) AS adjacent,
	sum(raw_bytes) > 5 * sum(stored_bytes) AS compressed
FROM (SELECT *, pack_id::int AS id, lead(pack_id::int) OVER (ORDER BY pack_id::int) AS next FROM securekv_packs('ordered')) p;
SELECT (packs, raw_bytes, stored_bytes) = (SELECT count(*), sum(raw_bytes), sum(stored_bytes) FROM securekv_packs('ordered')) AS totals_agree,
	unmerged_rows, pending_erasure
FROM securekv_tables WHERE relation = 'ordered'::regclass;

-- Rows that came in random order end up as close together, and nearly as small.
CREATE TABLE shuffled (LIKE source, PRIMARY KEY (id)) USING securekv;
INSERT INTO shuffled SELECT * FROM source ORDER BY hashint4(id);
SELECT FROM securekv_merge('shuffled');
SELECT count(*) <= 10 AS few_packs_for_1000_keys FROM securekv_packs('shuffled') WHERE pack_id::int BETWEEN 12001 AND 13000;
SELECT pg_total_relation_size('shuffled') <= 1.3 * pg_total_relation_size('ordered') AS nearly_as_small;

-- PackIDs of several columns, of NULL, and of no pack key.  Unmerged rows, and dead ones.
CREATE TABLE pairs (a text, b date) USING securekv WITH (pack_key = 'a, b', mode = append, codec = lz4);
CREATE TABLE keyless (a text) USING securekv;
INSERT INTO pairs VALUES ('x, y', NULL);
INSERT INTO pairs VALUES (NULL, NULL);
INSERT INTO keyless VALUES ('x');
SELECT pack_id, sum(rows) OVER () AS rows FROM securekv_packs('pairs') ORDER BY pack_id COLLATE "C" LIMIT 1;
SELECT pack_id, rows FROM securekv_packs('keyless');
SELECT FROM securekv_merge('pairs');
DELETE FROM pairs WHERE a IS NULL;
SELECT mode, codec, packs, unmerged_rows, pending_erasure FROM securekv_tables WHERE relation = 'pairs'::regclass;
VACUUM pairs;
SELECT pending_erasure FROM securekv_tables WHERE relation = 'pairs'::regclass;

-- The cascade: a purge leaves a node awaiting a rekey, and the rekey clears it.
SELECT sum(stale_nodes) > 0 AS stale FROM securekv_cascade('pairs');
SELECT FROM securekv_rekey();
SELECT sum(stale_nodes) AS stale, sum(keys) > 0 AS has_keys FROM securekv_cascade('pairs');
SELECT sum(stale_nodes) AS stale, sum(keys) > 0 AS has_keys FROM securekv_cascade('ordered_pkey');
SELECT pending_erasure FROM securekv_tables WHERE relation = 'pairs'::regclass;
ALTER TABLE keyless ADD b int;
ALTER TABLE keyless DROP a;
SELECT pending_erasure FROM securekv_tables WHERE relation = 'keyless'::regclass;

-- The advisor, on heap: the smallest pack that fits, or else the best ratio.
ALTER TABLE source ADD PRIMARY KEY (id);
CREATE TEMP TABLE advice AS SELECT * FROM securekv_advise('source', '2MB');
SELECT count(*), count(DISTINCT codec) AS codecs, bool_and(get_us >= 0) AS timed, count(*) FILTER (WHERE recommended) AS picks,
	bool_and(fits = (table_bytes <= 2 * 1024 * 1024)) AS fits, bool_or(NOT fits) AS not_all,
	min(pack_size) FILTER (WHERE fits) = min(pack_size) FILTER (WHERE recommended) AS smallest
FROM advice;
SELECT pack_size, fits FROM securekv_advise('ordered') WHERE recommended;
SELECT max(ratio) = max(ratio) FILTER (WHERE recommended) AS best_ratio, bool_or(fits) AS fits FROM securekv_advise('source', '1kB');
SELECT table_bytes::float8 / (stored_bytes + 36 * 30000) BETWEEN 0.75 AND 1.25 AS estimate_is_close
FROM advice, securekv_tables WHERE advice.codec = 'zstd' AND pack_size = 16384 AND relation = 'ordered'::regclass;
INSERT INTO parts VALUES (1), (11);
SELECT count(*) FROM securekv_advise('parts');

-- Refusals.
SELECT * FROM securekv_packs('source');
SELECT * FROM securekv_packs('parts');
SELECT * FROM securekv_packs('ordered_pkey');
SELECT * FROM securekv_cascade('source_pkey');
SELECT * FROM securekv_advise('pg_tables');
SELECT * FROM securekv_advise('source', 'plenty');
SELECT * FROM securekv_advise('source', '0');
TRUNCATE keyless;
SELECT * FROM securekv_advise('keyless');

-- Privileges and row-level security.
CREATE ROLE regress_packs;
GRANT SELECT ON pairs, shuffled TO regress_packs;
ALTER TABLE shuffled ENABLE ROW LEVEL SECURITY;
SET ROLE regress_packs;
SELECT count(*) FROM securekv_packs('pairs');
SELECT count(*) FROM securekv_packs('ordered');
SELECT count(*) FROM securekv_packs('shuffled');
SELECT count(*) FROM securekv_cascade('ordered_pkey');
SELECT count(*) FROM securekv_advise('ordered');
SELECT count(*) FROM securekv_advise('shuffled');
SELECT relation, codec, packs > 0 AS counted, pending_erasure FROM securekv_tables ORDER BY relation::text;
RESET ROLE;
GRANT pg_read_all_stats TO regress_packs;
SET ROLE regress_packs;
SELECT packs > 0 AS counted FROM securekv_tables WHERE relation = 'ordered'::regclass;
SELECT count(*) FROM securekv_packs('ordered');
RESET ROLE;
DROP OWNED BY regress_packs;
DROP ROLE regress_packs;
