// SPDX-License-Identifier: MIT
/*
 * The background thread serves requests for reclaim, and decides when each of
 * the other jobs is due. It ticks once a second while the store changes, and
 * with nothing due it sleeps until it is woken.
 */
#include "internal.h"

#define TICK_NS NS_PER_SECOND
#define FAST_TICK_NS (10 * NS_PER_MS) /* when an age of 0 is asked for */

/* How often to check the machine's memory while there are hot blocks. */
#define MEMORY_CHECK_NS (5 * NS_PER_SECOND)

/* Each this many cold blocks keep the workspace for one more second. */
#define BLOCKS_PER_SECOND_KEPT 200000

/* A job that takes blocks once they reach an age. */
struct timer {
	uint64_t after;	 /* that age in seconds, or NEVER */
	uint32_t oldest; /* no block that it wants is older; or STAMP_NONE */
	uint64_t not_before;
};

struct schedule {
	struct tiering *tiering;
	struct tuning tuning;
	struct timer small, cold, deep, evict;
	uint32_t last_stamp;	/* at the last tick */
	bool busy;		/* the store changed before the last tick */
	bool needs_maintenance; /* repacking and compaction are due */
	uint64_t next_tick, next_repack, next_memory_check;
	uint64_t job_ends;   /* when the job in progress has to give way */
	uint64_t release_at; /* when to free the pass's memory, or 0 */
};

