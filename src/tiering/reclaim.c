// SPDX-License-Identifier: MIT
/*
 * Reclaim makes the pool smaller, for a waiting writer or ahead of one. A round
 * compacts, and then takes the steps of one table, the cheapest first, until
 * the pool is down to its target. Writers are woken as soon as there is room,
 * while the round goes on. They fail only after a whole round has freed
 * nothing.
 */
#include "internal.h"
#include "zsram/backing.h"

#define NO_TARGET UINT64_MAX
#define COMPACT_ONE_IN 64
#define MOST_FUTILE_ROUNDS 4

/*
 * The first repacking needs a scan, which fewer holes than this do not repay.
 */
#define REPACK_HOLES_ONE_IN 16

/* A slow step frees only so much, and then the cheap steps get another turn. */
#define SLOW_STEP_BLOCKS 1024

/*
 * After this long a failed round is tried again: the backing store may be back.
 */
#define EXHAUSTED_NS NS_PER_SECOND

/* A value of reclaim.exhausted_until that is past, and that a change clears. */
#define UNCHANGED 1

/* The index has no order of use; walks over falling ages stand in for one. */
static const uint32_t ages[] = { 3600, 600, 60, 10, 3, 1, 0 };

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

void reclaim_init(struct reclaim *reclaim)
{
	pthread_condattr_t attr;

	lock_init(&reclaim->lock);
	pthread_condattr_init(&attr);
	pthread_condattr_setclock(&attr, CLOCK_MONOTONIC);
	pthread_cond_init(&reclaim->done, &attr);
	pthread_condattr_destroy(&attr);
}

