// SPDX-License-Identifier: MIT
/* How much more data the device is sure to accept. */
#include "internal.h"
#include "zsram/backing.h"

/*
 * One part in so many of mem-limit is not promised. A file system takes a
 * moment to learn of less room, and meanwhile its writes go there.
 */
#define MARGIN_ONE_IN 128

/* Other programs may want the machine's free memory too. */
#define MACHINE_SHARE 2

static uint64_t room_under_limit(const struct tiering *tiering)
{
	uint64_t budget = store_budget(tiering->store, BUDGET_WRITE);

	if (budget == NO_BUDGET)
		return UINT64_MAX;
	return minus(budget - budget / MARGIN_ONE_IN,
		     zs_total_pages(tiering->pool)) *
	       PAGE_BYTES;
}

/* Each round of reclaim aims to free an eighth of the pool. */
static void reclaim_while_short(struct tiering *tiering,
				uint64_t (*machine_room)(void))
{
	uint64_t before = UINT64_MAX, pages;

	while ((pages = zs_total_pages(tiering->pool)) < before &&
	       (reclaim_is_near_limit(tiering) ||
		machine_room() < pages * PAGE_BYTES / 4) &&
	       wait_for_room(tiering, SHORTAGE_LIMIT))
		before = pages;
}

uint64_t tiering_room(struct tiering *tiering, uint64_t (*machine_room)(void),
		      bool reclaim)
{
	uint64_t room;

	if (!atomic_exchange(&tiering->has_file_system, true))
		budgets_update(tiering);
	if (reclaim)
		reclaim_while_short(tiering, machine_room);
	room = MIN(room_under_limit(tiering), machine_room() / MACHINE_SHARE);
	if (tiering->backing)
		room += backing_room(tiering->backing);
	return room;
}
