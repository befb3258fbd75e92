// SPDX-License-Identifier: MIT
/*
 * The one place where a writer waits for room. It waits as long as the shortage
 * can pass: while reclaim frees memory, while a save keeps old data that it
 * will soon let go, and, as swap, for a moment while the kernel frees pages.
 */
#include "internal.h"
#include "zsram/snapshot.h"

/* Only a stalled backing store keeps reclaim from moving for this long. */
#define TIMEOUT_SECONDS 60
#define THROTTLE_TIMEOUT_SECONDS 1

/*
 * After a pause, writes go freely for at least a share of its length, however
 * badly they compress. So a program with a few dozen faults to take meets about
 * three pauses, which is under a second.
 */
#define SWAP_PAUSE_NS (260 * NS_PER_MS)
#define FREE_TIME_ONE_IN 6

#define SNAPSHOT_POLL_MS 2
#define MAX_MEMORY_WAIT_MS 500

/* Returns 0 if there may be room, -ENOSPC if there is none, or -ETIMEDOUT. */
static int wait_for_reclaim(struct tiering *tiering, enum reason reason,
			    time_t seconds)
{
	struct reclaim *reclaim = &tiering->reclaim;
	struct timespec deadline;
	uint64_t wakeups, round;
	int err = 0;

	lock(&reclaim->lock);
	wakeups = reclaim->wakeups;
	round = reclaim->round;
	reclaim->reasons |= reason;
	unlock(&reclaim->lock);

	if (tiering->background.running) {
		thread_wake(&tiering->background);
	} else {
		lock(&tiering->pass_lock);
		reclaim_run(tiering);
		unlock(&tiering->pass_lock);
	}

	/* Only a round that began after the request can refuse it. */
	clock_gettime(CLOCK_MONOTONIC, &deadline);
	deadline.tv_sec += seconds;
	lock(&reclaim->lock);
	while (!err && reclaim->wakeups == wakeups)
		err = reclaim->failed_round > round ?
			      -ENOSPC :
			      -pthread_cond_timedwait(&reclaim->done,
						      &reclaim->lock,
						      &deadline);
	unlock(&reclaim->lock);
	return err;
}

static bool is_pause_due(struct tiering *tiering, uint64_t pages, uint64_t now)
{
	struct reclaim *reclaim = &tiering->reclaim;
	struct thresholds at;

	if (reclaim->stalled || pages < reclaim->next_pause_at)
		return false;
	at = tiering_thresholds(tiering);
	return now >= reclaim->free_until_ns ||
	       !policy_grants_free_time(&at, pages);
}

/*
 * Swap can come in faster than it is packed or written back. Unchecked, the
 * pool would take all the RAM, and the kernel would kill the programs that it
 * had crowded out.
 *
 * But reads queue behind a waiting write. If each write waited a little, the
 * queue would stay full, and each page fault would wait for all of it. So one
 * write pauses until there is room for several queues, or for a moment, and the
 * next ones go freely. After a timeout, none pauses until reclaim has freed
 * something.
 */
static bool throttle_swap(struct tiering *tiering)
{
	struct reclaim *reclaim = &tiering->reclaim;
	uint64_t began = monotonic_ns(), now;
	uint64_t before = pool_pages(tiering);
	struct thresholds at;
	int err;

	if (!is_pause_due(tiering, before, began))
		return false;
	do {
		err = wait_for_reclaim(tiering, REASON_SWAP_THROTTLE,
				       THROTTLE_TIMEOUT_SECONDS);
		at = tiering_thresholds(tiering);
		now = monotonic_ns();
	} while (!err && now - began < SWAP_PAUSE_NS &&
		 pool_pages(tiering) + PAGES_BETWEEN_PAUSES > at.throttle);
	if (!can_evict(tiering)) {
		reclaim->next_pause_at =
			policy_next_pause(&at, before, pool_pages(tiering));
		reclaim->free_until_ns = now + (now - began) / FREE_TIME_ONE_IN;
	}
	if (err == -ETIMEDOUT)
		reclaim->stalled = true;
	return !err;
}

static bool throttle_file_system(struct tiering *tiering)
{
	if (!wait_for_reclaim(tiering, REASON_FILE_SYSTEM_THROTTLE,
			      TIMEOUT_SECONDS))
		return true;
	budgets_raise_throttle(tiering);
	return false;
}

/*
 * The kernel frees the pages of swap writes a moment after we answer them. Once
 * writers have waited MAX_MEMORY_WAIT_MS for that, they fail at once. Each
 * block that is stored takes a millisecond off that total.
 */
static bool wait_for_kernel(struct tiering *tiering)
{
	if (!is_swap(tiering) ||
	    tiering->reclaim.memory_wait_ms >= MAX_MEMORY_WAIT_MS)
		return false;
	sleep_ms(1);
	tiering->reclaim.memory_wait_ms++;
	return true;
}

static bool wait_out(struct tiering *tiering, enum shortage shortage)
{
	bool was_saving = snapshot_will_free_memory(tiering->store);
	enum reason reason =
		shortage == SHORTAGE_LIMIT ? REASON_LIMIT : REASON_NO_MEMORY;
	int err = -ENOSPC;

	if (shortage == SHORTAGE_THROTTLE)
		return is_swap(tiering) ? throttle_swap(tiering) :
					  throttle_file_system(tiering);
	if (monotonic_ns() >= tiering->reclaim.exhausted_until)
		err = wait_for_reclaim(tiering, reason, TIMEOUT_SECONDS);
	if (err == -ETIMEDOUT)
		return monotonic_ns() < tiering->reclaim.last_gain_ns +
						TIMEOUT_SECONDS * NS_PER_SECOND;
	if (!err)
		return true;

	if (was_saving || snapshot_will_free_memory(tiering->store)) {
		sleep_ms(SNAPSHOT_POLL_MS);
		return true;
	}
	return shortage == SHORTAGE_MEMORY && wait_for_kernel(tiering);
}

bool wait_for_room(void *arg, enum shortage shortage)
{
	struct reclaim *reclaim = &((struct tiering *)arg)->reclaim;
	uint64_t began = monotonic_ns();
	bool may_have_room = wait_out(arg, shortage);

	add_relaxed(&reclaim->waited_ns, monotonic_ns() - began);
	if (!may_have_room && shortage != SHORTAGE_THROTTLE)
		reclaim->refused_for = shortage;
	return may_have_room;
}

uint64_t tiering_stall_ns(const struct tiering *tiering)
{
	return tiering->reclaim.waited_ns;
}

enum shortage tiering_last_shortage(const struct tiering *tiering)
{
	return tiering->reclaim.refused_for;
}
