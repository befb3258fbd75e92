/* SPDX-License-Identifier: MIT */
#ifndef ZSRAM_PROGRESS_H
#define ZSRAM_PROGRESS_H

#include "zsram/util.h"

/*
 * Long operations call report(), and end with -ECANCELED if it returns false.
 */
struct progress {
	bool (*report)(void *arg, uint64_t done, uint64_t total);
	void *arg;
};

/* `progress` may be NULL. */
static inline bool progress_report(const struct progress *progress,
				   uint64_t done, uint64_t total)
{
	return !progress || progress->report(progress->arg, done, total);
}

#endif
