/* SPDX-License-Identifier: MIT */
/* The space that a state file's data needs once it is restored. */
#ifndef STATE_FOOTPRINT_H
#define STATE_FOOTPRINT_H

#include "zsram/group.h"

struct footprint {
	uint64_t objects[ZS_SIZES]; /* in the pool */
	uint64_t units;		    /* in the backing store */
};

void footprint_add_hot(struct footprint *footprint, size_t size);
void footprint_add_group(struct footprint *footprint,
			 const struct group_format *format, bool written_back);

/* Does it fit in this store's mem-limit and backing store, as it is? */
bool footprint_fits(const struct footprint *footprint, struct store *store);

#endif
