/*
 * settings.h
 *		The settings of the launcher and its workers.
 */
#ifndef SKV_MAINTAIN_SETTINGS_H
#define SKV_MAINTAIN_SETTINGS_H

#define SKV_WORKER_LIMIT 16

extern int skv_epoch_length;   /* in milliseconds */
extern int skv_rekey_interval; /* in seconds; 0 is off */
extern int skv_max_workers;
extern int skv_restore_wait; /* in seconds */

/* Defines them. */
extern void skv_maintain_settings_init(void);

#endif