/*
 * A timed job gives way to a command, new settings, and a shortage of memory.
 * The idle deep pass can take an hour, so it also stops for each tick.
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

/* Keep the workspace for a while: a large dedup table is slow to rebuild. */
static void note_work(struct schedule *schedule)
{
	uint64_t blocks =
		store_tally_groups(schedule->tiering->store, GROUP_IN_POOL)
			.blocks;

	schedule->release_at =
		monotonic_ns() +
		(1 + blocks / BLOCKS_PER_SECOND_KEPT) * NS_PER_SECOND;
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

/* Such groups are small on purpose, and the cold pass will merge them. */
static bool has_small_groups(const struct schedule *schedule)
{
	return schedule->small.after != NEVER &&
	       schedule->cold.oldest != STAMP_NONE;
}

/* With a timer, the job takes the blocks of its age. Otherwise it repacks. */
static int run_job(struct schedule *schedule, enum job_id id,
		   struct timer *timer)
{
	struct progress progress = { may_go_on, schedule };
	struct tiering *tiering = schedule->tiering;
	struct job job =
		job_of(id, timer ? stamp_before(tiering, timer->after) : 0);
	int err;

	if (!try_lock_pass(tiering))
		return -EBUSY;
	job.kind.merge &= !has_small_groups(schedule);
	schedule->next_memory_check = monotonic_ns() + TICK_NS;
	schedule->job_ends =
		job.kind.idle ? monotonic_ns() + TICK_NS : UINT64_MAX;
	job_begin(&job, tiering->store);
	err = job_run(tiering, &job, &progress);
	unlock(&tiering->pass_lock);
	if (job.kind.idle) /* waiting for the helper may have used a wakeup */
		thread_wake(&tiering->background);
	else if (job.gains)
		schedule->deep.oldest = 0;
	if (timer)
		timer->oldest = job.oldest_left;
	note_work(schedule);
	return err;
}

static void serve_reclaim(struct schedule *schedule)
{
	struct tiering *tiering = schedule->tiering;

	if (tiering->reclaim.reasons && try_lock_pass(tiering)) {
		reclaim_run(tiering);
		unlock(&tiering->pass_lock);
	}
	if (atomic_exchange(&tiering->reclaim.has_run, false)) {
		/* Fast groups of any age are now due to be compressed again. */
		schedule->cold.oldest = schedule->deep.oldest = 0;
		note_work(schedule);
	}
}

static bool is_near_limit(struct tiering *tiering)
{
	return pool_pages(tiering) > tiering_thresholds(tiering).low_watermark;
}

static void request_reclaim(struct schedule *schedule)
{
	struct tiering *tiering = schedule->tiering;

	if (schedule->busy && is_over_watermark(tiering))
		tiering->reclaim.reasons |= REASON_WATERMARK;
	else if ((schedule->busy || schedule->cold.oldest != STAMP_NONE) &&
		 (is_near_limit(tiering) || pool_crowds_machine(tiering)))
		tiering->reclaim.reasons |= REASON_EARLY;
}

/* When a timer next wants to run, or UINT64_MAX. */
static uint64_t timer_due(struct schedule *schedule, const struct timer *timer)
{
	uint64_t after = timer->after, wait = 0;

	if (after == NEVER || timer->oldest == STAMP_NONE)
		return UINT64_MAX;
	if (after)
		wait = minus(timer->oldest + MIN(after, STAMP_MAX) + 1,
			     store_now(schedule->tiering->store));
	return MAX(timer->not_before,
		   wait ? monotonic_ns() + wait * NS_PER_SECOND : 0);
}

/* In a shortage, the deep pass runs only if there is nothing quicker to do. */
static bool can_run(const struct schedule *schedule, enum job_id id)
{
	struct tiering *tiering = schedule->tiering;

	if (id == JOB_WRITEBACK)
		return can_evict(tiering);
	if (id != JOB_DEEP ||
	    (!schedule->busy && schedule->cold.oldest == STAMP_NONE))
		return true;
	return !is_near_limit(tiering) && !machine_is_short(tiering);
}

static void run_timer(struct schedule *schedule, struct timer *timer,
		      enum job_id id)
{
	uint64_t after = timer->after;
	uint64_t pause = MAX(MIN(after, STAMP_MAX) / TIMER_PAUSE_ONE_IN, 1) *
			 NS_PER_SECOND;
	int err = -EAGAIN;

	if (timer_due(schedule, timer) > monotonic_ns())
		return;
	if (can_run(schedule, id))
		err = run_job(schedule, id, timer);
	if (err == -ECANCELED || (!err && !after))
		pause = FAST_TICK_NS;
	else if (err)
		pause = id == JOB_DEEP ? MEMORY_CHECK_NS : TICK_NS;
	timer->not_before = monotonic_ns() + pause;
}

static int repack_if_worthwhile(struct schedule *schedule, enum job_id id)
{
	struct group_tally groups = store_tally_groups(
		schedule->tiering->store,
		job_kinds[id].in_backing ? GROUP_IN_BACKING : GROUP_IN_POOL);
	uint64_t full_group = has_small_groups(schedule) ?
				      BLOCK_BYTES :
				      schedule->tuning.cold_group;

	if (!policy_should_repack(id, &groups, full_group))
		return 0;
	return run_job(schedule, id, NULL);
}

/* While the store is busy, repacking takes half of the time at most. */
static void repack(struct schedule *schedule)
{
	enum job_id id = schedule->busy ? JOB_REPACK_BUSY : JOB_REPACK_IDLE;
	struct tiering *tiering = schedule->tiering;
	uint64_t began = monotonic_ns();

	if (schedule->busy && began < schedule->next_repack)
		return;
	if (repack_if_worthwhile(schedule, id) == -ECANCELED)
		tiering->changed = true;
	if (has_full_backing(tiering))
		repack_if_worthwhile(schedule, JOB_REPACK_FULL_BACKING);
	else if (can_evict(tiering))
		repack_if_worthwhile(schedule, JOB_REPACK_BACKING);
	schedule->next_repack = 2 * monotonic_ns() - began;
}

static void tick(struct schedule *schedule)
{
	struct tiering *tiering = schedule->tiering;
	uint32_t since = minus(schedule->last_stamp, 1);
	uint64_t began = monotonic_ns();
	bool has_delays =
		schedule->cold.after && schedule->tuning.writeback_after;

	schedule->last_stamp = store_now(tiering->store);
	schedule->busy = atomic_exchange(&tiering->changed, false);
	if (schedule->busy) {
		schedule->small.oldest = MIN(schedule->small.oldest, since);
		schedule->cold.oldest = MIN(schedule->cold.oldest, since);
		schedule->evict.oldest = MIN(schedule->evict.oldest, since);
		schedule->needs_maintenance = true;
		budgets_measure_swap(tiering);
		if (!schedule->release_at) /* to give back freed pages later */
			note_work(schedule);
	}
	request_reclaim(schedule);
	serve_reclaim(schedule);
	if (schedule->needs_maintenance)
		repack(schedule);
	run_timer(schedule, &schedule->cold, JOB_COLD);
	run_timer(schedule, &schedule->small, JOB_COLD_SMALL);
	run_timer(schedule, &schedule->evict, JOB_WRITEBACK);
	run_timer(schedule, &schedule->deep, JOB_DEEP);
	if (schedule->needs_maintenance)
		compact_if_worthwhile(tiering->pool, schedule->busy ?
							     COMPACT_WHEN_BUSY :
							     COMPACT_WHEN_IDLE);
	schedule->needs_maintenance = schedule->busy;
	schedule->next_tick = MAX(has_delays ? began + TICK_NS : 0,
				  monotonic_ns() + FAST_TICK_NS);
}

/* If a command holds pass_lock, it releases the workspace when it ends. */
static void release_workspace(struct schedule *schedule)
{
	struct tiering *tiering = schedule->tiering;

	if (try_lock_pass(tiering)) {
		workspace_release(tiering);
		unlock(&tiering->pass_lock);
	}
	schedule->release_at = 0;
}

/* New settings may ask for a codec whose memory swap does not hold yet. */
static void protect_workspace(struct tiering *tiering)
{
	if (is_swap(tiering) && try_lock_pass(tiering)) {
		workspace_protect(tiering);
		unlock(&tiering->pass_lock);
	}
}

/* When the next tick is needed, or UINT64_MAX. */
static uint64_t tick_due(struct schedule *schedule)
{
	uint64_t due = timer_due(schedule, &schedule->cold);

	if (due != UINT64_MAX)
		due = MIN(due, schedule->next_tick + MEMORY_CHECK_NS);
	due = MIN(due, timer_due(schedule, &schedule->small));
	due = MIN(due, timer_due(schedule, &schedule->deep));
	due = MIN(due, timer_due(schedule, &schedule->evict));
	if (schedule->needs_maintenance || schedule->tiering->changed)
		due = 0;
	return MAX(due, schedule->next_tick);
}

/* The cost of a fault follows the data's age, and the machine's need. */
static void set_cold_ages(struct schedule *schedule)
{
	struct tiering *tiering = schedule->tiering;
	uint64_t after = schedule->tuning.cold_after;

	schedule->small.after = NEVER;
	schedule->cold.after = after;
	if (!is_swap(tiering) || after == NEVER || !after ||
	    pool_pages(tiering) > tiering_thresholds(tiering).spare)
		return;
	schedule->small.after = after;
	schedule->cold.after = after * FULL_GROUP_AGE_FACTOR;
}

/* Do what is due. Returns how many milliseconds to sleep, or -1. */
static int step(struct schedule *schedule)
{
	struct tiering *tiering = schedule->tiering;
	uint64_t wake;

	if (atomic_exchange(&tiering->retuned, false)) {
		schedule->small = schedule->cold = schedule->deep =
			schedule->evict = (struct timer){ 0 };
		schedule->next_tick = 0;
		protect_workspace(tiering);
	}
	schedule->tuning = tiering_tuning(tiering);
	set_cold_ages(schedule);
	schedule->deep.after = schedule->tuning.deep_after;
	schedule->evict.after =
		tiering->backing ? schedule->tuning.writeback_after : NEVER;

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
		if (atomic_exchange(&tiering->needs_urgency, false) &&
		    tiering->config.set_urgency)
			tiering->config.set_urgency(false);
	} while (thread_sleep(&tiering->background, step(&schedule)));
	return NULL;
}

int tiering_start(struct tiering *tiering)
{
	if (tiering->backing)
		backing_lock_key(tiering->backing);
	tiering->needs_urgency = true;
	return thread_start(&tiering->background, "zsram-cold", run, tiering);
}

/* The idle helper uses the thread's eventfd, so it ends before that closes. */
void tiering_stop(struct tiering *tiering)
{
	thread_join(&tiering->background);
	lock(&tiering->pass_lock);
	workspace_end_idle_helper(tiering);
	unlock(&tiering->pass_lock);
	thread_stop(&tiering->background);
}
