/* SPDX-License-Identifier: MIT */
/* What the files of "sleep" share. */
#ifndef ZSRAMCTL_SLEEP_H
#define ZSRAMCTL_SLEEP_H

#include "zsramctl.h"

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

/* hibernate.c */
extern const struct guard hibernation;

#endif
