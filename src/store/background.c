// SPDX-License-Identifier: MIT
/*
 * The background thread decides when each kind of pass is due. It ticks once a
 * second while the store changes, and with nothing due it sleeps for good.
 */
#include "pass.h"
#include "zsram/backing.h"

#define TICK_NS NS_PER_SECOND
#define EAGER_TICK_NS (10 * NS_PER_MS) /* when an age of 0 is asked for */
#define WATCH_NS (5 * NS_PER_SECOND)   /* of memory, while hot blocks wait */

/* A kind of pass that takes blocks once they reach an age. */
struct timer {
	uint32_t oldest; /* no block that it wants is older; or STAMP_NONE */
	uint64_t not_before;
};

struct schedule {
	struct store *store;
	struct store_tuning tuning;
	struct timer cold, evict;
	uint32_t last_stamp; /* at the last tick */
	bool busy;	     /* the store changed before the last tick */
	bool untidy;	     /* it has changed since it was last tidied */
	uint64_t next_tick, next_repack, next_look;
	uint64_t rest_at; /* when to give back the pass's memory, or 0 */
	struct progress urgent, pressed, relaxed;
};

void background_notify(struct store *store)
{
	enum alarm quiet = ALARM_QUIET;

	if (unlikely(!load_relaxed(&store->changed)) &&
	    !atomic_exchange(&store->changed, true))
		thread_wake(&store->background);
	if (unlikely(zs_total_pages(store->pool) >
		     load_relaxed(&store->alarm_pages)) &&
	    load_relaxed(&store->alarm) == ALARM_QUIET &&
	    atomic_compare_exchange_strong(&store->alarm, &quiet, ALARM_RAISED))
		thread_wake(&store->background);
}

/* The settings or the tiers have changed: look again at what is due. */
void background_nudge(struct store *store)
{
	store->changed = store->retuned = true;
	thread_wake(&store->background);
}

static bool memory_is_short(const struct store *store)
{
	return store->host.memory_is_short && store->host.memory_is_short();
}

static bool needs_room(const struct store *store)
{
	return store->room.wanted || store->alarm == ALARM_RAISED;
}

static void set_urgency(const struct store *store, bool urgent)
{
	if (store->host.set_urgency)
		store->host.set_urgency(urgent);
}

static bool urgent_goes_on(void *arg, uint64_t done, uint64_t total)
{
	struct schedule *schedule = arg;

	return !thread_is_stopping(&schedule->store->background);
}

/* Early work gives way to a command, and to a writer that has no room. */
static bool pressed_goes_on(void *arg, uint64_t done, uint64_t total)
{
	struct schedule *schedule = arg;
	struct store *store = schedule->store;

	return urgent_goes_on(arg, done, total) && !store->commands &&
	       !store->retuned && !needs_room(store);
}

/* Work that can wait gives way to those too, and to a shortage of memory. */
static bool relaxed_goes_on(void *arg, uint64_t done, uint64_t total)
{
	struct schedule *schedule = arg;
	uint64_t now = monotonic_ns();

	if (!pressed_goes_on(arg, done, total))
		return false;
	if (now < schedule->next_look)
		return true;
	schedule->next_look = now + TICK_NS;
	return !memory_is_short(schedule->store);
}

/* The table that dedup loses at rest takes longer to rebuild as data grows. */
static void note_work(struct schedule *schedule)
{
	struct group_tally tally[2];

	groups_tally(&schedule->store->groups, tally);
	schedule->rest_at =
		monotonic_ns() + (1 + tally[0].blocks / 200000) * NS_PER_SECOND;
	schedule->untidy = true;
}

static int run_relaxed(struct schedule *schedule, struct plan *plan)
{
	int err;

	plan->progress = &schedule->relaxed;
	schedule->next_look = monotonic_ns() + TICK_NS;
	err = pass_run(schedule->store, plan);
	note_work(schedule);
	return err;
}

static void answer_alarm(struct schedule *schedule)
{
	struct store *store = schedule->store;
	bool starved = store->room.wanted, made;

	set_urgency(store, true);
	made = make_room(store, starved, &schedule->urgent);
	set_urgency(store, false);

	store->alarm = made ? ALARM_QUIET : ALARM_ANSWERED;
	if (starved || made)
		room_made(store, made);
	schedule->cold.oldest = 0; /* hasty groups want redoing */
	note_work(schedule);
}

/* Start early, on all but the newest blocks, when memory is running out. */
static void ease_pressure(struct schedule *schedule)
{
	struct store *store = schedule->store;
	uint64_t total = zs_total_pages(store->pool);
	uint64_t near = store->limit_pages / 4 * 3;
	uint64_t share = store->host.ram / PAGE_BYTES / 4;
	bool is_short;

	if (!schedule->busy && schedule->cold.oldest == STAMP_NONE)
		return;
	is_short = memory_is_short(store);
	if (total <= near && !is_short)
		return;

	set_urgency(store, true);
	compress_in_haste(store, is_short ? 0 : near - near / 8, 1,
			  &schedule->pressed);
	if (is_short && total > share)
		evict_oldest(store, share - share / 8, &schedule->urgent);
	set_urgency(store, false);
	note_work(schedule);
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
			     store_now(schedule->store));
	return MAX(timer->not_before,
		   wait ? monotonic_ns() + wait * NS_PER_SECOND : 0);
}

