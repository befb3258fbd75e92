/* SPDX-License-Identifier: MIT */
/* A round of reclaim, as reclaim.c and steps.c share it. */
#ifndef TIERING_ROUND_H
#define TIERING_ROUND_H

#include "internal.h"

#define MOST_FUTILE_ROUNDS 4

struct round {
	struct tiering *tiering;
	unsigned int requests;
	uint64_t compress_target, evict_target; /* pages */
	uint32_t min_age;			/* of blocks to compress */
	uint64_t gains, gains_polled;

	/* The step in progress. */
	struct job job;
	uint64_t target, *next_block;
};

static inline uint64_t pool_pages(const struct round *round)
{
	return zs_total_pages(round->tiering->pool);
}

/* One write may need a whole new zspage. */
static inline bool has_room_for_a_write(const struct round *round)
{
	return pool_pages(round) + ZS_MAX_CHAIN <=
	       store_budget(round->tiering->store, BUDGET_WRITE);
}

static inline void wake_writers(struct reclaim *reclaim)
{
	lock(&reclaim->lock);
	reclaim->requests &= ~REQUESTS_OF_WRITERS;
	reclaim->stalled = false;
	reclaim->wakeups++;
	pthread_cond_broadcast(&reclaim->done);
	unlock(&reclaim->lock);
}

/* A writer that starts to wait needs a round of its own, with other steps. */
static inline bool is_superseded(const struct round *round)
{
	struct tiering *tiering = round->tiering;
	unsigned int requests = tiering->reclaim.requests;

	if (tiering->background.running &&
	    thread_is_stopping(&tiering->background))
		return true;
	return !(round->requests & REQUESTS_OF_WRITERS) &&
	       requests & REQUESTS_OF_WRITERS;
}

/* steps.c */
void take_steps(struct round *round);

#endif
