/*
 * compat_settings.h
 *		What differs between the versions of PostgreSQL in its settings, and in counting their
 *effect.
 */
#ifndef SKV_COMPAT_SETTINGS_H
#define SKV_COMPAT_SETTINGS_H

#include "utils/guc_tables.h"

#if PG_VERSION_NUM >= 160000
#define skv_temp_files_written(counts) ((counts)->temp_files)
#else
#define skv_temp_files_written(counts) ((counts)->n_temp_files)
#endif

static inline struct config_string *
skv_find_string_setting(const char *name)
{
#if PG_VERSION_NUM >= 160000
	return (struct config_string *) find_option(name, false, false, ERROR);
#else
	for (int i = 0; i < GetNumConfigOptions(); i++)
		if (strcmp(get_guc_variables()[i]->name, name) == 0)
			return (struct config_string *) get_guc_variables()[i];
	elog(ERROR, "the server has no setting \"%s\"", name);
#endif
}

#endif
