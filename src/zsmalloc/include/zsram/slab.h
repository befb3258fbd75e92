/* SPDX-License-Identifier: MIT */
/* Small records of one size that never move, carved from the page source. */
#ifndef ZSRAM_SLAB_H
#define ZSRAM_SLAB_H

#include <pthread.h>

#include "zsram/list.h"
#include "zsram/pages.h"
#include "zsram/util.h"

struct slab {
	pthread_mutex_t lock;
	struct link partial; /* pages with a free cell */
	struct page_source *source;
	size_t cell_size;
} CACHE_ALIGNED;

/* `cell_size` is a multiple of 8, which is also the alignment of cells. */
void slab_init(struct slab *slab, struct page_source *source, size_t cell_size);

/* Returns an uninitialised cell, or NULL. */
void *slab_alloc(struct slab *slab);
void slab_free(void *cell);

#endif