static void run_timer(struct schedule *schedule, struct timer *timer,
		      uint64_t after, bool evict)
{
	struct store *store = schedule->store;
	struct plan plan = { .before = stamp_before(store, after),
			     .evict = evict };
	uint64_t pause =
		after ? MAX(MIN(after, STAMP_MAX) / 8, 1) * NS_PER_SECOND :
			EAGER_TICK_NS;
	int err = -EAGAIN;

	if (timer_due(schedule, timer, after) > monotonic_ns())
		return;
	if (!evict || backing_is_ready(store->backing))
		err = run_relaxed(schedule, &plan);
	timer->oldest = plan.oldest_left;

	/* Waiting lets neighbours come of age together, and fill their groups.
	 */
	if (err == -ECANCELED)
		pause = EAGER_TICK_NS;
	else if (err)
		pause = TICK_NS;
	timer->not_before = monotonic_ns() + pause;
}

/* Holes are let grow while the store is busy, since more are on their way. */
static void repack(struct schedule *schedule)
{
	struct store *store = schedule->store;
	uint64_t capacity = schedule->tuning.cold_group / BLOCK_BYTES;
	uint64_t began = monotonic_ns();
	struct plan plan = { .repack = schedule->busy ? 4 : 8 };
	struct group_tally tally[2];
	const struct group_tally *ram = &tally[0], *out = &tally[1];

	if (schedule->busy && began < schedule->next_repack)
		return;
	groups_tally(&store->groups, tally);
	if (ram->holes * (schedule->busy ? 3 : 15) > ram->live ||
	    minus(ram->groups, 4) * capacity * 3 > ram->live * 4) {
		if (run_relaxed(schedule, &plan) == -ECANCELED)
			store->changed = true;
	}
	if (out->holes &&
	    out->holes * (backing_is_full(store->backing) ? 4 : 1) >
		    out->live) {
		plan = (struct plan){ .repack = 4,
				      .repack_written = true,
				      .evict = true };
		run_relaxed(schedule, &plan);
	}
	schedule->next_repack = 2 * monotonic_ns() - began;
}

static uint64_t tick_length(const struct schedule *schedule)
{
	return schedule->tuning.cold_after && schedule->tuning.writeback_after ?
		       TICK_NS :
		       EAGER_TICK_NS;
}

static void tick(struct schedule *schedule)
{
	struct store *store = schedule->store;
	uint32_t since = minus(schedule->last_stamp, 1);

	schedule->last_stamp = store_now(store);
	schedule->busy = atomic_exchange(&store->changed, false);
	if (schedule->busy) {
		schedule->cold.oldest = MIN(schedule->cold.oldest, since);
		schedule->evict.oldest = MIN(schedule->evict.oldest, since);
		schedule->untidy = true;
		store->alarm =
			zs_total_pages(store->pool) > store->alarm_pages ?
				ALARM_RAISED :
				ALARM_QUIET;
	}
	ease_pressure(schedule);
	if (schedule->untidy)
		repack(schedule);
	run_timer(schedule, &schedule->cold, schedule->tuning.cold_after,
		  false);
	if (store->backing)
		run_timer(schedule, &schedule->evict,
			  schedule->tuning.writeback_after, true);
	if (schedule->untidy)
		compact_if_worthwhile(store, schedule->busy ? 16 : 128);
	schedule->untidy = schedule->busy;
	schedule->next_tick = monotonic_ns() + tick_length(schedule);
}

static void rest(struct schedule *schedule)
{
	struct store *store = schedule->store;

	if (pthread_mutex_trylock(&store->pass_lock) == 0) {
		pass_rest(store);
		unlock(&store->pass_lock);
	}
	schedule->rest_at = 0;
}

/* When the next tick is needed, or UINT64_MAX. */
static uint64_t tick_due(struct schedule *schedule)
{
	const struct store_tuning *tuning = &schedule->tuning;
	uint64_t due = timer_due(schedule, &schedule->cold, tuning->cold_after);

	if (due != UINT64_MAX)
		due = MIN(due, schedule->next_tick + WATCH_NS);
	if (schedule->store->backing)
		due = MIN(due, timer_due(schedule, &schedule->evict,
					 tuning->writeback_after));
	if (schedule->untidy || schedule->store->changed)
		due = 0;
	return MAX(due, schedule->next_tick);
}

/* Do what is due. Returns how many milliseconds to sleep, or -1. */
static int step(struct schedule *schedule)
{
	struct store *store = schedule->store;
	uint64_t wake;

	if (atomic_exchange(&store->retuned, false)) {
		schedule->cold = schedule->evict = (struct timer){ 0 };
		schedule->next_tick = 0;
	}
	schedule->tuning = store_tuning(store);

	if (needs_room(store))
		answer_alarm(schedule);
	if (tick_due(schedule) <= monotonic_ns()) {
		tick(schedule);
		if (schedule->busy && !schedule->rest_at)
			note_work(schedule); /* for the pages that were freed */
	}
	if (schedule->rest_at && schedule->rest_at <= monotonic_ns())
		rest(schedule);
	if (needs_room(store))
		return 0;

	wake = MIN(tick_due(schedule),
		   schedule->rest_at ? schedule->rest_at : UINT64_MAX);
	if (wake == UINT64_MAX)
		return -1;
	return (int)MIN(minus(wake, monotonic_ns()) / NS_PER_MS + 1, INT32_MAX);
}

static void *run(void *arg)
{
	struct schedule schedule = { .store = arg,
				     .urgent = { urgent_goes_on, &schedule },
				     .pressed = { pressed_goes_on, &schedule },
				     .relaxed = { relaxed_goes_on,
						  &schedule } };

	set_urgency(schedule.store, false);
	while (thread_sleep(&schedule.store->background, step(&schedule)))
		;
	room_made(schedule.store, false);
	return NULL;
}

int store_start(struct store *store)
{
	return thread_start(&store->background, "zsram-cold", run, store);
}

void store_stop(struct store *store)
{
	thread_stop(&store->background);
}
