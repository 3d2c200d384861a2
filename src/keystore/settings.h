/*
 * settings.h
 *		The settings of the key stores.
 */
#ifndef SKV_KEYSTORE_SETTINGS_H
#define SKV_KEYSTORE_SETTINGS_H

extern char *skv_key_directory;
extern char *skv_key_commands;
extern char *skv_key_stores;
extern int skv_key_store_timeout; /* milliseconds */

/* Defines them. */
extern void skv_keystore_init(void);

/* The value for a name in a setting of the form "name = value, name = value", or NULL. */
extern char *skv_setting_lookup(const char *setting, const char *name);

#endif
