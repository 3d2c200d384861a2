/*
 * temp_crypt.h
 *		A directory for temporary files that the kernel encrypts, under a key that is never stored.
 */
#ifndef SKV_PLANNER_TEMP_CRYPT_H
#define SKV_PLANNER_TEMP_CRYPT_H

/*
 * For the postmaster, as it starts.  Removes the directory of an earlier run, and
 * if `wanted` makes one for the default tablespace, where the file system can.
 */
extern void skv_renew_temp_directory(bool wanted);

/* Whether a directory is under this run's key. */
extern bool skv_has_throwaway_key(const char *directory);

#endif
