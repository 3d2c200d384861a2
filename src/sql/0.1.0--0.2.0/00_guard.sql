\echo Use "ALTER EXTENSION securekv UPDATE" to load this file. \quit
