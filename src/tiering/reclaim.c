// SPDX-License-Identifier: MIT
/*
 * Reclaim makes the pool smaller, for a waiting writer or ahead of one. A round
 * compacts, and then takes the steps of steps.c, the cheapest first, until
 * the pool is down to its target. Writers are woken as soon as there is room,
 * while the round goes on. They fail only after a whole round has freed
 * nothing.
 */
#include "round.h"
#include "zsram/backing.h"

#define NO_TARGET UINT64_MAX

/*
 * After this long a failed round is tried again: the backing store may be back.
 */
#define EXHAUSTED_NS NS_PER_SECOND

/* A round has done little if it has made no group for each so many pages. */
#define PAGES_FOR_A_GAIN 256

/* A value of reclaim.exhausted_until that is past, and that a change clears. */
#define UNCHANGED 1

void reclaim_init(struct reclaim *reclaim)
{
	pthread_condattr_t attr;

	lock_init(&reclaim->lock);
	pthread_condattr_init(&attr);
	pthread_condattr_setclock(&attr, CLOCK_MONOTONIC);
	pthread_cond_init(&reclaim->done, &attr);
	pthread_condattr_destroy(&attr);
}

/*
 * Three quarters of mem-limit: where early reclaim starts, and the rest ends.
 */
static uint64_t low_watermark(const struct tiering *tiering)
{
	return store_budget(tiering->store, BUDGET_LIMIT) / 4 * 3;
}

bool reclaim_is_near_limit(const struct tiering *tiering)
{
	return zs_total_pages(tiering->pool) > low_watermark(tiering);
}

bool reclaim_is_exhausted(const struct reclaim *reclaim)
{
	return reclaim->exhausted_until > UNCHANGED;
}

/*
 * Early reclaim spares the last second's blocks. It evicts only from a pool
 * that crowds the machine.
 */
static void set_targets(struct round *round)
{
	struct tiering *tiering = round->tiering;
	uint64_t pages = pool_pages(round), low = low_watermark(tiering);
	uint64_t share = fair_share(tiering);

	if (round->requests & REQUESTS_OF_WRITERS)
		low = MIN(low, pages - DIV_ROUND_UP(pages, 8));
	round->compress_target = round->evict_target = low;
	if (round->requests != REQUEST_EARLY)
		return;

	round->min_age = 1;
	round->compress_target = low - low / 8;
	round->evict_target = NO_TARGET;
	if (pool_crowds_machine(tiering)) {
		round->evict_target = share - share / 8;
		round->compress_target =
			MIN(round->compress_target, round->evict_target);
	}
}

/*
 * A step that stops half way through a group leaves holes, which the next round
 * can repack, and so on for ever. So moves count only while the data keeps
 * getting smaller than it has been.
 */
static bool is_futile(struct tiering *tiering)
{
	struct reclaim *reclaim = &tiering->reclaim;
	struct counters c = { 0 };

	store_count(tiering->store, &c);
	reclaim->futile_rounds++;
	if (c.compr_data_size < reclaim->least_in_pool ||
	    c.backing_used < reclaim->least_in_backing)
		reclaim->futile_rounds = 0;
	reclaim->least_in_pool = MIN(reclaim->least_in_pool, c.compr_data_size);
	reclaim->least_in_backing =
		MIN(reclaim->least_in_backing, c.backing_used);
	return reclaim->futile_rounds > MOST_FUTILE_ROUNDS;
}

static void forget_futility(struct reclaim *reclaim)
{
	reclaim->least_in_pool = reclaim->least_in_backing = UINT64_MAX;
	reclaim->futile_rounds = 0;
}

/* Returns whether a writer has reason to try again. */
static bool run_round(struct round *round)
{
	struct backing *backing = round->tiering->backing;
	uint64_t before = pool_pages(round);

	set_targets(round);
	for (;;) {
		take_steps(round);
		if (round->requests & REQUESTS_TO_FREE &&
		    is_futile(round->tiering))
			round->gains = before = 0;
		if (round->gains || pool_pages(round) < before)
			return true;
		if (round->requests & SHORTAGE_LIMIT &&
		    has_room_for_a_write(round))
			return true;
		if (!(round->requests & REQUESTS_TO_FREE) || !backing ||
		    is_superseded(round) || !backing_wait_to_retry(backing))
			return false;
	}
}

/*
 * Writes bring each round a little to pack. That is no reason for them to go on
 * waiting, until memory is tight.
 */
static bool should_raise_throttle(const struct round *round, bool made_room)
{
	uint64_t pages = pool_pages(round);

	if (!(round->requests & SHORTAGE_THROTTLE))
		return false;
	return !made_room || (!(round->requests & REQUESTS_TO_FREE) &&
			      pages > round->compress_target &&
			      round->gains < pages / PAGES_FOR_A_GAIN);
}

static void fail_writers(struct round *round, uint64_t number)
{
	struct reclaim *reclaim = &round->tiering->reclaim;
	uint64_t unchanged = UNCHANGED;

	if (round->requests & REQUESTS_TO_FREE)
		atomic_compare_exchange_strong(&reclaim->exhausted_until,
					       &unchanged,
					       monotonic_ns() + EXHAUSTED_NS);
	lock(&reclaim->lock);
	reclaim->failed_round = number;
	pthread_cond_broadcast(&reclaim->done);
	unlock(&reclaim->lock);
}

/* Without the background thread this is a client's, or the main thread. */
static void set_urgency(const struct tiering *tiering, bool urgent)
{
	if (tiering->config.set_urgency && tiering->background.running)
		tiering->config.set_urgency(urgent);
}

bool reclaim_run(struct tiering *tiering)
{
	struct reclaim *reclaim = &tiering->reclaim;
	struct round round = { .tiering = tiering };
	uint64_t number;
	bool made_room;

	if (!reclaim->requests)
		return false;
	lock(&reclaim->lock);
	round.requests = atomic_exchange(&reclaim->requests, 0);
	number = ++reclaim->round;
	unlock(&reclaim->lock);

	if (round.requests & SHORTAGE_THROTTLE) {
		budgets_follow_machine(tiering);
		if (budgets_are_tight(tiering))
			round.requests |= SHORTAGE_MEMORY;
	}
	if (round.requests & REQUESTS_TO_FREE &&
	    !atomic_exchange(&reclaim->exhausted_until, UNCHANGED))
		forget_futility(reclaim);
	set_urgency(tiering, true);
	made_room = run_round(&round);
	if (should_raise_throttle(&round, made_room))
		budgets_note_packed(tiering);
	if (made_room)
		wake_writers(reclaim);
	else
		fail_writers(&round, number);
	set_urgency(tiering, false);

	reclaim->over_watermark = pool_pages(&round) >
				  store_budget(tiering->store, BUDGET_PROMOTE);
	reclaim->has_run = true;
	return round.gains;
}
