
CREATE FUNCTION securekv_rotate_key(wait interval DEFAULT '10s', OUT generation bigint, OUT keys_replaced bigint)
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_rotate_key(interval) IS 'after a leak: starts a fresh ratchet, and replaces every page key';

CREATE FUNCTION securekv_change_passphrase(passphrase text, rekey boolean DEFAULT true,
	wait interval DEFAULT '10s') RETURNS void
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_change_passphrase(text, boolean, interval)
	IS 'changes the key store''s passphrase, after a rekey unless told otherwise';

REVOKE ALL ON FUNCTION securekv_rotate_key(interval), securekv_change_passphrase(text, boolean, interval)
	FROM PUBLIC;
