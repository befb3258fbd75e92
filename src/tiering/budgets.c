// SPDX-License-Identifier: MIT
/* Measuring what the policy needs to know, and applying its thresholds. */
#include "internal.h"

/* The most that packing a few hot blocks is trusted to give back. */
#define MAX_TRANSIENT_PAGES 96

void budgets_update(struct tiering *tiering)
{
	struct thresholds *at = &tiering->thresholds;
	struct store *store = tiering->store;

	lock(&tiering->tuning_lock);
	*at = policy_thresholds(&(struct policy_input){
		.tuning = tiering->config.tuning,
		.roles = tiering->roles,
		.cpus = tiering->config.cpus,
		.has_backing = tiering->backing,
		.ram = tiering->config.ram / PAGE_BYTES,
		.file_system_capacity = tiering->file_system_capacity,
		.swap_capacity = tiering->swap_capacity,
		.packed = tiering->packed_pages,
	});
	store_set_limit(store, tiering->config.tuning.mem_limit,
			at->for_metadata * PAGE_BYTES);
	store_set_throttle(store, at->throttle == NO_BUDGET ?
					  0 :
					  at->throttle * PAGE_BYTES);
	store_set_spare(store, at->spare * PAGE_BYTES);
	unlock(&tiering->tuning_lock);
}

void budgets_measure_swap(struct tiering *tiering)
{
	const struct tiering_config *machine = &tiering->config;
	uint64_t pages = pool_pages(tiering);
	uint64_t capacity = machine->ram / PAGE_BYTES;

	if (!is_swap(tiering))
		return;
	if (machine->memory_to_swap_for)
		capacity = MIN(capacity, pages + machine->memory_to_swap_for() /
							 PAGE_BYTES);
	tiering->swap_capacity = capacity;
	tiering->packed_pages = MIN(tiering->packed_pages, pages);
	budgets_update(tiering);
}

void budgets_raise_throttle(struct tiering *tiering)
{
	struct counters counters = { 0 };

	store_count(tiering->store, &counters);
	tiering->packed_pages = counters.mem_used_total / PAGE_BYTES;
	tiering->packed_bytes = counters.compr_data_size;
	budgets_update(tiering);
}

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
	return MAX(MIN(pages, packed), minus(pages, MAX_TRANSIENT_PAGES));
}

uint64_t tiering_room(struct tiering *tiering, uint64_t machine_room)
{
	struct reclaim *reclaim = &tiering->reclaim;
	uint64_t pages = pool_pages(tiering);
	uint64_t capacity = policy_file_system_capacity(
		store_budget(tiering->store, BUDGET_WRITE), pages,
		machine_room / PAGE_BYTES);

	tiering->file_system_capacity = MAX(capacity, 1); /* 0 is "unknown" */
	tiering->packed_pages = MIN(tiering->packed_pages, pages);
	budgets_update(tiering);

	/* Deleted files leave holes, and no write may come to reclaim them. */
	if (pages > tiering_thresholds(tiering).nearly_full &&
	    reclaim->exhausted_until <= STORE_UNCHANGED &&
	    store_tally_groups(tiering->store, GROUP_IN_POOL)
		    .repackable_holes) {
		lock(&reclaim->lock);
		reclaim->reasons |= REASON_NEARLY_FULL;
		unlock(&reclaim->lock);
		thread_wake(&tiering->background);
	}
	return minus(capacity, pages_once_packed(tiering, pages)) * PAGE_BYTES +
	       (tiering->backing ? backing_room(tiering->backing) : 0);
}
