/* SPDX-License-Identifier: MIT */
/* What the watchdog asks of memory.c. */
#ifndef MEMORY_EXHAUSTION_H
#define MEMORY_EXHAUSTION_H

#include "zsram/util.h"

/*
 * Is memory so low that even a real-time task may block? This call itself may
 * block.
 */
bool memory_is_exhausted(void);

/* What the kernel could still give to a program. */
enum leftover {
	LEFT_FREE_OR_CACHE,
	LEFT_LITTLE_CACHE,  /* which may all be in constant use */
	LEFT_ONLY_PROGRAMS, /* whose memory would have to be swapped out */
	LEFT_NOTHING,
};

enum leftover memory_left(void);

/* Trigger the OOM killer by sysrq, allocating nothing. Returns success. */
bool memory_call_oom_killer(void);

#endif
