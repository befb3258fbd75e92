// SPDX-License-Identifier: MIT
/*
 * Reclaim makes the pool smaller, for a waiting writer or ahead of one. A round
 * takes the steps in take_steps(), the cheapest first, until the pool is down
 * to the plan's target. Writers are woken as soon as there is room, while the
 * round goes on. They fail only after a whole round has freed nothing.
 */
#include "internal.h"

/* A failed round is tried again after this: the backing store may be back. */
#define EXHAUSTED_NS NS_PER_SECOND

/* A shortage is over once no slow step has been wanted for this long. */
#define SHORTAGE_ENDS_NS (10 * NS_PER_SECOND)

#define GAINS_PER_LOWERING 32 /* of swap's throttle, in a quick step */

/* After so many futile rounds the last resorts run, and then writers fail. */
#define LAST_RESORT_ROUNDS 2
#define MAX_FUTILE_ROUNDS 4

/* The index has no LRU order. Walks over falling ages stand in for one. */
static const uint32_t ages[] = { 3600, 600, 60, 30, 10, 3, 1, 0 };

struct round {
	struct tiering *tiering;
	struct round_plan plan;
	unsigned int reasons;
	uint64_t gains, gains_polled, gains_at_lowering;
	struct job job;	    /* the step in progress */
	uint64_t step_ends; /* when it has used up max-stall, in ns */
};

/* The pool size at which the step ends. Repacking a backing store has none. */
static uint64_t step_target(const struct round *round)
{
	if (!round->job.kind.evict)
		return round->plan.compress_target;
	return round->job.kind.in_backing ? 0 : round->plan.evict_target;
}

/* One write may need a whole new zspage. */
static bool has_room_for_a_write(const struct tiering *tiering)
{
	return pool_pages(tiering) + ZS_MAX_CHAIN <=
	       store_budget(tiering->store, BUDGET_WRITE);
}

static void wake_writers(struct reclaim *reclaim)
{
	lock(&reclaim->lock);
	reclaim->reasons &= ~REASONS_URGENT;
	reclaim->stalled = false;
	reclaim->wakeups++;
	pthread_cond_broadcast(&reclaim->done);
	unlock(&reclaim->lock);
}

/* A round ends at shutdown, or when a writer needs one with another plan. */
static bool is_superseded(const struct round *round)
{
	struct tiering *tiering = round->tiering;

	if (tiering->background.running &&
	    thread_is_stopping(&tiering->background))
		return true;
	return !round->plan.is_urgent &&
	       tiering->reclaim.reasons & REASONS_URGENT;
}

static int poll_step(void *arg)
{
	struct round *round = arg;
	struct tiering *tiering = round->tiering;
	uint64_t gains = round->gains + round->job.gains;
	uint64_t queued = tiering->pass->queued_bytes / PAGE_BYTES;

	if (gains != round->gains_polled) {
		round->gains_polled = gains;
		tiering->reclaim.last_gain_ns = monotonic_ns();
		if (has_room_for_a_write(tiering))
			wake_writers(&tiering->reclaim);
	}
	if (gains >= round->gains_at_lowering + GAINS_PER_LOWERING &&
	    !round->job.kind.stalls && is_swap(tiering)) {
		round->gains_at_lowering = gains;
		budgets_lower_throttle(tiering);
	}
	if (is_superseded(round) ||
	    (round->job.kind.stalls && monotonic_ns() > round->step_ends))
		return -ECANCELED;
	if (minus(pool_pages(tiering), queued) <= step_target(round))
		return JOB_DONE;
	return 0;
}

/* Run the step's job over the blocks [from, end). Returns 0 or its error. */
static int walk_range(struct round *round, uint64_t from, uint64_t end)
{
	struct tiering *tiering = round->tiering;
	struct job *job = &round->job;
	int err = 0;

	job->next = from;
	job->end = end;
	while (!err && job->next < end &&
	       pool_pages(tiering) > step_target(round) &&
	       !is_superseded(round) && !job_has_copied_enough(job)) {
		err = workspace_prepare(tiering, job);
		if (!err)
			err = pass_run(tiering->pass, job);
		tiering->reclaim.next_block[job->id] = job->next;
		round->gains += job->gains;
		job->gains = 0;
		compact_if_worthwhile(tiering->pool, COMPACT_AFTER_STEP);
	}
	return err;
}

/*
 * Walk once around the index, from where this kind of job last stopped. If the
 * pool has no room for a group there, smaller ones before it may still fit.
 */
static int walk(struct round *round, struct job job)
{
	uint64_t start = round->tiering->reclaim.next_block[job.id];
	int err;

	job_begin(&job, round->tiering->store);
	job.poll = poll_step;
	job.arg = round;
	round->job = job;
	err = walk_range(round, start, job.end);
	if (!err || (err == -ENOSPC && !job.kind.evict && start))
		err = walk_range(round, 0, start);
	return err;
}

