/* SPDX-License-Identifier: MIT */
/*
 * The watchdog frees memory when swap stalls: first ballast, then by the OOM
 * killer.
 */
#ifndef ZSRAM_WATCHDOG_H
#define ZSRAM_WATCHDOG_H

#include "zsram/thread.h"

#define NEVER_KILL UINT64_MAX

/* The current run of refused writes. */
struct refusals {
	pthread_mutex_t lock;
	uint64_t began, last, next_question; /* ns */
	uint64_t count, writes_before;
};

/* Zero it, and set the first four fields, before the start. */
struct watchdog {
	uint64_t oom_after;	     /* seconds, or NEVER_KILL */
	void (*on_pause)(void *arg); /* a burst of requests has ended */
	/* A kill is near: see vmstat.c. Returns whether relief will come. */
	bool (*on_failing_reclaim)(void *arg);
	void *arg;

	atomic_bool may_hold_swap; /* until it is set, nothing is freed */
	_Atomic uint64_t ballast_drops, oom_kills; /* so far */

	struct thread thread, probe;
	_Atomic uint64_t begun, ended; /* requests */
	atomic_uint writes;
	atomic_bool is_awake, is_exhausted;
	atomic_uint questions; /* for the probe */
	struct refusals refusals;
} CACHE_ALIGNED;

int watchdog_start(struct watchdog *watchdog);
void watchdog_stop(struct watchdog *watchdog);

/* Around each request. */
void watchdog_note_begin(struct watchdog *watchdog);
void watchdog_note_end(struct watchdog *watchdog);
void watchdog_note_write(struct watchdog *watchdog); /* in between */

/*
 * A swap write got ENOSPC. `writes` counts all writes so far, refused or not.
 */
void watchdog_note_refusal(struct watchdog *watchdog, uint64_t writes);

#endif
