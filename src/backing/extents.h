/* SPDX-License-Identifier: MIT */
/* Free space in a backing store. One thread takes; any gives, with no lock. */
#ifndef BACKING_EXTENTS_H
#define BACKING_EXTENTS_H

#include "zsram/pages.h"
#include "zsram/util.h"

struct extents {
	_Atomic uint64_t *taken; /* a bit for each unit */
	uint64_t units;
	uint64_t frontier; /* no unit from here on was ever taken */
	uint64_t next;	   /* where the search goes on */
	_Atomic uint64_t used;
	_Atomic uint64_t given; /* since a search last came to nothing */
};

int extents_init(struct extents *extents, struct page_source *source,
		 uint64_t units);
void extents_destroy(struct extents *extents, struct page_source *source);
bool extents_take(struct extents *extents, size_t count, uint64_t *first);
void extents_give(struct extents *extents, uint64_t first, size_t count);

#endif
