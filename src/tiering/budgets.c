// SPDX-License-Identifier: MIT
/* Sharing out mem-limit and the machine's RAM. */
#include "internal.h"

/*
 * For a file system's metadata: one part in so many of mem-limit, up to a most.
 */
#define METADATA_ONE_IN 64
#define MOST_FOR_METADATA (64 * MIB)

#define LEAST_STEP_PAGES 16

/*
 * A file system gets ENOSPC as soon as its room is used up. So writes wait for
 * reclaim while most of the room that packing can leave is still there.
 */
static uint64_t file_system_throttle(const struct tiering *tiering)
{
	uint64_t capacity = tiering->capacity, packed = tiering->packed_pages;
	uint64_t step = MAX(minus(capacity, packed) / 3, LEAST_STEP_PAGES);

	return MAX(capacity / 4 * 3, packed + step) * PAGE_BYTES;
}

void budgets_update(struct tiering *tiering)
{
	uint64_t limit, for_metadata = 0, throttle = 0;

	lock(&tiering->tuning_lock);
	limit = tiering->config.tuning.mem_limit;
	if (tiering->has_file_system) {
		for_metadata = MIN(limit / METADATA_ONE_IN, MOST_FOR_METADATA);
		throttle = file_system_throttle(tiering);
	}
	if (tiering->is_protected && tiering->backing)
		throttle = tiering->config.ram / 2;
	store_set_limit(tiering->store, limit, for_metadata);
	store_set_throttle(tiering->store, throttle);

	/* Well below where reclaim would pack the same blocks again. */
	store_set_spare(tiering->store,
			MIN(limit ? limit / 2 : UINT64_MAX,
			    fair_share(tiering) * PAGE_BYTES / 4 * 3));
	unlock(&tiering->tuning_lock);
}
