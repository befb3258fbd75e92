// SPDX-License-Identifier: MIT
/* Next fit below the frontier, so writes run forwards and a file stays small.
 */
#include "extents.h"

#include <errno.h>

static size_t bitmap_bytes(const struct extents *extents)
{
	return ROUND_UP(extents->units / 8 + 8, PAGE_BYTES);
}

int extents_init(struct extents *extents, struct page_source *source,
		 uint64_t units)
{
	extents->units = units;
	extents->taken = pages_map(source, bitmap_bytes(extents));
	return extents->taken ? 0 : -ENOMEM;
}

void extents_destroy(struct extents *extents, struct page_source *source)
{
	pages_unmap(source, (void *)extents->taken, bitmap_bytes(extents));
}

static bool search(const struct extents *extents, uint64_t from, uint64_t end,
		   size_t count, uint64_t *first)
{
	size_t run = 0;

	for (uint64_t unit = from; unit < end; unit++) {
		uint64_t word = extents->taken[unit / 64];

		run = word >> unit % 64 & 1 ? 0 : run + 1;
		if (run == count) {
			*first = unit + 1 - count;
			return true;
		}
		if (word == UINT64_MAX)
			unit |= 63;
	}
	return false;
}

bool extents_take(struct extents *extents, size_t count, uint64_t *first)
{
	uint64_t frontier = extents->frontier;
	bool can_advance = frontier + count <= extents->units;
	bool found = search(extents, extents->next, frontier, count, first);

	/* Start over only when enough has come back to be worth the walk. */
	if (!found && (!can_advance || extents->given > frontier / 8)) {
		extents->given = 0;
		found = search(extents, 0,
			       can_advance ? frontier : extents->units, count,
			       first);
	}
	if (!found && !can_advance)
		return false;
	if (!found)
		*first = frontier;

	extents->next = *first + count;
	extents->frontier = MAX(frontier, extents->next);
	for (uint64_t unit = *first; unit < *first + count; unit++)
		extents->taken[unit / 64] |= (uint64_t)1 << unit % 64;
	extents->used += count;
	return true;
}

void extents_give(struct extents *extents, uint64_t first, size_t count)
{
	for (uint64_t unit = first; unit < first + count; unit++)
		extents->taken[unit / 64] &= ~((uint64_t)1 << unit % 64);
	extents->used -= count;
	extents->given += count;
}
