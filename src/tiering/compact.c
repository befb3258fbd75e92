// SPDX-License-Identifier: MIT
/* When compaction frees enough to be worth its copying. */
#include "pass.h"

#define MIN_COMPACT_PAGES 32

void compact_if_worthwhile(struct zs_pool *pool, unsigned int one_in)
{
	uint64_t total = zs_total_pages(pool);

	if (zs_freeable_pages(pool) >=
	    MAX(total / one_in, MIN(MIN_COMPACT_PAGES, total / 8 + 1)))
		zs_compact(pool);
}
