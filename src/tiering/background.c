// SPDX-License-Identifier: MIT
/*
 * The background thread serves requests for reclaim, and decides when each of
 * the other jobs is due. It ticks once a second while the store changes, and
 * with nothing due it sleeps until it is woken.
 */
#include "internal.h"
#include "zsram/backing.h"

#define TICK_NS NS_PER_SECOND
#define FAST_TICK_NS (10 * NS_PER_MS) /* when an age of 0 is asked for */

/*
 * While hot blocks wait for their age, check the machine's memory this often.
 */
#define MEMORY_CHECK_NS (5 * NS_PER_SECOND)

/* The dedup table is kept a second longer for each so many cold blocks. */
#define BLOCKS_A_SECOND_KEPT 200000

/*
 * How much waste starts maintenance. More is let be while the store is busy,
 * since still more is on its way. Each is "one part in so many".
 */
static const struct thresholds {
	unsigned int holes_of_all;   /* of the members in the pool: repack */
	unsigned int holes_of_group; /* of one group's: evacuate it then */
	unsigned int freeable;	     /* of the pool's pages: compact */
} when_busy = { 4, 4, 16 }, when_idle = { 16, 8, 128 };

/* A job that takes blocks once they reach an age. */
struct timer {
	uint32_t oldest; /* no block that it wants is older; or STAMP_NONE */
	uint64_t not_before;
};

struct schedule {
	struct tiering *tiering;
	struct tuning tuning;
	struct timer cold, deep, evict;
	uint32_t last_stamp;	/* at the last tick */
	bool busy;		/* the store changed before the last tick */
	bool needs_maintenance; /* repacking and compaction have not seen it */
	uint64_t next_tick, next_repack, next_memory_check;
	uint64_t job_ends;   /* when the job in progress has to give way */
	uint64_t release_at; /* when to free the pass's memory, or 0 */
};

/*
 * A timed job gives way to a command, new settings, and a shortage of memory.
 * An idle one can take an hour, so it also gives way to each tick.
 */
static bool may_go_on(void *arg, uint64_t done, uint64_t total)
{
	struct schedule *schedule = arg;
	struct tiering *tiering = schedule->tiering;
	uint64_t now = monotonic_ns();

	if (thread_is_stopping(&tiering->background) || tiering->commands ||
	    tiering->retuned || now > schedule->job_ends)
		return false;
	if (now < schedule->next_memory_check)
		return true;
	schedule->next_memory_check = now + TICK_NS;
	return !pool_crowds_machine(tiering);
}

/* Rebuilding the dedup table takes longer as data grows, so keep it longer. */
static void note_work(struct schedule *schedule)
{
	uint64_t blocks =
		store_tally_groups(schedule->tiering->store, GROUP_IN_POOL)
			.blocks;

	schedule->release_at =
		monotonic_ns() +
		(1 + blocks / BLOCKS_A_SECOND_KEPT) * NS_PER_SECOND;
	schedule->needs_maintenance = true;
}

/*
 * The thread never waits for pass_lock, since it has to go on ticking. The
 * holder serves reclaim meanwhile, and wakes the thread when it is done.
 */
static bool try_lock_pass(struct tiering *tiering)
{
	return !tiering->commands &&
	       pthread_mutex_trylock(&tiering->pass_lock) == 0;
}

static int run_job(struct schedule *schedule, struct job choices,
		   uint32_t *oldest_left)
{
	struct progress progress = { may_go_on, schedule };
	struct tiering *tiering = schedule->tiering;
	struct job job = job_create(tiering->store, choices);
	int err;

	if (!try_lock_pass(tiering))
		return -EBUSY;
	schedule->next_memory_check = monotonic_ns() + TICK_NS;
	schedule->job_ends = job.idle ? monotonic_ns() + TICK_NS : UINT64_MAX;
	err = job_run(tiering, &job, &progress);
	unlock(&tiering->pass_lock);
	if (job.idle) /* its waits may have taken a wakeup that was for us */
		thread_wake(&tiering->background);
	else if (job.gains)
		schedule->deep.oldest = 0;
	if (oldest_left)
		*oldest_left = job.oldest_left;
	note_work(schedule);
	return err;
}

static void serve_reclaim(struct schedule *schedule)
{
	struct tiering *tiering = schedule->tiering;

	if (tiering->reclaim.requests && try_lock_pass(tiering)) {
		reclaim_run(tiering);
		unlock(&tiering->pass_lock);
	}
	if (atomic_exchange(&tiering->reclaim.has_run, false)) {
		/* Fast groups of any age are now due to be compressed again. */
		schedule->cold.oldest = schedule->deep.oldest = 0;
		note_work(schedule);
	}
}

