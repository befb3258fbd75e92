/* SPDX-License-Identifier: MIT */
/*
 * A backing store's free space. One thread allocates, and any thread may free
 * without a lock.
 */
#ifndef BACKING_EXTENTS_H
#define BACKING_EXTENTS_H

#include "zsram/pages.h"
#include "zsram/util.h"

struct extents {
	_Atomic uint64_t *allocated; /* a bit for each unit */
	uint64_t units;
	uint64_t high_water; /* no unit from here on was ever allocated */
	uint64_t next;	     /* where the search goes on */

	_Atomic uint64_t freed; /* since the last search from the start */
};

int extents_init(struct extents *extents, struct page_source *source,
		 uint64_t units);
void extents_destroy(struct extents *extents, struct page_source *source);
bool extents_alloc(struct extents *extents, size_t count, uint64_t *first);

/* Allocate these very units. False if any is out of range, or is allocated. */
bool extents_claim(struct extents *extents, uint64_t first, size_t count);
void extents_clear(struct extents *extents);
bool extents_has_run(const struct extents *extents, size_t count);
void extents_free(struct extents *extents, uint64_t first, size_t count);

#endif