static void walk_by_age(struct round *round, enum job_id id, uint32_t min_age)
{
	for (size_t i = 0; i < ARRAY_SIZE(ages) && ages[i] >= min_age; i++) {
		uint32_t before = stamp_before(round->tiering, ages[i]);

		if (before && walk(round, job_of(id, before)))
			return;
	}
}

/* Walk for as long as max-stall allows, in all of this shortage. */
static void walk_slowly(struct round *round, struct job job, uint64_t max_stall)
{
	struct reclaim *reclaim = &round->tiering->reclaim;
	uint64_t began = monotonic_ns();

	round->step_ends = UINT64_MAX;
	if (began - reclaim->last_stall_ns > SHORTAGE_ENDS_NS)
		reclaim->stall_ns = 0;
	if (is_swap(round->tiering) && max_stall != NEVER)
		round->step_ends = began + minus(max_stall * NS_PER_SECOND,
						 reclaim->stall_ns);
	if (round->step_ends > began)
		walk(round, job);
	reclaim->last_stall_ns = monotonic_ns();
	reclaim->stall_ns += reclaim->last_stall_ns - began;
}

/* Would a writer fail now, because the cheaper steps have gained nothing? */
static bool needs_last_resort(const struct round *round)
{
	unsigned int futile = round->tiering->reclaim.futile_rounds;

	return round->plan.is_critical &&
	       (!round->gains || futile >= LAST_RESORT_ROUNDS) &&
	       pool_pages(round->tiering) > round->plan.compress_target;
}

/* Repacking and merging scan every leaf, so ask only for what has work. */
static void pack_tightest(struct round *round, const struct tuning *tuning)
{
	struct group_tally groups =
		store_tally_groups(round->tiering->store, GROUP_IN_POOL);
	struct job job = job_of(JOB_LAST_PACK,
				tuning->cold_after == NEVER ? 0 : STAMP_NONE);

	if (!groups.repackable_holes)
		job.kind.repack = 0;
	job.kind.merge &= policy_should_merge(&groups, tuning->cold_group);
	walk_slowly(round, job, tuning->max_stall);
}

/* Small groups compress less well, but fit the gaps of a full backing store. */
static void fill_gaps(struct round *round)
{
	struct job job = job_of(JOB_LAST_FILL_GAPS, STAMP_NONE);

	job.max_units =
		backing_longest_gap(round->tiering->backing, GROUP_MAX_BLOCKS);
	if (job.max_units && job.max_units < GROUP_MAX_BLOCKS)
		walk(round, job);
}

static void take_last_resorts(struct round *round, const struct tuning *tuning)
{
	struct tiering *tiering = round->tiering;

	/* This frees units, for the next round to evict into. */
	if (needs_last_resort(round) && has_full_backing(tiering) &&
	    store_tally_groups(tiering->store, GROUP_IN_BACKING)
		    .repackable_holes)
		walk(round, job_of(JOB_LAST_REPACK_BACKING, 0));
	/* Too few holes for an ordinary step, but this may be the last one. */
	if (needs_last_resort(round) && is_swap(tiering) &&
	    store_tally_groups(tiering->store, GROUP_IN_POOL).repackable_holes)
		walk(round, job_of(JOB_RECLAIM_REPACK, 0));
	/*
	 * Deep groups make page faults slow, but the alternative is a kill. For
	 * the time that it takes, this step gains more than the next.
	 */
	if (needs_last_resort(round) && is_swap(tiering) &&
	    tuning->deep_after != NEVER)
		walk_slowly(round, job_of(JOB_LAST_DEEP, STAMP_NONE),
			    tuning->max_stall);
	if (needs_last_resort(round))
		pack_tightest(round, tuning);
	if (needs_last_resort(round) && has_full_backing(tiering))
		fill_gaps(round);
	if (needs_last_resort(round))
		zs_compact(tiering->pool);
}

/*
 * Compression can run for seconds and free little, while each transfer to the
 * backing store frees a megabyte. So an urgent round evicts first.
 */
static void take_steps(struct round *round)
{
	struct tiering *tiering = round->tiering;
	const struct round_plan *plan = &round->plan;
	struct tuning tuning = tiering_tuning(tiering);
	struct group_tally groups =
		store_tally_groups(tiering->store, GROUP_IN_POOL);

	compact_if_worthwhile(tiering->pool, COMPACT_AFTER_STEP);
	if (swap_is_spent(tiering))
		return;
	if (policy_should_repack(JOB_RECLAIM_REPACK, &groups,
				 tuning.cold_group))
		walk(round, job_of(JOB_RECLAIM_REPACK, 0));
	if (plan->is_urgent && can_evict(tiering))
		walk_by_age(round, JOB_RECLAIM_EVICT, 0);
	if (tuning.cold_after != NEVER)
		walk_by_age(round, JOB_RECLAIM_COMPRESS, plan->min_age);
	if (!plan->is_urgent && can_evict(tiering))
		walk_by_age(round, JOB_RECLAIM_EVICT, 0);
	take_last_resorts(round, &tuning);
}

