// SPDX-License-Identifier: MIT
/* Making the pool smaller, by the cheapest means first. */
#include "pass.h"
#include "zsram/backing.h"

#define MIN_COMPACT_PAGES 32

/* The index has no order of use; passes over falling ages stand in for one. */
static const uint32_t ages[] = { 3600, 600, 60, 10, 3, 1, 0 };

void compact_if_worthwhile(struct store *store, unsigned int one_part_in)
{
	uint64_t total = zs_total_pages(store->pool);

	if (zs_freeable_pages(store->pool) >=
	    MAX(total / one_part_in, MIN(MIN_COMPACT_PAGES, total / 8 + 1)))
		zs_compact(store->pool);
}

static void run_by_age(struct store *store, struct plan plan, uint32_t min_age)
{
	for (size_t i = 0; i < ARRAY_SIZE(ages) && ages[i] >= min_age; i++) {
		int err = 0;

		if (zs_total_pages(store->pool) <= plan.target_pages)
			return;
		plan.before = stamp_before(store, ages[i]);
		if (plan.before)
			err = pass_run(store, &plan);
		compact_if_worthwhile(store, 64);
		if (err)
			return;
	}
}

void compress_in_haste(struct store *store, uint64_t target_pages,
		       uint32_t min_age, const struct progress *progress)
{
	struct plan plan = { .hasty = true,
			     .target_pages = MAX(target_pages, 1),
			     .progress = progress };

	if (store_tuning(store).cold_after != NEVER)
		run_by_age(store, plan, min_age);
}

void evict_oldest(struct store *store, uint64_t target_pages,
		  const struct progress *progress)
{
	struct plan plan = { .evict = true,
			     .hasty = true,
			     .target_pages = MAX(target_pages, 1),
			     .progress = progress };

	if (store->backing && backing_is_ready(store->backing))
		run_by_age(store, plan, 0);
}

struct errand {
	struct store *store;
	const struct progress *progress;
};

static bool no_writer_waits(void *arg, uint64_t done, uint64_t total)
{
	const struct errand *errand = arg;

	return progress_report(errand->progress, done, total) &&
	       !errand->store->room.wanted;
}

/*
 * Bring the pool down to three quarters of its limit. `starved` says that an
 * allocation has just failed, perhaps for want of the machine's memory, so some
 * must be freed wherever the pool stands. Returns whether any was.
 *
 * Compression can run for seconds and free little, while each batch that is
 * written back frees a megabyte. So for a writer that waits, it comes last.
 */
bool make_room(struct store *store, bool starved,
	       const struct progress *progress)
{
	uint64_t before = zs_total_pages(store->pool),
		 written = store->bd_writes;
	uint64_t target = store->limit_pages / 4 * 3;
	struct errand errand = { store, progress };

	if (starved)
		target = MIN(target, before - before / 8);
	compact_if_worthwhile(store, 64);
	compress_in_haste(store, target, 0,
			  &(struct progress){ no_writer_waits, &errand });
	evict_oldest(store, target, progress);
	if (store->backing)
		compress_in_haste(store, target, 0, progress);
	return zs_total_pages(store->pool) < before ||
	       store->bd_writes != written;
}