static uint64_t pool_pages(const struct round *round)
{
	return zs_total_pages(round->tiering->pool);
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

/* One write may need a whole new zspage. */
static bool has_room_for_a_write(const struct round *round)
{
	return pool_pages(round) + ZS_MAX_CHAIN <=
	       store_budget(round->tiering->store, BUDGET_WRITE);
}

static void wake_writers(struct reclaim *reclaim)
{
	lock(&reclaim->lock);
	reclaim->requests &= ~REQUESTS_OF_WRITERS;
	reclaim->stalled = false;
	reclaim->wakeups++;
	pthread_cond_broadcast(&reclaim->done);
	unlock(&reclaim->lock);
}

/* A writer that starts to wait needs a round of its own, with other steps. */
static bool is_superseded(const struct round *round)
{
	struct tiering *tiering = round->tiering;
	unsigned int requests = tiering->reclaim.requests;

	if (tiering->background.running &&
	    thread_is_stopping(&tiering->background))
		return true;
	return !(round->requests & REQUESTS_OF_WRITERS) &&
	       requests & REQUESTS_OF_WRITERS;
}

static int poll_step(void *arg)
{
	struct round *round = arg;
	uint64_t gains = round->gains + round->job.gains;
	uint64_t queued = round->tiering->pass->queued_bytes / PAGE_BYTES;

	if (gains != round->gains_polled) {
		round->gains_polled = gains;
		round->tiering->reclaim.last_gain_ns = monotonic_ns();
		if (has_room_for_a_write(round))
			wake_writers(&round->tiering->reclaim);
	}
	if (is_superseded(round))
		return -ECANCELED;
	return minus(pool_pages(round), queued) <= round->target ? JOB_DONE : 0;
}

static bool is_step_done(const struct round *round)
{
	const struct job *job = &round->job;

	return pool_pages(round) <= round->target || is_superseded(round) ||
	       (job->max_blocks && job->copied >= job->max_blocks);
}

/* Run the step's job over [from, end). Returns 0 or its error. */
static int walk_range(struct round *round, uint64_t from, uint64_t end)
{
	struct tiering *tiering = round->tiering;
	struct job *job = &round->job;
	int err = 0;

	job->next = from;
	job->end = end;
	while (!err && job->next < end && !is_step_done(round)) {
		err = workspace_prepare(tiering, job);
		if (!err)
			err = pass_run(tiering->pass, job);
		*round->next_block = job->next;
		round->gains += job->gains;
		job->gains = 0;
		compact_if_worthwhile(tiering->pool, COMPACT_ONE_IN);
	}
	return err;
}

/*
 * Once around the index, from where this step last stopped. If the pool has no
 * room for a group there, smaller ones before it may still fit.
 */
static int walk(struct round *round, struct job choices, uint64_t target)
{
	uint64_t start = *round->next_block;
	int err;

	choices.urgent = true;
	choices.poll = poll_step;
	choices.arg = round;
	round->job = job_create(round->tiering->store, choices);
	round->target = target;
	err = walk_range(round, start, round->job.end);
	if (!err || (err == -ENOSPC && !choices.evict && start))
		err = walk_range(round, 0, start);
	return err;
}

static void walk_by_age(struct round *round, struct job choices,
			uint64_t target, uint32_t min_age)
{
	for (size_t i = 0; i < ARRAY_SIZE(ages) && ages[i] >= min_age; i++) {
		choices.before = stamp_before(round->tiering, ages[i]);
		if (choices.before && walk(round, choices, target))
			return;
	}
}

static bool can_evict(const struct round *round)
{
	struct backing *backing = round->tiering->backing;

	return backing && backing_is_ready(backing);
}

static bool may_compress(const struct round *round)
{
	return tiering_tuning(round->tiering).cold_after != NEVER;
}

/* Would a writer fail now, for lack of anything cheaper? */
static bool needs_last_resort(const struct round *round)
{
	bool gains_are_futile =
		round->tiering->reclaim.futile_rounds >= MOST_FUTILE_ROUNDS / 2;

	return round->requests & REQUESTS_TO_FREE &&
	       (!round->gains || gains_are_futile) &&
	       pool_pages(round) > round->compress_target;
}

static void repack_sparse_groups(struct round *round)
{
	struct group_tally groups =
		store_tally_groups(round->tiering->store, GROUP_IN_POOL);

	if (groups.holes * REPACK_HOLES_ONE_IN > groups.live)
		walk(round, (struct job){ .repack = 4, .fast = true },
		     round->compress_target);
}

static void compress(struct round *round)
{
	if (may_compress(round))
		walk_by_age(round, (struct job){ .fast = true },
			    round->compress_target, round->min_age);
}

/*
 * Compression can run for seconds and free little, while each transfer to the
 * backing store frees a megabyte. So for a waiting writer, eviction goes first.
 */
static bool evicts_first(const struct round *round)
{
	return round->requests & REQUESTS_OF_WRITERS && round->tiering->backing;
}

static void compress_before_eviction(struct round *round)
{
	if (!evicts_first(round))
		compress(round);
}

static void evict(struct round *round)
{
	if (can_evict(round))
		walk_by_age(round, (struct job){ .evict = true, .fast = true },
			    round->evict_target, 0);
}

static void compress_after_eviction(struct round *round)
{
	if (evicts_first(round))
		compress(round);
}

/* Frees units, for the next round to evict into. */
static void repack_full_backing(struct round *round)
{
	struct tiering *tiering = round->tiering;

	if (needs_last_resort(round) && tiering->backing &&
	    backing_is_full(tiering->backing) &&
	    store_tally_groups(tiering->store, GROUP_IN_BACKING).holes)
		walk(round,
		     (struct job){ .repack = GROUP_MAX_BLOCKS,
				   .in_backing = true,
				   .evict = true,
				   .max_blocks = SLOW_STEP_BLOCKS },
		     0);
}

/* Small groups compress less well, but fit where the usual ones do not. */
static void evict_into_gaps(struct round *round)
{
	struct backing *backing = round->tiering->backing;
	struct job choices = { .evict = true,
			       .fast = true,
			       .before = STAMP_NONE };

	if (!needs_last_resort(round) || !backing || !backing_is_full(backing))
		return;
	choices.max_units = backing_longest_gap(backing, GROUP_MAX_BLOCKS);
	if (choices.max_units && choices.max_units < GROUP_MAX_BLOCKS)
		walk(round, choices, round->evict_target);
}

/* With cold-algorithm's full level, as a fast one would undo the gain. */
static void pack_tightest(struct round *round)
{
	struct tiering *tiering = round->tiering;
	struct job choices = { .max_blocks = SLOW_STEP_BLOCKS };
	struct group_tally groups;

	if (!needs_last_resort(round))
		return;
	groups = store_tally_groups(tiering->store, GROUP_IN_POOL);
	choices.before = may_compress(round) ? STAMP_NONE : 0;
	choices.repack = groups.holes ? GROUP_MAX_BLOCKS : 0;
	choices.merge = has_many_small_groups(&groups, tiering_tuning(tiering));
	walk(round, choices, round->compress_target);
}

static void (*const steps[RECLAIM_STEPS])(struct round *round) = {
	repack_sparse_groups,	 compress_before_eviction, evict,
	compress_after_eviction, repack_full_backing,	   pack_tightest,
	evict_into_gaps,
};

static void take_steps(struct round *round)
{
	struct tiering *tiering = round->tiering;

	compact_if_worthwhile(tiering->pool, COMPACT_ONE_IN);
	for (size_t i = 0; i < RECLAIM_STEPS && !is_superseded(round); i++) {
		round->next_block = &tiering->reclaim.next_block[i];
		steps[i](round);
	}
	if (needs_last_resort(round))
		zs_compact(tiering->pool);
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

	if (round.requests & REQUESTS_TO_FREE &&
	    !atomic_exchange(&reclaim->exhausted_until, UNCHANGED))
		forget_futility(reclaim);
	set_urgency(tiering, true);
	made_room = run_round(&round);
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
