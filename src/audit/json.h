/*
 * json.h
 *		Text and bytes in the JSON of records and proofs.
 */
#ifndef SKV_AUDIT_JSON_H
#define SKV_AUDIT_JSON_H

#include "lib/stringinfo.h"

#include "crypto/bytes.h"

/* Adds a JSON string in UTF-8, or null, for text in the database's encoding. */
extern void skv_json_add_text(StringInfo json, const char *text);

/* Adds bytes as a JSON string of hexadecimal digits. */
extern void skv_json_add_hex(StringInfo json, SkvBytes bytes);

/* Turns exactly 2 * len hexadecimal digits into bytes; false if they are not all digits. */
extern bool skv_parse_hex(const char *digits, uint8 *out, size_t len);

#endif
