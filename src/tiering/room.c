// SPDX-License-Identifier: MIT
/* How much more data the device is sure to accept. */
#include "internal.h"
#include "zsram/backing.h"

/*
 * One part in so many of mem-limit is not promised. A file system takes a
 * moment to learn of less room, and meanwhile its writes go there.
 */
#define MARGIN_ONE_IN 128

/* Each size class that its metadata falls into can take a new zspage. */
#define LEAST_MARGIN_PAGES 64

/* Other programs may want the machine's free memory too. */
#define MACHINE_SHARE 2

/* The kernel's figure for that memory moves by a megabyte or two by itself. */
#define MACHINE_MARGIN_BYTES (4 * MIB)

#define MOST_PASSING_PAGES 96

/*
 * A few hot blocks can take a new zspage each, which packing gives back before
 * any write is refused. Near the limit, that is most of the room.
 */
static uint64_t pages_once_packed(struct tiering *tiering, uint64_t pages)
{
	struct counters c = { 0 };
	uint64_t growth, packed;

	store_count(tiering->store, &c);
	if (!tiering->packed_pages || !c.hot_blocks ||
	    c.compr_data_size < tiering->packed_bytes ||
	    tiering_tuning(tiering).cold_after == NEVER)
		return pages;
	growth = c.compr_data_size - tiering->packed_bytes;
	packed = tiering->packed_pages + DIV_ROUND_UP(growth, PAGE_BYTES);
	return MAX(MIN(pages, packed), minus(pages, MOST_PASSING_PAGES));
}

/* The pool size that may be promised, in pages. */
static uint64_t find_capacity(const struct tiering *tiering, uint64_t pages,
			      uint64_t machine_room)
{
	uint64_t budget = store_budget(tiering->store, BUDGET_WRITE);
	uint64_t margin = MAX(budget / MARGIN_ONE_IN,
			      MIN(LEAST_MARGIN_PAGES, budget / 8));

	machine_room = minus(machine_room, MACHINE_MARGIN_BYTES);
	return MIN(budget - margin,
		   pages + machine_room / MACHINE_SHARE / PAGE_BYTES);
}

/* Deleted files leave holes, and no write may come to ask for their room. */
static void request_repacking(struct tiering *tiering)
{
	struct reclaim *reclaim = &tiering->reclaim;

	if (reclaim_is_exhausted(reclaim) ||
	    !store_tally_groups(tiering->store, GROUP_IN_POOL).repackable_holes)
		return;
	lock(&reclaim->lock);
	reclaim->requests |= SHORTAGE_MEMORY;
	unlock(&reclaim->lock);
	thread_wake(&tiering->background);
}

uint64_t tiering_room(struct tiering *tiering, uint64_t machine_room)
{
	uint64_t pages = zs_total_pages(tiering->pool), capacity;

	if (!atomic_exchange(&tiering->has_file_system, true))
		budgets_update(tiering);
	capacity = find_capacity(tiering, pages, machine_room);
	tiering->capacity = capacity;
	tiering->packed_pages = MIN(tiering->packed_pages, pages);
	budgets_update(tiering);
	if (pages > capacity / 4 * 3)
		request_repacking(tiering);
	return minus(capacity, pages_once_packed(tiering, pages)) * PAGE_BYTES +
	       (tiering->backing ? backing_room(tiering->backing) : 0);
}
