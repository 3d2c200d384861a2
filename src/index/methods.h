/*
 * methods.h
 *		The sealed index methods, each with the stock method that it stands in for.
 *
 * A file that the rekey misses is lost, so nothing else lists these methods.
 * The functions that find one return NULL if there is none.
 */
#ifndef SKV_INDEX_METHODS_H
#define SKV_INDEX_METHODS_H

typedef struct SkvIndexMethod
{
	const char *name;
	const char *stock_name;
	Oid stock;
} SkvIndexMethod;

/* Method number `number`, counting from 0; NULL past the last. */
extern const SkvIndexMethod *skv_sealed_method(int number);

/* A method by its own OID in this database, or by its own name. */
extern const SkvIndexMethod *skv_sealed_method_by_oid(Oid method);
extern const SkvIndexMethod *skv_sealed_method_by_name(const char *name);

/* The method that stands in for a stock one. */
extern const SkvIndexMethod *skv_sealed_method_for(Oid stock);

/* Its OID; InvalidOid in a database whose version of the extension lacks it. */
extern Oid skv_sealed_method_oid(const SkvIndexMethod *method);

/* The OID of the stock method that a method stands in for; any other OID is returned as it is. */
extern Oid skv_stock_method_oid(Oid method);

#endif
