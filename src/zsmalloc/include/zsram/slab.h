/* SPDX-License-Identifier: MIT */
/* Small records of one size that never move, carved from the page source. */
#ifndef ZSRAM_SLAB_H
#define ZSRAM_SLAB_H

#include <pthread.h>

#include "zsram/list.h"
#include "zsram/pages.h"
#include "zsram/util.h"

/* No two slabs of one page source have the same kind and cell size. */
enum slab_kind {
	SLAB_OF_USER,
	SLAB_OF_ZSPAGES,
	SLAB_OF_HANDLES, /* and upwards */
};

struct slab {
	pthread_mutex_t lock;
	struct link partial; /* pages with a free cell */
	struct page_source *source;
	uint32_t kind, cell_size, cells; /* `cells` are in each page */
} CACHE_ALIGNED;

/* `cell_size` is a multiple of 8, which is also the alignment of cells. */
void slab_init(struct slab *slab, struct page_source *source, unsigned int kind,
	       size_t cell_size);

/* Returns an uninitialised cell, or NULL. */
void *slab_alloc(struct slab *slab);
void slab_free(void *cell);

/* The rest is for a rebuild: see zsram/rebuild.h. */
enum claim {
	CLAIM_REFUSED,
	CLAIM_FIRST,
	CLAIM_AGAIN,
};

/* Forget every claim. */
void slab_forget(struct slab *slab);

/* Is this a cell of the slab, free or not? `cell` may be any address. */
bool slab_contains(const struct slab *slab, const void *cell);
bool slab_is_claimed(const struct slab *slab, const void *cell);

/* For a cell that the slab contains. The cell's content is not changed. */
enum claim slab_claim(struct slab *slab, void *cell);

#endif
