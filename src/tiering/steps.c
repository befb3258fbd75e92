// SPDX-License-Identifier: MIT
/* The means that a round of reclaim has, from the cheapest to the last resort.
 */
#include "round.h"
#include "zsram/backing.h"

#define COMPACT_ONE_IN 64

/*
 * The first repacking needs a scan, which fewer holes than this do not repay.
 */
#define REPACK_HOLES_ONE_IN 16

/* A slow step frees only so much, and then the cheap steps get another turn. */
#define SLOW_STEP_BLOCKS 1024

/* The index has no order of use; walks over falling ages stand in for one. */
static const uint32_t ages[] = { 3600, 600, 60, 10, 3, 1, 0 };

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

	if (groups.repackable_holes * REPACK_HOLES_ONE_IN > groups.live)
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
	    store_tally_groups(tiering->store, GROUP_IN_BACKING)
		    .repackable_holes)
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
	choices.repack = groups.repackable_holes ? GROUP_MAX_BLOCKS : 0;
	choices.merge = has_many_small_groups(&groups, tiering_tuning(tiering));
	walk(round, choices, round->compress_target);
}

/* Slow, and it makes page faults slow. But the alternative is a kill. */
static void pack_deep(struct round *round)
{
	if (needs_last_resort(round) && round->tiering->is_protected &&
	    tiering_tuning(round->tiering).deep_after != NEVER)
		walk(round,
		     (struct job){ .before = STAMP_NONE,
				   .deep = true,
				   .fast = true,
				   .max_blocks = SLOW_STEP_BLOCKS },
		     round->compress_target);
}

static void (*const steps[RECLAIM_STEPS])(struct round *round) = {
	repack_sparse_groups,
	compress_before_eviction,
	evict,
	compress_after_eviction,
	repack_full_backing,
	pack_tightest,
	evict_into_gaps,
	pack_deep,
};

void take_steps(struct round *round)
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
