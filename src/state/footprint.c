// SPDX-License-Identifier: MIT
#include "footprint.h"

void footprint_add_hot(struct footprint *footprint, size_t size)
{
	footprint->objects[zs_size_index(size)]++;
}

void footprint_add_group(struct footprint *footprint,
			 const struct group_format *format, bool written_back)
{
	if (written_back) {
		footprint->units += group_pages(format);
		return;
	}
	for (size_t at = 0; at < format->size; at += PAGE_BYTES)
		footprint_add_hot(footprint,
				  MIN(format->size - at, PAGE_BYTES));
}

bool footprint_fits(const struct footprint *footprint, struct store *store)
{
	uint64_t pages =
		zs_forecast_pages(store_chain_size(store), footprint->objects);
	struct counters counters = { 0 };
	uint64_t overflow;

	/*
	 * Groups that were written back during a save can outgrow the backing
	 * store. They go to the pool, where each may need a new zspage.
	 */
	store_count(store, &counters);
	overflow = minus(footprint->units, counters.backing_size / PAGE_BYTES);
	if (overflow)
		pages += GROUP_MAX_BLOCKS + overflow * ZS_MAX_CHAIN;
	return pages <= store_budget(store, BUDGET_LIMIT);
}
