/* SPDX-License-Identifier: MIT */
#ifndef MEMORY_VMSTAT_H
#define MEMORY_VMSTAT_H

#include "zsram/util.h"

void vmstat_open(void);

/* These are for one thread, and can block when memory is exhausted. */

/* Has the kernel found next to nothing to reclaim since the last call? */
bool vmstat_shows_failing_reclaim(void);

/*
 * Since the last mark, has the kernel freed few pages, cache included, for the
 * many that it tried to swap out? This sets a new mark.
 */
bool vmstat_shows_futile_swapping(void);
void vmstat_mark(void);

/* Has the OOM killer certainly struck in the last `ns`? */
bool vmstat_shows_kill_within(uint64_t ns);

#endif