/*
 * A step that stops half way through a group leaves holes, which the next round
 * can repack, and so on for ever. So a round counts as futile unless it leaves
 * the data smaller than it has been since the store last changed.
 */
static void record_round_progress(struct tiering *tiering)
{
	struct reclaim *reclaim = &tiering->reclaim;
	struct counters c = { 0 };

	store_count(tiering->store, &c);
	reclaim->futile_rounds++;
	if (c.compr_data_size < reclaim->min_in_pool ||
	    c.backing_used < reclaim->min_in_backing)
		reclaim->futile_rounds = 0;
	reclaim->min_in_pool = MIN(reclaim->min_in_pool, c.compr_data_size);
	reclaim->min_in_backing = MIN(reclaim->min_in_backing, c.backing_used);
}

/* Returns whether a writer has reason to try again. */
static bool run_round(struct round *round)
{
	struct tiering *tiering = round->tiering;
	struct reclaim *reclaim = &tiering->reclaim;
	uint64_t before = pool_pages(tiering);
	bool is_critical = round->plan.is_critical;

	if (is_critical &&
	    !atomic_exchange(&reclaim->exhausted_until, STORE_UNCHANGED)) {
		reclaim->min_in_pool = reclaim->min_in_backing = UINT64_MAX;
		reclaim->futile_rounds = 0;
	}
	do {
		take_steps(round);
		if (is_critical)
			record_round_progress(tiering);
		if (is_critical && reclaim->futile_rounds > MAX_FUTILE_ROUNDS)
			round->gains = before = 0;
		if (round->gains || pool_pages(tiering) < before ||
		    (round->reasons & REASON_LIMIT &&
		     has_room_for_a_write(tiering)))
			return true;
	} while (is_critical && tiering->backing && !is_superseded(round) &&
		 backing_wait_to_retry(tiering->backing));
	return false;
}

/* Until memory is tight, a round that gained little does not block writers. */
static bool gained_little(const struct round *round)
{
	uint64_t pages = pool_pages(round->tiering);

	return !round->plan.is_critical &&
	       pages > round->plan.compress_target &&
	       round->gains < pages / ROUND_MIN_GAIN_ONE_IN;
}

/* Writes go on during a round. The next one has the last resorts to try. */
static bool has_become_tight(const struct round *round,
			     const struct thresholds *at)
{
	return !round->plan.is_critical &&
	       pool_pages(round->tiering) > at->tight;
}

static void fail_writers(struct round *round, uint64_t number)
{
	struct reclaim *reclaim = &round->tiering->reclaim;
	uint64_t unchanged = STORE_UNCHANGED;

	if (round->plan.is_critical)
		atomic_compare_exchange_strong(&reclaim->exhausted_until,
					       &unchanged,
					       monotonic_ns() + EXHAUSTED_NS);
	lock(&reclaim->lock);
	reclaim->failed_round = number;
	pthread_cond_broadcast(&reclaim->done);
	unlock(&reclaim->lock);
}

/* With no background thread, reclaim runs on a client's: leave its priority. */
static void set_urgency(const struct tiering *tiering, bool urgent)
{
	if (tiering->config.set_urgency && tiering->background.running)
		tiering->config.set_urgency(urgent);
}

bool reclaim_run(struct tiering *tiering)
{
	struct reclaim *reclaim = &tiering->reclaim;
	struct round round = { .tiering = tiering };
	struct thresholds thresholds;
	uint64_t number;
	bool made_room;

	if (!reclaim->reasons)
		return false;
	lock(&reclaim->lock);
	round.reasons = atomic_exchange(&reclaim->reasons, 0);
	number = ++reclaim->round;
	unlock(&reclaim->lock);

	if (round.reasons & REASON_SWAP_THROTTLE)
		budgets_measure_swap(tiering);
	set_urgency(tiering, true);
	thresholds = tiering_thresholds(tiering);
	round.plan = policy_plan_round(
		&thresholds, round.reasons, pool_pages(tiering),
		round.reasons == REASON_EARLY && pool_crowds_machine(tiering));
	made_room = run_round(&round);
	if (round.reasons & REASON_SWAP_THROTTLE &&
	    (!made_room || gained_little(&round)) &&
	    !has_become_tight(&round, &thresholds))
		budgets_raise_throttle(tiering);
	if (made_room)
		wake_writers(reclaim);
	else
		fail_writers(&round, number);
	set_urgency(tiering, false);

	reclaim->over_watermark = is_over_watermark(tiering);
	reclaim->has_run = true;
	return round.gains;
}
