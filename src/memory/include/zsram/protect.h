/* SPDX-License-Identifier: MIT */
/* What keeps a swap server from needing swap in order to serve it. */
#ifndef ZSRAM_PROTECT_H
#define ZSRAM_PROTECT_H

#include "zsram/text.h"

enum protection {
	PROTECT_MEMORY = 1 << 0,
	PROTECT_PRIORITY = 1 << 1,
	PROTECT_IO_FLUSHER = 1 << 2,
	PROTECT_OOM = 1 << 3,
	PROTECT_NO_CORE = 1 << 4,
	PROTECT_ESSENTIAL = PROTECT_MEMORY | PROTECT_PRIORITY,
	PROTECT_ALL = (1 << 5) - 1,
};

/*
 * Raise the limits that a change of user would otherwise put out of reach. If
 * the server `encrypts`, the cipher's library will be locked too.
 */
void protect_prepare(bool encrypts);

/* The essential protections that would hold. Changes nothing. */
unsigned int protect_probe(void);

/* Cannot be undone. Returns the protections that hold, as protect_held(). */
unsigned int protect_process(void);
unsigned int protect_held(void);

/*
 * ballast.c. With its descriptor, or -1, a protected successor can spend a
 * dying server's ballast. It locks what is left once that server is gone.
 */
int ballast_descriptor(void);
void ballast_inherit(int fd);
void ballast_lock_inherited(void);

/* Make every thread of a dying process real-time. */
void protect_hasten_exit(pid_t pid);

/*
 * The subset that any attached server needs: OOM immunity, and no job control.
 */
void protect_from_kills(void);

/* Exempt this process from the last TERM and KILL of a shutdown. */
void protect_from_final_kill(void);

/* Returns a descriptor that blocks hibernation while it is open, or -1. */
int forbid_hibernation(void);

/* Name each protection in `missing`, with the right that it needs. */
void protect_explain(unsigned int missing, struct text *text);

/*
 * Set PR_SET_IO_FLUSHER, so that this thread's allocations do not wait for I/O.
 */
bool become_io_flusher(void);

/*
 * Make the calling thread, and the processes that it then starts, real-time I/O
 * flushers; or make it an ordinary thread, whatever it has inherited.
 */
void protect_children(bool is_on);

/*
 * Make the calling thread's stack resident. A thread calls this as it starts
 * if its first work may come only when the machine has no memory left.
 */
void protect_stack(void);

/* Serving threads call this before each piece of work. */
void protect_serving(void);

/* Make the calling thread alone real-time, if it has the right. */
void run_ahead_of_programs(void);

/*
 * Background threads call this when they start, again when protection starts,
 * and whenever their urgency changes.
 */
void protect_background(bool urgent);

/* Make a background thread real-time around calls that allocate memory. */
void protect_boost(void);
void protect_unboost(void);
bool protect_is_background(void);

#endif
