/* SPDX-License-Identifier: MIT */
/* What the files of "sleep" share. */
#ifndef SUSPEND_SLEEP_H
#define SUSPEND_SLEEP_H

#include "zsram/suspend.h"

/*
 * A process that makes a change and stays, until "sleep end" or a timeout. The
 * time that the machine is suspended does not count.
 */
struct guard {
	const char *socket; /* in the run directory */
	int seconds;
	enum status (*begin)(void);
	void (*undo)(void); /* or NULL; it may find nothing to undo */
};

/*
 * guard.c. The first returns once the change is made, the second once undone.
 */
enum status guard_start(const struct guard *guard);
void guard_end(const struct guard *guard);

/* pause.c. They stay paused until this process ends. */
void pause_processes(bool (*is_chosen)(pid_t pid, void *arg), void *arg);
pid_t parent_of(pid_t pid);

/* hibernate.c */
extern const struct guard hibernation;

#endif
