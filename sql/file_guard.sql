-- No transaction commits having given a relation a file of another access method.
CREATE TABLE ours (id int PRIMARY KEY, note text) USING securekv;
CREATE TABLE ours_too (id int PRIMARY KEY, note text) USING securekv;
CREATE TABLE plain (id int PRIMARY KEY, note text);
INSERT INTO ours VALUES (1, 'ours');
INSERT INTO ours_too VALUES (2, 'ours too');
INSERT INTO plain VALUES (3, 'plain');

CREATE PROCEDURE exchange(what name, a regclass, b regclass) LANGUAGE plpgsql AS $$
BEGIN
	EXECUTE format('UPDATE pg_class c SET %1$I = other.%1$I FROM pg_class other
		WHERE (c.oid, other.oid) IN (($1, $2), ($2, $1))', what) USING a, b;
END $$;
CREATE FUNCTION toast_of(regclass) RETURNS regclass LANGUAGE sql
	AS 'SELECT reltoastrelid FROM pg_class WHERE oid = $1';

CALL exchange('relfilenode', 'ours', 'plain');
\set VERBOSITY terse
CALL exchange('relfilenode', 'ours_pkey', 'plain_pkey');
CALL exchange('reltoastrelid', 'ours', 'plain');
CALL exchange('relam', 'ours', 'plain');
CALL exchange('relam', 'ours_pkey', 'plain_pkey');
\set VERBOSITY sqlstate
CALL exchange('relfilenode', toast_of('ours'), toast_of('plain'));
\set VERBOSITY terse

-- The file may be as new as the transaction, which may be prepared, and may have savepoints.
BEGIN;
CREATE TABLE copy AS TABLE ours;
SAVEPOINT s;
CALL exchange('relfilenode', 'ours', 'copy');
RELEASE s;
PREPARE TRANSACTION 'exchange';
BEGIN;
CREATE TABLE new_ours USING securekv AS TABLE plain;
CREATE TABLE new_plain AS TABLE plain;
CALL exchange('relfilenode', 'new_ours', 'new_plain');
COMMIT;

-- One of the two may be empty.
BEGIN;
TRUNCATE ours;
CALL exchange('relfilenode', 'ours', 'plain');
COMMIT;

-- What was taken back does no harm, nor does an exchange within one method.
BEGIN;
SAVEPOINT s;
CALL exchange('relfilenode', 'ours', 'plain');
ROLLBACK TO s;
CALL exchange('relfilenode', 'ours', 'ours_too');
CALL exchange('relfilenode', toast_of('ours'), toast_of('ours_too'));
CALL exchange('relfilenode', 'ours_pkey', 'ours_too_pkey');
COMMIT;
TABLE ours UNION ALL TABLE ours_too UNION ALL TABLE plain;

DROP TABLE ours, ours_too, plain;
