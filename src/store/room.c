// SPDX-License-Identifier: MIT
/* Writers that wait for the background thread to write something back. */
#include "internal.h"
#include "zsram/backing.h"

#define STARVED_SECONDS 60
#define PACED_SECONDS 1

/* Returns 0 if some room was made, ETIMEDOUT, or ENOSPC. */
static int wait_for_attempt(struct store *store, time_t seconds)
{
	struct room *room = &store->room;
	uint64_t attempts, failures;
	struct timespec deadline;
	int err = 0;

	if (!store->backing || !store->background.running ||
	    !backing_is_ready(store->backing))
		return ENOSPC;
	clock_gettime(CLOCK_MONOTONIC, &deadline);
	deadline.tv_sec += seconds;

	lock(&room->lock);
	attempts = room->attempts;
	failures = room->failures;
	room->wanted = true;
	thread_wake(&store->background);
	while (room->attempts == attempts && !err)
		err = pthread_cond_timedwait(&room->made, &room->lock,
					     &deadline);
	if (room->attempts != attempts)
		err = room->failures == failures ? 0 : ENOSPC;
	room->stalled = err == ETIMEDOUT;
	unlock(&room->lock);
	return err;
}

bool room_wait(struct store *store)
{
	return wait_for_attempt(store, STARVED_SECONDS) == 0;
}

/*
 * Swap comes in faster than it is written back. Unchecked, the pool would take
 * all the RAM, and the kernel would kill the programs that it had crowded out.
 * A backing store that is full, failing or stalled holds nobody up.
 */
void room_keep_pace(struct store *store)
{
	while (store->hardened && store->host.ram &&
	       zs_total_pages(store->pool) > store->host.ram / PAGE_BYTES / 2)
		if (store->room.stalled ||
		    wait_for_attempt(store, PACED_SECONDS))
			return;
}

void room_made(struct store *store, bool any)
{
	struct room *room = &store->room;

	lock(&room->lock);
	room->attempts++;
	room->failures += !any;
	room->wanted = room->stalled = false;
	pthread_cond_broadcast(&room->made);
	unlock(&room->lock);
}
