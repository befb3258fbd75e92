/* SPDX-License-Identifier: MIT */
/*
 * Every move of a block is part of a job, which a pass carries out (pass.h).
 * policy.c decides when jobs run, and what each kind does. Jobs come from three
 * places, and one runs at a time:
 *
 *   writer --> wait.c --> reclaim.c ----------.
 *                            ^ interrupts     +--> pass.c
 *   timers --> background.c -+--> job.c ------'
 *   user ----> commands.c ---'
 *
 * Whoever holds pass_lock serves requests for reclaim first, and looks for new
 * ones after each batch. So a writer waits for one batch of other work at most.
 *
 * Locks, in the order taken: tiering.pass_lock, which no request takes while
 * the background thread runs; then the store's. reclaim.lock and
 * tiering.tuning_lock are leaves.
 *
 * Known weakness: under a mem-limit of less than 2 MiB, the room that writes
 * leave free may be too small for a pass to make a group in the pool.
 */
#ifndef TIERING_INTERNAL_H
#define TIERING_INTERNAL_H

#include "pass.h"
#include "zsram/backing.h"
#include "zsram/lock.h"
#include "zsram/thread.h"

/* For reclaim.exhausted_until: a time long past, which a change sets to 0. */
#define STORE_UNCHANGED 1

struct reclaim {
	pthread_mutex_t lock;
	pthread_cond_t done;   /* `wakeups` or `failed_round` has grown */
	atomic_uint reasons;   /* pending; urgent ones change under the lock */
	uint64_t wakeups;      /* times that writers were told to try again */
	uint64_t round;	       /* the number of the last round begun */
	uint64_t failed_round; /* and of the last that freed nothing */

	/*
	 * Until this time writers fail at once, as a round has freed nothing.
	 * Any change to the store or its settings puts it back to 0.
	 */
	_Atomic uint64_t exhausted_until;
	_Atomic uint64_t last_gain_ns;	/* when a round last moved a block */
	_Atomic uint64_t next_pause_at; /* a pool size; see throttle_swap() */
	_Atomic uint64_t free_until_ns; /* and the earliest time for it */
	atomic_bool stalled;		/* a throttled writer has timed out */
	atomic_bool over_watermark;	/* writes need not report it again */
	atomic_bool has_run;		/* since the last serve_reclaim() */
	atomic_uint memory_wait_ms;	/* see wait_for_kernel() */

	_Atomic uint64_t waited_ns;	   /* by writers, all told */
	_Atomic enum shortage refused_for; /* of the last writer to give up */

	/* Under pass_lock. */
	uint64_t next_block[JOB_IDS]; /* where each step's next walk starts */
	uint64_t min_in_pool, min_in_backing; /* see record_round_progress() */
	unsigned int futile_rounds;
	uint64_t stall_ns;	/* spent on slow steps in this shortage */
	uint64_t last_stall_ns; /* when one was last wanted */
};

struct tiering {
	/* Read after every write. */
	struct store *store;
	struct zs_pool *pool;
	atomic_bool changed; /* since the background thread's last tick */
	_Atomic uint64_t head_start; /* a copy from `thresholds` */
	struct reclaim reclaim;

	struct backing *backing;
	struct tiering_config config; /* only its tuning ever changes */
	struct thresholds thresholds;
	pthread_mutex_t tuning_lock; /* for those two */
	/* See struct policy_input. Call budgets_update() after a change. */
	atomic_uint roles;
	_Atomic uint64_t file_system_capacity, swap_capacity, packed_pages;
	_Atomic uint64_t packed_bytes; /* of the data in packed_pages */
	/* When the kernel's reclaim last failed: the pool, and its lists. */
	_Atomic uint64_t exhausted_at, kept_by_kernel;
	atomic_bool retuned, needs_urgency; /* news for the background thread */
	atomic_bool hints_are_stale;	    /* a codec or cold-group is new */
	_Atomic uint32_t idle_before;
	struct thread background;

