/*
 * temp_places.h
 *		Whether the directories of temporary files keep nothing that outlives the machine's memory.
 */
#ifndef SKV_PLANNER_TEMP_PLACES_H
#define SKV_PLANNER_TEMP_PLACES_H

/* Defines securekv.throwaway_volumes. */
extern void skv_temp_places_init(void);

/*
 * NULL if the directory for temporary files of a tablespace is protected, or
 * else words that name it and say why not, which last until the next call.
 * Reads no catalog.
 */
extern const char *skv_exposed_place(Oid tablespace);

/*
 * The same for all that this transaction may now spill to, as far as the server
 * has looked up temp_tablespaces.
 */
extern const char *skv_exposed_places(void);

/* The same, after looking that up in the catalog. */
extern const char *skv_look_up_places(void);

#endif
