/*
 * settings.h
 *		The settings of keys and their stores.
 */
#ifndef SKV_KEYSTORE_SETTINGS_H
#define SKV_KEYSTORE_SETTINGS_H

extern char *skv_key_directory;
extern char *skv_key_commands;
extern bool skv_key_commands_list;
extern char *skv_key_stores;
extern char *skv_default_key_store;
extern bool skv_derive_clone_keys;
extern int skv_key_store_timeout; /* milliseconds */
extern int skv_backup_window;	  /* this and the rest in seconds */
extern int skv_dropped_key_grace;
extern int skv_key_check_interval;
extern int skv_tpm_rekey_spacing;

/* Defines them. */
extern void skv_keystore_init(void);

/* NULL, or a sentence if the key directory is the default, and may not last as long as the data. */
extern char *skv_default_directory_hazard(void);

/* The value for a name in a setting of the form "name = value, name = value", or NULL. */
extern char *skv_setting_lookup(const char *setting, const char *name);

#endif