	pthread_mutex_t pass_lock;
	atomic_uint commands; /* that hold pass_lock, or wait for it */
	struct pass *pass;    /* its memory, while there is work */
	uint64_t ceiling;     /* for passes, while the pool is over mem-limit */
};

static inline struct tuning tiering_tuning(struct tiering *tiering)
{
	struct tuning tuning;

	lock(&tiering->tuning_lock);
	tuning = tiering->config.tuning;
	unlock(&tiering->tuning_lock);
	return tuning;
}

static inline struct thresholds tiering_thresholds(struct tiering *tiering)
{
	struct thresholds thresholds;

	lock(&tiering->tuning_lock);
	thresholds = tiering->thresholds;
	unlock(&tiering->tuning_lock);
	return thresholds;
}

static inline uint64_t pool_pages(const struct tiering *tiering)
{
	return zs_total_pages(tiering->pool);
}

static inline bool is_swap(const struct tiering *tiering)
{
	return tiering->roles & ROLE_SWAP;
}

static inline bool is_over_watermark(const struct tiering *tiering)
{
	return pool_pages(tiering) >
	       store_budget(tiering->store, BUDGET_PROMOTE);
}

static inline bool can_evict(const struct tiering *tiering)
{
	return tiering->backing && backing_is_ready(tiering->backing);
}

static inline bool has_full_backing(const struct tiering *tiering)
{
	return tiering->backing && backing_is_full(tiering->backing);
}

static inline bool machine_is_short(const struct tiering *tiering)
{
	return tiering->config.memory_is_short &&
	       tiering->config.memory_is_short();
}

/* Packing a pool within its fair share frees little, and slows its faults. */
static inline bool pool_crowds_machine(struct tiering *tiering)
{
	return pool_pages(tiering) > tiering_thresholds(tiering).fair_share &&
	       machine_is_short(tiering);
}

/* Stamps below the result have been unused for at least `seconds`. */
static inline uint32_t stamp_before(const struct tiering *tiering,
				    uint64_t seconds)
{
	return seconds ? (uint32_t)minus(store_now(tiering->store), seconds) :
			 STAMP_NONE;
}

/* The settings or the tiers have changed: look again at what is due. */
static inline void background_reschedule(struct tiering *tiering)
{
	tiering->changed = tiering->retuned = true;
	thread_wake(&tiering->background);
}

/* Have a round run soon, without waiting for it. */
static inline void reclaim_request(struct tiering *tiering, enum reason reason)
{
	lock(&tiering->reclaim.lock);
	tiering->reclaim.reasons |= reason;
	unlock(&tiering->reclaim.lock);
	thread_wake(&tiering->background);
}

/* workspace.c: the pass's memory, under pass_lock. Returns 0 or -errno. */
int workspace_prepare(struct tiering *tiering, const struct job *job);
void workspace_protect(struct tiering *tiering);
void workspace_release(struct tiering *tiering);
void workspace_end_idle_helper(struct tiering *tiering);
void workspace_destroy(struct tiering *tiering);

/* budgets.c. Each asks the policy again, and sets the store's budgets. */
void budgets_update(struct tiering *tiering);
void budgets_measure_swap(struct tiering *tiering); /* its capacity, if swap */
void budgets_raise_throttle(struct tiering *tiering); /* above today's pool */
void budgets_lower_throttle(struct tiering *tiering); /* by a little */

/* Is swap so full of packed data that reclaim should give up? */
bool swap_is_spent(struct tiering *tiering);

/* reclaim.c. Under pass_lock: run a round if asked. True if a block moved. */
bool reclaim_run(struct tiering *tiering);

/* wait.c: the store's hook. */
bool wait_for_room(void *tiering, enum shortage shortage);

/* job.c. Under pass_lock: run a job to its end, with reclaim in between. */
int job_run(struct tiering *tiering, struct job *job,
	    const struct progress *progress);

#endif
