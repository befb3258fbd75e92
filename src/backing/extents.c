// SPDX-License-Identifier: MIT
/*
 * The allocator is next fit, so that writes are sequential. It prefers units
 * below the high-water mark, so that a growing file stays small.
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
	extents->allocated = pages_map(source, bitmap_bytes(extents));
	return extents->allocated ? 0 : -ENOMEM;
}

void extents_destroy(struct extents *extents, struct page_source *source)
{
	pages_unmap(source, (void *)extents->allocated, bitmap_bytes(extents));
}

static bool search(const struct extents *extents, uint64_t from, uint64_t end,
		   size_t count, uint64_t *first)
{
	size_t run = 0;

	for (uint64_t unit = from; unit < end; unit++) {
		uint64_t word = extents->allocated[unit / 64];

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

static void mark_allocated(struct extents *extents, uint64_t first,
			   size_t count)
{
	extents->high_water = MAX(extents->high_water, first + count);
	for (uint64_t unit = first; unit < first + count; unit++)
		extents->allocated[unit / 64] |= (uint64_t)1 << unit % 64;
}

bool extents_alloc(struct extents *extents, size_t count, uint64_t *first)
{
	uint64_t high_water = extents->high_water;
	bool can_advance = high_water + count <= extents->units;
	bool found = search(extents, extents->next, high_water, count, first);

	/*
	 * Rescan from the start only if the end is reached, or enough was freed
	 * to be worth the time.
	 */
	if (!found && (!can_advance || extents->freed > high_water / 8)) {
		extents->freed = 0;
		found = search(extents, 0,
			       can_advance ? high_water : extents->units, count,
			       first);
	}
	if (!found && !can_advance)
		return false;
	if (!found)
		*first = high_water;

	extents->next = *first + count;
	mark_allocated(extents, *first, count);
	return true;
}

bool extents_claim(struct extents *extents, uint64_t first, size_t count)
{
	uint64_t found;

	if (first > extents->units || count > extents->units - first ||
	    !search(extents, first, first + count, count, &found))
		return false;
	mark_allocated(extents, first, count);
	return true;
}

void extents_clear(struct extents *extents)
{
	for (uint64_t unit = 0; unit < extents->high_water; unit += 64)
		store_relaxed(&extents->allocated[unit / 64], 0);
	extents->high_water = 0;
}

bool extents_has_run(const struct extents *extents, size_t count)
{
	uint64_t first;

	return extents->high_water + count <= extents->units ||
	       search(extents, 0, extents->units, count, &first);
}

void extents_free(struct extents *extents, uint64_t first, size_t count)
{
	for (uint64_t unit = first; unit < first + count; unit++)
		extents->allocated[unit / 64] &= ~((uint64_t)1 << unit % 64);

	extents->freed += count;
}
