// SPDX-License-Identifier: MIT
/*
 * Writes stop short of mem-limit, since a pass allocates before it frees. If a
 * pass filled that headroom for good, no group could ever be repacked again. So
 * once half of it is gone, a pass takes only pages that it will give back.
 */
#include "pass.h"

#define SIZE_CLASS_STEP 16

/*
 * Each size class in use has a zspage that is partly empty: 1.3 MiB in all.
 * Under a small mem-limit, padding groups into a few classes costs less.
 */
#define SMALL_LIMIT_BYTES (64 * MIB)
#define COARSE_STEP 256
#define MAX_PADDING_ONE_IN 32

/* Is half of the headroom gone, or so much that one more group may not fit? */
static bool is_headroom_low(struct store *store)
{
	uint64_t limit = store_budget(store, BUDGET_LIMIT);
	uint64_t headroom = limit - store_budget(store, BUDGET_WRITE);
	uint64_t kept = MIN(headroom, MAX(headroom / HEADROOM_KEPT_ONE_IN,
					  ROOM_FOR_A_GROUP));

	return zs_total_pages(store_pool(store)) > limit - kept;
}

/* Skip the last few hot blocks: their zspages stay, so no page comes free. */
void headroom_check(struct pass *pass)
{
	struct counters c = { 0 };

	pass->skips_hot = false;
	if (pass->job->kind.evict || !is_headroom_low(pass->store))
		return;
	store_count(pass->store, &c);
	if (c.mem_used_total > c.mem_limit ||
	    c.hot_bytes > minus(c.mem_used_total, c.compr_data_size))
		return;
	zs_compact(store_pool(pass->store));
	pass->skips_hot = is_headroom_low(pass->store);
}

static bool has_free_slot(struct zs_pool *pool, size_t size)
{
	zs_handle handle;

	if (zs_malloc_within(pool, size, 0, &handle))
		return false;
	zs_free(pool, handle);
	return true;
}

/* Pad to one class below a multiple, as the pool adds a tag to each object. */
static size_t pad_to_coarse_class(struct store *store, size_t size)
{
	size_t pad = ROUND_UP(size + SIZE_CLASS_STEP, COARSE_STEP) -
		     SIZE_CLASS_STEP - size;
	bool is_small = store_budget(store, BUDGET_LIMIT) <=
			SMALL_LIMIT_BYTES / PAGE_BYTES;

	if (!is_small || pad > size / MAX_PADDING_ONE_IN)
		return 0;
	return size % PAGE_BYTES + pad < PAGE_BYTES ? pad : 0;
}

static size_t pad_to_free_slot(struct store *store, size_t last)
{
	for (size_t pad = 0; last + pad < PAGE_BYTES; pad += SIZE_CLASS_STEP)
		if (has_free_slot(store_pool(store), last + pad))
			return pad;
	return 0;
}

/*
 * A group's last piece falls into any size class, and may start a zspage. The
 * padding is part of the group, so that a restore finds the same class.
 */
void headroom_pad(struct pass *pass, struct compressor *compressor)
{
	struct group_format *format = &compressor->format;
	size_t last = format->size % PAGE_BYTES, pad;

	if (!last)
		return;
	pad = is_headroom_low(pass->store) ?
		      pad_to_free_slot(pass->store, last) :
		      pad_to_coarse_class(pass->store, format->size);
	memset(compressor->packed + format->size, 0, pad);
	format->size += pad;
}
