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

	/* What the backing store cannot take goes to the pool. */
	store_count(store, &counters);
	pages += minus(footprint->units, counters.backing_size / PAGE_BYTES);
	return pages <= store_budget(store, BUDGET_LIMIT);
}
