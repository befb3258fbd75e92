/* SPDX-License-Identifier: MIT */
/* What the files of "zsramctl sleep" share. sleep.c explains the design. */
#ifndef SUSPEND_SLEEP_H
#define SUSPEND_SLEEP_H

#include "zsram/disks.h"
#include "zsram/suspend.h"

/* The name of each process that "sleep begin" starts, as ps shows it. */
#define GUARD_NAME "zsram-sleep"

/* attached.c: the zsram devices that the kernel uses. */
struct attached_disk {
	char name[DISK_NAME_BYTES]; /* as in /sys/block */
	const char *control;	    /* its server's socket */
	dev_t number;
	pid_t server;
	bool has_nbd_backing;
};

struct attached {
	size_t count;
	const struct attached_disk *disks;
	bool has_swap;
};

/* Asks every server. The result lasts until the next call. */
const struct attached *attached_find(void);

/* Waits `ms`. True if no disk had a request in flight during that time. */
bool attached_stay_idle(const struct attached *attached, unsigned int ms);

/*
 * guard.c: a background process that makes a change, and undoes it at "sleep
 * end", or `seconds` later if that never comes. Time spent suspended does not
 * count.
 */
struct guard {
	const char *socket; /* in the run directory */
	int seconds;
	bool (*begin)(void); /* prints the reason if it fails */
	void (*undo)(void);  /* may be called when there is nothing to undo */
};

/* Returns once the change is made; or false, having printed why it was not. */
bool guard_start(const struct guard *guard);

/* Returns once the change is undone, even if its guard was killed. */
void guard_end(const struct guard *guard);

/* hibernate.c */
extern const struct guard hibernation;

/* tracer.c: the process that keeps threads paused for as long as it lives. */
struct tracer {
	pid_t pid;
	int socket;
};

/*
 * The kernel kills the tracer after `seconds`, or when the calling process
 * ends. Returns false, with errno set, if there is no tracer.
 */
bool tracer_start(struct tracer *tracer, int seconds);

/* The thread stops when it next leaves the kernel. False if it never will. */
bool tracer_pause(const struct tracer *tracer, pid_t thread);

/* Resumes every thread. Harmless if the tracer never started. */
void tracer_stop(struct tracer *tracer);

/*
 * As fork(), but the child keeps no descriptor except `fd`, and is killed when
 * the calling process ends.
 */
pid_t fork_dependent(int fd);

/* pause.c. Waits up to `ms` for all threads of the chosen processes to stop. */
void pause_chosen(const struct tracer *tracer, bool (*is_chosen)(pid_t pid),
		  unsigned int ms);

/* roles.c: what a process means to a suspend. The last that fits counts. */
enum role {
	ROLE_OTHER,
	ROLE_DISK_USER, /* has a zsram disk open, or a file on one */
	ROLE_SUSPENDER, /* the caller, or a process that the caller waits for */
	ROLE_STORAGE,	/* serves a disk or a file system */
	ROLE_EXEMPT,	/* belongs to the kernel, or to "sleep begin" itself */
};

/* Call this first, from the process that runs "sleep begin". */
void roles_init(const struct attached *attached);
enum role role_of(pid_t pid);
pid_t process_parent(pid_t pid);

#endif
