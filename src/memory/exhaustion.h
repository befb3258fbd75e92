/* SPDX-License-Identifier: MIT */
/* What the watchdog asks of memory.c. */
#ifndef MEMORY_EXHAUSTION_H
#define MEMORY_EXHAUSTION_H

#include "zsram/util.h"

/* Is memory so low that even a real-time task may block? This call may too. */
bool memory_is_exhausted(void);

/* Next to no free memory is left, and no cache. */
bool memory_is_spent(void);

/* Allocates nothing. Returns whether it was called. */
bool memory_call_oom_killer(void);

#endif
