// SPDX-License-Identifier: MIT
/* Sharing out mem-limit and the machine's RAM. */
#include "internal.h"

/*
 * For a file system's metadata: one part in so many of mem-limit, up to a most.
 */
#define METADATA_ONE_IN 64
#define MOST_FOR_METADATA (64 * MIB)

/* The least that the throttle moves up by, in pages. */
#define FILE_SYSTEM_STEP 16
#define SWAP_STEP 128

/* Reads promote while the pool is under one part in so many of the RAM. */
#define SPARE_ONE_IN 5

/* Programs are left with one part in so many before packing gets slow. */
#define TIGHT_ONE_IN 8

/*
 * When the pool reaches its capacity, a file system gets ENOSPC, or the kernel
 * kills a program. So writes wait for reclaim at `first`, and later while most
 * of the room that packing has left is still there.
 */
static uint64_t find_throttle(const struct tiering *tiering, uint64_t capacity,
			      uint64_t first, uint64_t least_step)
{
	uint64_t packed = tiering->packed_pages;
	uint64_t step = MAX(minus(capacity, packed) / 3, least_step);

	return MAX(MIN(first, capacity / 4 * 3), packed + step) * PAGE_BYTES;
}

void budgets_update(struct tiering *tiering)
{
	uint64_t limit, for_metadata = 0, throttle = UINT64_MAX;

	lock(&tiering->tuning_lock);
	limit = tiering->config.tuning.mem_limit;
	if (tiering->has_file_system) {
		for_metadata = MIN(limit / METADATA_ONE_IN, MOST_FOR_METADATA);
		throttle = find_throttle(tiering, tiering->capacity, UINT64_MAX,
					 FILE_SYSTEM_STEP);
	}
	if (tiering->swap_capacity)
		throttle =
			MIN(throttle,
			    find_throttle(tiering, tiering->swap_capacity,
					  tiering->config.ram / PAGE_BYTES / 2,
					  SWAP_STEP));
	store_set_limit(tiering->store, limit, for_metadata);
	store_set_throttle(tiering->store,
			   throttle == UINT64_MAX ? 0 : throttle);

	/* Well below where reclaim would pack the same blocks again. */
	store_set_spare(tiering->store,
			MIN(limit ? limit / 2 : UINT64_MAX,
			    tiering->config.ram / SPARE_ONE_IN));
	unlock(&tiering->tuning_lock);
}

void budgets_follow_machine(struct tiering *tiering)
{
	const struct tiering_config *machine = &tiering->config;
	uint64_t pages = zs_total_pages(tiering->pool);
	uint64_t capacity = machine->ram / PAGE_BYTES;

	if (!tiering->is_protected)
		return;
	if (machine->memory_to_swap_for)
		capacity = MIN(capacity, pages + machine->memory_to_swap_for() /
							 PAGE_BYTES);
	tiering->swap_capacity = capacity;
	tiering->packed_pages = MIN(tiering->packed_pages, pages);
	budgets_update(tiering);
}

void budgets_note_packed(struct tiering *tiering)
{
	struct counters counters = { 0 };

	store_count(tiering->store, &counters);
	tiering->packed_pages = counters.mem_used_total / PAGE_BYTES;
	tiering->packed_bytes = counters.compr_data_size;
	budgets_update(tiering);
}

bool budgets_are_tight(const struct tiering *tiering)
{
	uint64_t capacity = tiering->swap_capacity;

	return capacity && zs_total_pages(tiering->pool) >
				   capacity - capacity / TIGHT_ONE_IN;
}
