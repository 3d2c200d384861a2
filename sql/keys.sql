-- The figures of "Privacy, Preservation and Performance: The 3 P's of Distributed Data Management".
SELECT p_leak * 64 AS leak_64ths, p_loss * 64 AS loss_64ths
FROM securekv_key_risk('any(all(a,b), all(b,c))', 0.25, 0.25);
SELECT p_leak::numeric(9, 8), p_loss::numeric(9, 8) FROM securekv_key_risk('2of(a,b,c,d,e)', 0.01, 0.05);
SELECT formula, p_leak::numeric(9, 8), p_loss::numeric(9, 8), p_leak <= 2.04e-4 AS as_good
FROM securekv_key_plan(5, 0.01, 0.05, 0.001);
SELECT formula, p_leak < 4.95e-9 AS as_good, p_loss <= 0.001 AS within FROM securekv_key_plan(8, 0.01, 0.05, 0.001);

SELECT * FROM securekv_key_plan(1, 0.5, 0.25, 0.25);
SELECT * FROM securekv_key_risk('ALL( x , "y,z" )', '{0.5, 0.25}'::float8[], '{0, 0.125}');
SELECT * FROM securekv_key_risk('any(x, all(x, y))', '{0.5, 0.25}'::float8[], '{0, 0.125}', '{y, x}');

-- Small chances keep their digits.
SELECT p_loss::real FROM securekv_key_risk('any(a, b, c)', 0, 1e-10);

SELECT securekv_key_risk('a', 1.5, 0);
SELECT securekv_key_risk('a', 0, 'NaN');
SELECT securekv_key_risk('all(a, b)', '{0.5}'::float8[], '{0.5}');
SELECT securekv_key_risk('all(a, b)', '{0.5}'::float8[], '{0.5}', '{a}');
SELECT securekv_key_risk('all(a, b)', '{0.5, NULL}'::float8[], '{0.5, 0.5}');
SELECT securekv_key_plan(9, 0.1, 0.1, 0.1);
SELECT securekv_key_plan(2, 0.1, 0.1, 0.001);

CREATE FUNCTION refusal(formula text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
	detail text;
BEGIN
	PERFORM securekv_key_risk(formula, 0.5, 0.5);
	RETURN 'accepted';
EXCEPTION WHEN OTHERS THEN
	GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL;
	RETURN coalesce(nullif(detail, ''), SQLERRM);
END $$;

SELECT left(formula, 20) AS formula, refusal(formula) FROM unnest(ARRAY[
	'', 'all()', 'all(a,)', 'all(a', 'all(a))', 'a, b', 'most(a)', '0of(a)', '3of(a, b)',
	'99999999999999999999of(a)', '"a',
	repeat('all(', 16) || 'a' || repeat(')', 16), repeat('all(', 17) || 'a' || repeat(')', 17),
	'any(' || repeat('a,', 63) || 'a)', 'any(' || repeat('a,', 64) || 'a)', repeat('a', 1000000),
	(SELECT 'any(' || string_agg(format('s%s,s%1$s', i), ',') || ')' FROM generate_series(1, 17) i)
]) formula;

SELECT store, locked, generation, store_generation, last_rekey, degraded FROM securekv_keys;
SELECT securekv_set_key_store(NULL);
SELECT securekv_set_key_store('any(file, vault)');
SELECT securekv_set_key_store('file:relative');
SELECT securekv_set_key_store('passphrase');
SELECT securekv_set_key_store('passphrase', '');
SELECT securekv_set_key_store('file', 'unused');
SELECT securekv_change_passphrase('there is none');
SELECT securekv_export_key(NULL);
SELECT securekv_import_key('securekv-key:AAAA', 'x');

-- Nothing in SQL changes the keyring.
DELETE FROM securekv_keyring;
TRUNCATE securekv_keyring;
REFRESH MATERIALIZED VIEW securekv_keyring;
REFRESH MATERIALIZED VIEW securekv_keyring WITH NO DATA;
VACUUM FULL securekv_keyring;
SELECT count(*) FROM securekv_keyring;
CREATE PUBLICATION everything FOR ALL TABLES;
SELECT tablename FROM pg_publication_tables WHERE tablename LIKE 'securekv_key%';
DROP PUBLICATION everything;

SELECT proname, has_function_privilege('public', oid, 'EXECUTE') AS public
FROM pg_proc WHERE proname ~ '^securekv_(key_|.*lock$|(rotate|export|import|claim)_key|set_key|change_pass)'
ORDER BY 1;
SELECT relname, has_table_privilege('public', oid, 'SELECT') AS public
FROM pg_class WHERE relname IN ('securekv_keys', 'securekv_keyring', 'securekv_keyring_mark') ORDER BY 1;
