-- The pack scan returns what heap does, for keys of many types.
SET client_min_messages = warning;
CREATE TYPE mood AS ENUM ('sad', 'happy');
ALTER TYPE mood ADD VALUE 'calm' BEFORE 'happy';
CREATE TYPE pair AS (a numeric, b text);
CREATE DOMAIN positive AS integer CHECK (VALUE > 0);
SET timezone = 'America/New_York';

-- Without ICU, any collation that the server does not know to be bytewise will do.
DO $$ BEGIN
	CREATE COLLATION english (provider = icu, locale = 'en');
EXCEPTION WHEN feature_not_supported THEN
	CREATE COLLATION english (locale = 'C.UTF-8');
END $$;

-- The rows of a query, in its own order.
CREATE FUNCTION rows_of(query text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE result text;
BEGIN
	EXECUTE format('SELECT string_agg(q::text, '' '') FROM (%s) q', query) INTO result;
	RETURN result;
END $$;

CREATE FUNCTION plan_of(query text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE result text;
BEGIN
	EXECUTE 'EXPLAIN (FORMAT JSON) ' || query INTO result;
	RETURN result;
END $$;

-- Fills twin tables with the keys, and compares each kind of search for each probe.
CREATE FUNCTION try(type text, keys text[], probe_type text = NULL, probes text[] = NULL,
	OUT key text, OUT equal text, OUT range text, OUT list text, OUT "order" text, OUT differences text[])
LANGUAGE plpgsql AS $$
DECLARE
	cast_to text := coalesce(probe_type, split_part(type, ' COLLATE', 1));
	literals text[] := ARRAY(SELECT format('%L::%s', p, cast_to) FROM unnest(coalesce(probes, keys)) p);
	listed text := format('k IN (%s, %s, NULL)', array_to_string(literals[2:], ', '), literals[2]);
	query text;
BEGIN
	EXECUTE format('CREATE TABLE twin (k %s, n int) USING heap', type);
	EXECUTE format('CREATE TABLE ours (k %s, n int) USING securekv WITH (pack_key = ''k, n'', pack_size = 256)', type);
	EXECUTE format('INSERT INTO twin SELECT k::%s, (i * 7919 + c * 104729) %% 10007
		FROM unnest($1) WITH ORDINALITY u (k, i), generate_series(1, 12) c', split_part(type, ' COLLATE', 1))
		USING keys || NULL::text;
	INSERT INTO ours SELECT * FROM twin WHERE n % 3 > 0;
	PERFORM securekv_merge('ours');
	INSERT INTO ours SELECT * FROM twin WHERE n % 3 = 0;

	IF probe_type IS NOT NULL THEN
		listed := format('k = ANY (ARRAY[%s, NULL])', array_to_string(literals, ', '));
	END IF;
	FOR query IN
		SELECT format('SELECT n FROM %%s WHERE %s ORDER BY %s', replace(condition, '%', '%%'), ordering)
		FROM (SELECT format(shape, literal, literals[1]) FROM unnest(literals) literal,
				unnest(ARRAY['k < %s', 'k <= %s', 'k = %s', '%s <= k', 'k > %s', 'k >= %2$s AND k < %1$s',
					'k = %s AND n > 5000', '(k, n) > (%s, 5000)']) shape
			  UNION ALL VALUES (listed), (listed || ' AND n < 5000'), ('k IS NULL'), ('k IS NOT NULL'), ('true')) c (condition),
			unnest(ARRAY['k, n', 'k DESC, n DESC']) ordering
	LOOP
		IF rows_of(format(query, 'ours')) IS DISTINCT FROM rows_of(format(query, 'twin')) THEN
			differences := differences || query;
		END IF;
	END LOOP;

	key := concat_ws(' against ', type, probe_type);
	equal := CASE WHEN plan_of('SELECT * FROM ours WHERE k = ' || literals[1]) ~ 'Key Cond' THEN 'seeks' END;
	range := CASE WHEN plan_of('SELECT * FROM ours WHERE k > ' || literals[1]) ~ 'Key Cond' THEN 'seeks' END;
	list := CASE WHEN plan_of('SELECT * FROM ours WHERE ' || listed) ~ 'Key Cond' THEN 'seeks' END;
	"order" := CASE WHEN plan_of('SELECT * FROM ours ORDER BY k') !~ 'Sort' THEN 'no sort' END;
	DROP TABLE ours, twin;
END $$;

SELECT t.* FROM (VALUES
	('smallint', '{0,-32768,-1,1,255,256,32767}'),
	('integer', '{0,-2147483648,-1,256,65536,2147483647}'),
	('bigint', '{0,-9223372036854775808,-1,4294967296,9223372036854775807}'),
	('positive', '{5,1,256,70000}'),
	('oid', '{5,0,2147483648,4294967295}'),
	('boolean', '{f,t,t}'),
	('"char"', '{a,Z,\\377,""}'),
	('real', '{1.5,-0,0,-1.5,NaN,Infinity,-Infinity}'),
	('double precision', '{1.5,-0,0,-1e300,1e-300,NaN,Infinity,-Infinity}'),
	('numeric', '{1.0,1.00,-3,0.001,1e20,NaN,Infinity}'),
	('money', '{0,-5,3.5,1000}'),
	('date', '{2000-01-01,1999-12-31,2024-02-29,infinity,-infinity}'),
	('time', '{12:00,00:00,24:00,00:00:01}'),
	('timetz', '{12:00+00,13:00+01,11:00-05,00:00+00}'),
	('timestamp', '{2000-01-01,1970-01-01,2024-06-01 12:00,infinity,-infinity}'),
	('timestamptz', '{2000-01-01,1970-01-01,2024-06-01 12:00,infinity}'),
	('interval', '{1 day,24 hours,1 mon,30 days,-1 sec}'),
	('uuid', '{80000000-0000-0000-0000-000000000000,00000000-0000-0000-0000-0000000000ff,ff000000-0000-0000-0000-000000000000}'),
	('bytea', '{a,"",\\x00,\\x0000,\\xff,ab}'),
	('text COLLATE "C"', '{a,"",B,ab,"a ",é,z}'),
	('text COLLATE english', '{a,"",B,ab,"a ",é,z}'),
	('varchar(9) COLLATE "C"', '{a,"",B,ab,"a "}'),
	('char(4) COLLATE "C"', ARRAY['a', '', 'B', 'ab', E'a\t']::text),
	('bpchar COLLATE english', '{a,"a ",B,ab,""}'),
	('name', '{a,"",B,ab}'),
	('inet', '{10.0.0.1,9.0.0.0/8,10.0.0.0/8,::1,192.168.0.1}'),
	('cidr', '{10.0.0.0/8,9.0.0.0/8,10.0.0.0/16}'),
	('macaddr', '{08:00:2b:01:02:03,ff:00:00:00:00:00,00:00:00:00:00:ff}'),
	('varbit', '{1,0,10,01,""}'),
	('pg_lsn', '{0/1,FFFFFFFF/0,1/0}'),
	('mood', '{calm,sad,happy}'),
	('integer[]', '{"{1}","{}","{-1,2}","{1,NULL}","{256}"}'),
	('int4range', '{"[1,5)",empty,"(,3)","[256,300)"}'),
	('jsonb', '{1.0,1.00,null,[],true}'),
	('pair', '{"(1.0,a)","(1.00,a)","(-2,b)"}')
) v (type, keys), try(type, keys::text[]) t;

-- Under a collation that ignores case, equal keys are not adjacent, so it never seeks.
DO $$ BEGIN
	CREATE COLLATION caseless (provider = icu, locale = 'en-u-ks-level2', deterministic = false);
	ASSERT (SELECT ROW(equal, range, list, "order", differences) IS NULL FROM try('text COLLATE caseless', '{a,A,B,b,é}'));
EXCEPTION WHEN feature_not_supported THEN
	ASSERT NOT EXISTS (SELECT FROM pg_collation WHERE collprovider = 'i' AND collname <> 'unicode');
END $$;

-- Keys long enough to be stored compressed.
SELECT * FROM try('text COLLATE "C"', ARRAY[repeat('ab', 4000), repeat('ab', 4000) || 'c', 'ab', 'b', repeat('a', 600)]);

-- Values of another type, some of which the key's type cannot hold.
SELECT t.* FROM (VALUES
	('smallint', '{0,-32768,7,32767}', 'bigint', '{7,-99999999999,32767,65543}'),
	('bigint', '{0,-5,7,4294967303}', 'smallint', '{7,-5,1}'),
	('real', '{0.1,0.5,-2,NaN}', 'double precision', '{0.1,0.5,1e300,NaN}'),
	('date', '{2024-03-09,2024-03-10,infinity}', 'timestamp', '{2024-03-10,2024-03-09 12:00,infinity}'),
	('timestamptz', '{2024-03-10 01:30,2024-03-10 03:30,2024-03-10}', 'date', '{2024-03-10,2024-03-11}'),
	('timestamptz', '{2024-03-10 01:30,2024-03-10 03:30}', 'timestamp', '{2024-03-10 02:30,2024-03-10 03:30}'),
	('name', '{a,B,ab}', 'text', ARRAY['ab', 'B', repeat('a', 100)]::text),
	('text COLLATE "C"', '{a,B,ab}', 'name', '{ab,B,c}')
) v (type, keys, probe_type, probes), try(type, keys::text[], probe_type, probes::text[]) t;