static void request_reclaim(struct schedule *schedule)
{
	struct tiering *tiering = schedule->tiering;

	if (schedule->busy &&
	    zs_total_pages(tiering->pool) >
		    store_budget(tiering->store, BUDGET_PROMOTE))
		tiering->reclaim.requests |= REQUEST_WATERMARK;
	else if ((schedule->busy || schedule->cold.oldest != STAMP_NONE) &&
		 (reclaim_is_near_limit(tiering) ||
		  pool_crowds_machine(tiering)))
		tiering->reclaim.requests |= REQUEST_EARLY;
}

/* When a timer next wants to run, or UINT64_MAX. */
static uint64_t timer_due(struct schedule *schedule, const struct timer *timer,
			  uint64_t after)
{
	uint64_t wait = 0;

	if (after == NEVER || timer->oldest == STAMP_NONE)
		return UINT64_MAX;
	if (after)
		wait = minus(timer->oldest + MIN(after, STAMP_MAX) + 1,
			     store_now(schedule->tiering->store));
	return MAX(timer->not_before,
		   wait ? monotonic_ns() + wait * NS_PER_SECOND : 0);
}

/* In a shortage, the deep pass runs only if there is nothing quicker to do. */
static bool can_run(const struct schedule *schedule, const struct job *job)
{
	const struct tiering *tiering = schedule->tiering;

	if (job->evict)
		return backing_is_ready(tiering->backing);
	if (!job->deep ||
	    (!schedule->busy && schedule->cold.oldest == STAMP_NONE))
		return true;
	return !reclaim_is_near_limit(tiering) && !machine_is_short(tiering);
}

static void run_timer(struct schedule *schedule, struct timer *timer,
		      uint64_t after, struct job choices)
{
	struct tiering *tiering = schedule->tiering;
	/*
	 * A pause lets neighbours reach their age together, and fill a group.
	 */
	uint64_t pause =
		after ? MAX(MIN(after, STAMP_MAX) / 8, 1) * NS_PER_SECOND :
			FAST_TICK_NS;
	int err = -EAGAIN;

	if (timer_due(schedule, timer, after) > monotonic_ns())
		return;
	choices.before = stamp_before(tiering, after);
	if (can_run(schedule, &choices))
		err = run_job(schedule, choices, &timer->oldest);
	if (err == -ECANCELED)
		pause = FAST_TICK_NS;
	else if (err)
		pause = choices.deep ? MEMORY_CHECK_NS : TICK_NS;
	timer->not_before = monotonic_ns() + pause;
}

static bool has_holes(const struct group_tally *groups, unsigned int one_in)
{
	return groups->repackable_holes * one_in > groups->holes + groups->live;
}

static void repack_pool(struct schedule *schedule,
			const struct thresholds *thresholds)
{
	struct tiering *tiering = schedule->tiering;
	struct group_tally groups =
		store_tally_groups(tiering->store, GROUP_IN_POOL);
	struct job choices = { .repack = thresholds->holes_of_group,
			       .merge = true };

	if ((has_holes(&groups, thresholds->holes_of_all) ||
	     has_many_small_groups(&groups, schedule->tuning)) &&
	    run_job(schedule, choices, NULL) == -ECANCELED)
		tiering->changed = true;
}

/* That costs reads and writes, so it waits for half the members to be holes. */
static void repack_backing(struct schedule *schedule)
{
	struct tiering *tiering = schedule->tiering;
	struct group_tally groups =
		store_tally_groups(tiering->store, GROUP_IN_BACKING);
	struct job choices = {
		.repack = 4, .merge = true, .in_backing = true, .evict = true
	};

	if (backing_is_full(tiering->backing) ?
		    has_holes(&groups, 5) :
		    has_holes(&groups, 2) && backing_is_ready(tiering->backing))
		run_job(schedule, choices, NULL);
}

/* While the store is busy, repacking takes half of the time at most. */
static void repack(struct schedule *schedule,
		   const struct thresholds *thresholds)
{
	uint64_t began = monotonic_ns();

	if (schedule->busy && began < schedule->next_repack)
		return;
	repack_pool(schedule, thresholds);
	if (schedule->tiering->backing)
		repack_backing(schedule);
	schedule->next_repack = 2 * monotonic_ns() - began;
}

static uint64_t tick_length(const struct schedule *schedule)
{
	return schedule->tuning.cold_after && schedule->tuning.writeback_after ?
		       TICK_NS :
		       FAST_TICK_NS;
}

