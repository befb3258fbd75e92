/* SPDX-License-Identifier: MIT */
/*
 * Every move of a block is part of a job, which a pass carries out (pass.h).
 * Jobs come from three places, and one runs at a time:
 *
 *   writer --> wait.c --> reclaim.c, steps.c ---.
 *                            ^ interrupts       +--> pass.c
 *   timers --> background.c -+--> job.c --------'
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
#include "zsram/lock.h"
#include "zsram/thread.h"

/* Requests for reclaim: the bits of enum shortage, and these. */
enum {
	REQUEST_WATERMARK = 1 << 3, /* the pool is over BUDGET_PROMOTE */
	REQUEST_EARLY = 1 << 4, /* it is near that, or the machine is short */

	/* A write fails unless room is made. */
	REQUESTS_TO_FREE = SHORTAGE_LIMIT | SHORTAGE_MEMORY,
	REQUESTS_OF_WRITERS = REQUESTS_TO_FREE | SHORTAGE_THROTTLE,
};

#define RECLAIM_STEPS 8

struct reclaim {
	pthread_mutex_t lock;
	pthread_cond_t done;   /* `wakeups` or `failed_round` has grown */
	atomic_uint requests;  /* writers' bits change under the lock */
	uint64_t wakeups;      /* times that writers were told to try again */
	uint64_t round;	       /* the number of the last one begun */
	uint64_t failed_round; /* of the last one that could free nothing */

	/*
	 * Until this time writers fail at once, as a round has freed nothing.
	 * Any change to the store or its settings puts it back to 0.
	 */
	_Atomic uint64_t exhausted_until;
	_Atomic uint64_t last_gain_ns; /* when a round last moved a block */
	atomic_bool stalled;	    /* a throttled writer has waited in vain */
	atomic_bool over_watermark; /* so it is not requested again this tick */
	atomic_bool has_run;	    /* since the background thread looked */
	atomic_uint memory_wait_ms; /* see wait_for_kernel() */

	/* Under pass_lock: the block at which each step's next walk starts. */
	uint64_t next_block[RECLAIM_STEPS];

	/* Under pass_lock, since the last change: see is_futile(). */
	uint64_t least_in_pool, least_in_backing; /* bytes */
	unsigned int futile_rounds;
};

struct tiering {
	/* Read after every write. */
	struct store *store;
	struct zs_pool *pool;
	atomic_bool changed; /* since the background thread's last tick */
	struct reclaim reclaim;

	struct backing *backing;
	struct tiering_config config; /* only its tuning ever changes */
	pthread_mutex_t tuning_lock;
	atomic_bool retuned, needs_urgency, is_protected, has_file_system;
	/* Pages that a file system may fill, and that swap could take at most.
	 */
	_Atomic uint64_t capacity, swap_capacity;
	/* The pool and the data in it, when it could last shrink no more. */
	_Atomic uint64_t packed_pages, packed_bytes;
	atomic_bool hints_are_stale; /* a codec or cold-group is new */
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

static inline bool machine_is_short(const struct tiering *tiering)
{
	return tiering->config.memory_is_short &&
	       tiering->config.memory_is_short();
}

/*
 * In pages. A larger pool crowds programs out when the machine is short. Swap
 * that can only be packed gets more: its blocks are soon wanted again, and the
 * throttle packs them in time.
 */
static inline uint64_t fair_share(const struct tiering *tiering)
{
	bool is_only_packed = tiering->is_protected && !tiering->backing;

	return tiering->config.ram / PAGE_BYTES / (is_only_packed ? 2 : 4);
}

/* Packing a smaller pool frees little, and makes the faults on it slow. */
static inline bool pool_crowds_machine(const struct tiering *tiering)
{
	return zs_total_pages(tiering->pool) > fair_share(tiering) &&
	       machine_is_short(tiering);
}

/* Stamps below the result have been unused for at least `seconds`. */
static inline uint32_t stamp_before(const struct tiering *tiering,
				    uint64_t seconds)
{
	return seconds ? (uint32_t)minus(store_now(tiering->store), seconds) :
			 STAMP_NONE;
}

/*
 * Beyond the few that each pass leaves, are groups under 3/4 full on average?
 */
static inline bool has_many_small_groups(const struct group_tally *groups,
					 struct tuning tuning)
{
	uint64_t capacity = tuning.cold_group / BLOCK_BYTES;

	return minus(groups->groups, 4) * capacity * 3 > groups->live * 4;
}

/* Have the background thread call set_urgency() again. */
void background_renew_urgency(struct tiering *tiering);

/* The settings or the tiers have changed: look again at what is due. */
static inline void background_reschedule(struct tiering *tiering)
{
	tiering->changed = tiering->retuned = true;
	thread_wake(&tiering->background);
}

/* workspace.c: the pass's memory, under pass_lock. Returns 0 or -errno. */
int workspace_prepare(struct tiering *tiering, const struct job *job);
void workspace_protect(struct tiering *tiering);
void workspace_release(struct tiering *tiering);
void workspace_end_idle_helper(struct tiering *tiering);
void workspace_destroy(struct tiering *tiering);

/* budgets.c: from the tuning, and from what the device is used for. */
void budgets_update(struct tiering *tiering);

/* For swap: look again at how much of the machine's memory the pool could get.
 */
void budgets_follow_machine(struct tiering *tiering);

/* The pool can shrink no more, so the throttle moves up. */
void budgets_note_packed(struct tiering *tiering);

/* Has swap's pool left programs so little that slow packing is worth its time?
 */
bool budgets_are_tight(const struct tiering *tiering);

/* reclaim.c */
void reclaim_init(struct reclaim *reclaim);
bool reclaim_is_near_limit(const struct tiering *tiering);

/* Has a round freed nothing, with no change since? */
bool reclaim_is_exhausted(const struct reclaim *reclaim);

/* Under pass_lock. Serves the requests, and returns whether any block moved. */
bool reclaim_run(struct tiering *tiering);

/* wait.c: the store's hook. */
bool wait_for_room(void *tiering, enum shortage shortage);

/* job.c. Under pass_lock: run a job to its end, with reclaim in between. */
int job_run(struct tiering *tiering, struct job *job,
	    const struct progress *progress);

#endif
