// SPDX-License-Identifier: MIT
/* Measuring what the policy needs to know, and applying its thresholds. */
#include "internal.h"

/* The most that packing a few hot blocks is trusted to give back. */
#define MAX_TRANSIENT_PAGES 96

/* When memory is exhausted, writes wait until a part of this much is freed. */
#define RELIEF_PAGES 1024

/* Less than what quick packing frees between two lowerings of the throttle. */
#define LOWERING_PAGES 64

/* An exhaustion is out of date once the pool has shrunk to this share. */
#define SHORTAGE_OVER_ONE_IN 2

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
	tiering->head_start = at->head_start;
	unlock(&tiering->tuning_lock);
}

static uint64_t pages_on_lists(const struct tiering *tiering)
{
	const struct tiering_config *machine = &tiering->config;

	return (machine->memory_on_lists ? machine->memory_on_lists() :
					   machine->ram) /
	       PAGE_BYTES;
}

/* The pool can have all that is on the kernel's lists, but what it has kept. */
void budgets_measure_swap(struct tiering *tiering)
{
	uint64_t pages = pool_pages(tiering), on_lists;

	if (!is_swap(tiering))
		return;
	on_lists = pages_on_lists(tiering);
	if (pages < tiering->exhausted_at / SHORTAGE_OVER_ONE_IN)
		tiering->exhausted_at = tiering->kept_by_kernel = 0;
	tiering->kept_by_kernel = MIN(tiering->kept_by_kernel, on_lists);
	tiering->swap_capacity =
		MIN(tiering->config.ram / PAGE_BYTES,
		    pages + minus(on_lists, tiering->kept_by_kernel));
	tiering->packed_pages = MIN(tiering->packed_pages, pages);
	budgets_update(tiering);
}

/* The pages of hot blocks, but for those that do not compress. */
static uint64_t packable_pages(struct tiering *tiering)
{
	struct counters counters = { 0 };
	uint64_t raw_in_groups =
		store_tally_groups(tiering->store, GROUP_IN_POOL).raw_live;

	store_count(tiering->store, &counters);
	return minus(counters.hot_bytes / PAGE_BYTES + raw_in_groups,
		     counters.huge_pages);
}

/*
 * Packing could go on freeing a few pages at a time, for long after programs
 * have too little RAM to run in. That would only put off the kill.
 */
bool swap_is_spent(struct tiering *tiering)
{
	uint64_t spent = tiering_thresholds(tiering).spent;
	uint64_t pages = pool_pages(tiering);

	return pages > spent && !can_evict(tiering) &&
	       minus(pages, packable_pages(tiering)) > spent;
}

bool tiering_note_exhaustion(struct tiering *tiering)
{
	bool can_relieve = packable_pages(tiering) > RELIEF_PAGES;

	tiering->reclaim.next_pause_at = tiering->reclaim.free_until_ns = 0;
	tiering->exhausted_at = pool_pages(tiering);
	tiering->kept_by_kernel = pages_on_lists(tiering);
	tiering->packed_pages = minus(tiering->exhausted_at, RELIEF_PAGES);
	budgets_measure_swap(tiering);
	reclaim_request(tiering, REASON_NO_MEMORY);
	return can_relieve;
}

/*
 * In a tight pool, programs have too little RAM to run in. So a part of what
 * reclaim frees goes to them, and not to the next writes.
 */
void budgets_lower_throttle(struct tiering *tiering)
{
	struct thresholds at = tiering_thresholds(tiering);
	uint64_t pages = pool_pages(tiering);

	if (pages > at.tight && pages <= at.throttle)
		tiering->packed_pages =
			minus(tiering->packed_pages, LOWERING_PAGES);
	budgets_measure_swap(tiering);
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
	    store_tally_groups(tiering->store, GROUP_IN_POOL).repackable_holes)
		reclaim_request(tiering, REASON_NEARLY_FULL);
	return minus(capacity, pages_once_packed(tiering, pages)) * PAGE_BYTES +
	       (tiering->backing ? backing_room(tiering->backing) : 0);
}