static void tick(struct schedule *schedule)
{
	struct tiering *tiering = schedule->tiering;
	uint32_t since = minus(schedule->last_stamp, 1);
	const struct thresholds *thresholds;
	uint64_t began = monotonic_ns();

	schedule->last_stamp = store_now(tiering->store);
	schedule->busy = atomic_exchange(&tiering->changed, false);
	thresholds = schedule->busy ? &when_busy : &when_idle;
	if (schedule->busy) {
		schedule->cold.oldest = MIN(schedule->cold.oldest, since);
		schedule->evict.oldest = MIN(schedule->evict.oldest, since);
		schedule->needs_maintenance = true;
		budgets_follow_machine(tiering);
		if (!schedule->release_at) /* of the pages that were freed */
			note_work(schedule);
	}
	request_reclaim(schedule);
	serve_reclaim(schedule);
	if (schedule->needs_maintenance)
		repack(schedule, thresholds);
	run_timer(schedule, &schedule->cold, schedule->tuning.cold_after,
		  (struct job){ 0 });
	if (tiering->backing)
		run_timer(schedule, &schedule->evict,
			  schedule->tuning.writeback_after,
			  (struct job){ .evict = true });
	run_timer(schedule, &schedule->deep, schedule->tuning.deep_after,
		  (struct job){ .deep = true, .idle = true });
	if (schedule->needs_maintenance)
		compact_if_worthwhile(tiering->pool, thresholds->freeable);
	schedule->needs_maintenance = schedule->busy;
	schedule->next_tick = MAX(began + tick_length(schedule),
				  monotonic_ns() + FAST_TICK_NS);
}

/* A command that holds the lock frees the memory itself. */
static void release_workspace(struct schedule *schedule)
{
	struct tiering *tiering = schedule->tiering;

	if (try_lock_pass(tiering)) {
		workspace_release(tiering);
		unlock(&tiering->pass_lock);
	}
	schedule->release_at = 0;
}

/* When the next tick is needed, or UINT64_MAX. */
static uint64_t tick_due(struct schedule *schedule)
{
	const struct tuning *tuning = &schedule->tuning;
	uint64_t due = timer_due(schedule, &schedule->cold, tuning->cold_after);

	if (due != UINT64_MAX)
		due = MIN(due, schedule->next_tick + MEMORY_CHECK_NS);
	due = MIN(due,
		  timer_due(schedule, &schedule->deep, tuning->deep_after));
	if (schedule->tiering->backing)
		due = MIN(due, timer_due(schedule, &schedule->evict,
					 tuning->writeback_after));
	if (schedule->needs_maintenance || schedule->tiering->changed)
		due = 0;
	return MAX(due, schedule->next_tick);
}

/* Do what is due. Returns how many milliseconds to sleep, or -1. */
static int step(struct schedule *schedule)
{
	struct tiering *tiering = schedule->tiering;
	uint64_t wake;

	if (atomic_exchange(&tiering->retuned, false)) {
		schedule->cold = schedule->deep = schedule->evict =
			(struct timer){ 0 };
		schedule->next_tick = 0;
	}
	schedule->tuning = tiering_tuning(tiering);

	serve_reclaim(schedule);
	if (tick_due(schedule) <= monotonic_ns())
		tick(schedule);
	if (schedule->release_at && schedule->release_at <= monotonic_ns())
		release_workspace(schedule);

	wake = MIN(tick_due(schedule),
		   schedule->release_at ? schedule->release_at : UINT64_MAX);
	if (wake == UINT64_MAX)
		return -1;
	return (int)MIN(minus(wake, monotonic_ns()) / NS_PER_MS + 1, INT32_MAX);
}

static void *run(void *arg)
{
	struct schedule schedule = { .tiering = arg };
	struct tiering *tiering = arg;

	do {
		if (atomic_exchange(&tiering->needs_urgency, false))
			tiering->config.set_urgency(false);
	} while (thread_sleep(&tiering->background, step(&schedule)));
	return NULL;
}

void background_renew_urgency(struct tiering *tiering)
{
	tiering->needs_urgency = tiering->config.set_urgency != NULL;
	thread_wake(&tiering->background);
}

int tiering_start(struct tiering *tiering)
{
	background_renew_urgency(tiering);
	return thread_start(&tiering->background, "zsram-cold", run, tiering);
}

/* The idle helper wakes the background thread, so it must end in between. */
void tiering_stop(struct tiering *tiering)
{
	thread_join(&tiering->background);
	lock(&tiering->pass_lock);
	workspace_end_idle_helper(tiering);
	unlock(&tiering->pass_lock);
	thread_stop(&tiering->background);
}
