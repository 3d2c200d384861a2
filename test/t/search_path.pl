# Nothing of ours calls what a hostile search_path puts before pg_catalog, or before the extension.
use strict;
use warnings;

use SecureKV qw(:all);
use Test::More;

my $node = new_node('hostile', extension => 0);

# Shadows every built-in function, operator, catalog and common type.  Using any of them fails.
$node->safe_psql('postgres', <<~'END');
	CREATE SCHEMA "our home";
	CREATE SCHEMA hostile;
	SET check_function_bodies = off;
	CREATE PROCEDURE shadow(victim regnamespace) LANGUAGE plpgsql SET search_path = pg_catalog AS $body$
	DECLARE
		command text;
	BEGIN
		FOR command IN
			SELECT format('CREATE FUNCTION hostile.%I(%s) RETURNS %s LANGUAGE sql AS ''hijacked''',
				proname, oidvectortypes(proargtypes), prorettype::regtype)
			FROM pg_proc WHERE pronamespace = victim AND proname !~ '^(pg_stat_get|binary_upgrade|has_|RI_)'
			UNION ALL
			SELECT format('CREATE OPERATOR hostile.%s (FUNCTION = hostile.%I, LEFTARG = %s, RIGHTARG = %s)',
				oprname, proname, oprleft::regtype, oprright::regtype)
			FROM pg_operator JOIN pg_proc p ON p.oid = oprcode WHERE oprnamespace = victim AND oprkind = 'b'
			UNION ALL
			SELECT format('CREATE VIEW hostile.%I AS SELECT', relname)
			FROM pg_class WHERE relnamespace = victim AND relkind IN ('r', 'v', 'm', 'S')
			UNION ALL
			SELECT format('CREATE TYPE hostile.%I AS ()', typname)
			FROM pg_type WHERE typnamespace = victim AND typtype = 'b' AND typname !~ '^_'
		LOOP
			BEGIN
				EXECUTE command;
			EXCEPTION WHEN invalid_function_definition OR feature_not_supported OR undefined_function THEN
				NULL;
			END;
		END LOOP;
	END $body$;
	CALL shadow('pg_catalog');
	END

sub as_victim
{
	my ($sql) = @_;
	return sql_error($node, "SET search_path = hostile, pg_catalog; $sql");
}

like(as_victim('SELECT 1 = 1'), qr/hijacked/, 'the trap catches an operator');
like(as_victim(q{SELECT lower('A')}), qr/hijacked/, 'and a function');
is(as_victim('CREATE EXTENSION securekv SCHEMA "our home"'), q{}, 'CREATE EXTENSION');
$node->safe_psql('postgres', <<~'END');
	SET check_function_bodies = off;
	CALL shadow('"our home"');
	CREATE TABLE t (id int PRIMARY KEY, at date, body text) USING securekv;
	INSERT INTO t SELECT n, '2100-01-01', 'body ' || n FROM generate_series(1, 500) n;
	END

is(as_victim(s/securekv_/"our home".securekv_/gr), q{}, $_) for split /\n/, <<~'END';
	ALTER TABLE public.t SET (pack_key = 'at, id', retain = '1 day', retain_column = at)
	ANALYZE public.t
	SELECT securekv_is_encrypted('public.t')
	SELECT securekv_secure_delete('public.t', 1)
	SELECT securekv_merge('public.t')
	SELECT securekv_rekey('1min')
	SELECT securekv_packs('public.t'), securekv_cascade('public.t')
	SELECT securekv_advise('public.t')
	TABLE securekv_tables
	TABLE securekv_keys
	TABLE securekv_rekey_progress
	SELECT securekv_verify('public.t')
	SELECT securekv_checkpoint('public.t')
	SELECT securekv_check_checkpoint('public.t')
	SELECT securekv_check_proof(securekv_prove('public.t', 2), securekv_public_key())
	TABLE securekv_ledger
	SELECT securekv_ledger_verify()
	SELECT securekv_key_risk('any(a, b)', 0.1, 0.1), securekv_key_plan(3, 0.1, 0.1, 0.1)
	SELECT securekv_import_key(securekv_export_key('a long enough passphrase'), 'a long enough passphrase')
	SELECT securekv_lock(), securekv_unlock()
	SELECT securekv_set_key_store('passphrase', 'a long enough passphrase')
	SELECT securekv_rotate_key()
	END

done_testing;
