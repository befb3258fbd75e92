/* SPDX-License-Identifier: MIT */
/* The supervisor's part in a takeover. See zsram/takeover.h for the whole. */
#ifndef SUPERVISOR_STANDBY_H
#define SUPERVISOR_STANDBY_H

#include "supervisor.h"
#include "zsram/settings.h"
#include "zsram/takeover.h"

/*
 * record.c. Replaces a record that is there, and makes the caller supervisor.
 */
enum status record_create(const char *control, struct takeover *takeover);

/* Remove the record and the segment, if there are any. */
enum status record_remove(const char *control);

/* Does the kernel still wait for a device whose processes are all dead? */
bool can_resume(const char *control);

/* Note where this version's programs are. */
void record_programs(struct takeover_record *record, const char *plugin);

/* Lists the settings that have a bit in `given`. */
void list_names(uint64_t given, char list[SETTING_NAMES_BYTES]);

enum status find_plugin(char path[PATH_MAX]);

/* nbdkit's first words. For the '@', see protect_from_final_kill(). */
#define SPARED_NBDKIT "@/nbdkit"
#define IN_FOREGROUND "--foreground", "--log=syslog"

/* standby.c. Start nbdkit as the standby or the candidate. */
pid_t start_standby(const char *control, const struct takeover *takeover,
		    const char *plugin, enum takeover_role role);

/*
 * A thread keeps a standby ready, until the device stops or is given up. The
 * descriptor is readable from then on, and no server or standby is left.
 */
enum status standby_watch_start(const char *control,
				const struct takeover *takeover);
int standby_watch_fd(void);
void standby_watch_stop(void);

/* False if no standby is ready in time, or the thread failed to start one. */
bool wait_for_standby(const struct takeover *takeover);

/* reload.c */
enum status reload(const char *control);

#endif
