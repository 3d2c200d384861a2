-- Checkpoints and proofs.
SELECT securekv_public_key() AS key \gset
CREATE TABLE t (region text, id int, seen timestamptz, weight float8, "odd ""name" text,
	PRIMARY KEY (region, id)) USING securekv;
SELECT securekv_prove('t', 'north', 1);
SELECT number, relation, rows, root = sha256('') AS root_of_nothing FROM securekv_checkpoint('t');

INSERT INTO t SELECT (ARRAY['north', 'süd'])[i % 2 + 1], i,
	timestamptz '2020-01-01 00:00+00' + i * interval '1 hour', i / 3.0, nullif(i % 4, 0)
FROM generate_series(1, 2500) i;
SELECT sum(rows_added), min(change) FROM securekv_check_checkpoint('t');
SELECT number, relation, rows FROM securekv_checkpoint('t');
SELECT kind, receipt - '{time, previous, root, file, serial, role, login, database}'::text[] AS receipt
FROM securekv_ledger WHERE number = 2;
SELECT * FROM securekv_check_checkpoint('t');

-- A proof does not depend on the session's settings.
SET TimeZone = 'Asia/Tokyo';
SET extra_float_digits = -3;
SELECT securekv_prove('t', 'süd', 7) AS proof \gset
SHOW TimeZone;
RESET ALL;
SELECT :'proof'::jsonb -> 'row' AS "row", securekv_check_proof(:'proof', :'key');
SELECT count(*), bool_and(securekv_check_proof(p, :'key')), max(jsonb_array_length(p -> 'path'))
FROM (SELECT * FROM t WHERE id % 29 = 0 OR id > 2480 OFFSET 0) s, securekv_prove('t', region, id) p;

-- Nothing in it can be changed.
SELECT what, securekv_check_proof(forged, :'key')
FROM (SELECT :'proof'::jsonb) s(p), LATERAL (VALUES
	('value', jsonb_set(p, '{row, id}', '"8"')),
	('null', jsonb_set(p, '{row, weight}', 'null')),
	('number', jsonb_set(p, '{row, id}', '7')),
	('extra column', jsonb_set(p, '{row, more}', '"x"')),
	('salt', jsonb_set(p, '{salt}', to_jsonb(repeat('00', 32)))),
	('short path', p #- '{path, 0}'),
	('bad step', jsonb_set(p, '{path, 0}', '["left"]')),
	('record', jsonb_set(p, '{record}', to_jsonb(replace(p ->> 'record', '2500', '2501')))),
	('extra member', p || '{"claim": "x"}'),
	('scalar', '1'),
	('array', jsonb_build_array(p))) v(what, forged);
SELECT securekv_check_proof(:'proof', 'MCowBQYDK2VwAyEAGb9ECWmEzf6FQbrBZ9w7lshQhqowtrbLDFw4rXAxZuE=');
SELECT securekv_check_proof(:'proof', 'no key');

-- Trees of each small size, where the right edge is ragged.
CREATE TABLE few (id int PRIMARY KEY) USING securekv;
CREATE TABLE outcomes (held boolean);
DO $$
BEGIN
	FOR n IN 1 .. 13 LOOP
		INSERT INTO few VALUES (n);
		COMMIT;
		PERFORM securekv_checkpoint('few');
		INSERT INTO outcomes SELECT securekv_check_proof(securekv_prove('few', id), securekv_public_key()) FROM few;
	END LOOP;
END $$;
SELECT held, count(*) FROM outcomes GROUP BY held;

-- Changes show in their own ranges, and the other ranges keep their proofs.
INSERT INTO t VALUES ('west', 1);
DELETE FROM t WHERE id = 10;
UPDATE t SET weight = 0 WHERE id = 1000;
ALTER TABLE t ADD COLUMN later int DEFAULT 1;
ALTER TABLE t RENAME weight TO mass;
SELECT * FROM securekv_check_checkpoint('t');
SELECT securekv_prove('t', 'west', 1);
SELECT securekv_prove('t', 'north', 12);
SELECT securekv_prove('t', 'north', 10);
SELECT p -> 'row' AS "row", securekv_check_proof(p, :'key') FROM securekv_prove('t', 'north', 2500) p;
VACUUM t;
SELECT securekv_prove('t', 'north', 12);
SELECT securekv_check_proof(securekv_prove('t', 'north', 500), :'key') AS other_range,
	securekv_check_proof(:'proof', :'key') AS already_issued;
SELECT * FROM securekv_verify('t');

ALTER TABLE t DROP COLUMN seen;
SELECT securekv_prove('t', 'north', 500);
SELECT rows FROM securekv_checkpoint('t');
VACUUM FULL t;
SELECT * FROM securekv_check_checkpoint('t');

-- What may yet be rolled back is not signed; what is signed is not rolled back.
BEGIN;
DELETE FROM t WHERE id = 20;
SELECT rows FROM securekv_checkpoint('t');
ROLLBACK;
BEGIN;
SELECT rows FROM securekv_checkpoint('t');
ROLLBACK;
SELECT * FROM securekv_check_checkpoint('t');

CREATE TABLE parts (id int PRIMARY KEY) PARTITION BY HASH (id);
CREATE TABLE part_0 PARTITION OF parts FOR VALUES WITH (MODULUS 2, REMAINDER 0) USING securekv;
CREATE TABLE part_1 PARTITION OF parts FOR VALUES WITH (MODULUS 2, REMAINDER 1) USING securekv;
INSERT INTO parts SELECT generate_series(1, 10);
SELECT relation, rows FROM securekv_checkpoint('parts');
SELECT bool_and(securekv_check_proof(securekv_prove('parts', id), :'key')) FROM parts;
SELECT * FROM securekv_checkpoint('outcomes');
SELECT securekv_prove('outcomes', 1);
SELECT securekv_prove('t', 'north');

-- Privileges and row-level security.
CREATE ROLE regress_prover;
ALTER TABLE t ENABLE ROW LEVEL SECURITY;
CREATE POLICY northern ON t USING (region = 'north');
SET ROLE regress_prover;
SELECT securekv_prove('t', 'north', 2);
SELECT * FROM securekv_checkpoint('t');
SELECT * FROM securekv_ledger_rows();
RESET ROLE;
GRANT SELECT ON t, securekv_ledger TO regress_prover;
GRANT EXECUTE ON FUNCTION securekv_checkpoint TO regress_prover;
SET ROLE regress_prover;
SELECT securekv_check_proof(securekv_prove('t', 'north', 2), :'key');
SELECT securekv_prove('t', 'süd', 1);
SELECT * FROM securekv_checkpoint('t');
SELECT count(*) FROM securekv_ledger;
RESET ROLE;
DROP OWNED BY regress_prover;
DROP ROLE regress_prover;

SELECT * FROM securekv_ledger_verify();
