
CREATE FUNCTION securekv_request_key() RETURNS text
	AS 'MODULE_PATHNAME' LANGUAGE C;
COMMENT ON FUNCTION securekv_request_key() IS 'internal: asks for the key, if this server lacks it';

CREATE FUNCTION securekv_send_key(request text) RETURNS text
	AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
COMMENT ON FUNCTION securekv_send_key(text) IS 'internal: gives the key to whoever made the request';

CREATE FUNCTION securekv_receive_key(reply text, store text DEFAULT '') RETURNS text
	AS 'MODULE_PATHNAME' LANGUAGE C STRICT;
COMMENT ON FUNCTION securekv_receive_key(text, text) IS 'internal: stores the key that this session asked for';

CREATE FUNCTION securekv_end_abandoned_keys(primary_store_generation bigint) RETURNS SETOF text
	AS 'MODULE_PATHNAME' LANGUAGE C STRICT ROWS 1;
COMMENT ON FUNCTION securekv_end_abandoned_keys(bigint) IS 'internal: destroys, after a grace, the keys from before a rewind or a new clone';

REVOKE ALL ON FUNCTION securekv_request_key(), securekv_send_key(text), securekv_receive_key(text, text),
	securekv_end_abandoned_keys(bigint) FROM PUBLIC;
