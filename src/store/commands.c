// SPDX-License-Identifier: MIT
/* Work that a user asks for, done on the caller's thread. */
#include "pass.h"
#include "zsram/backing.h"

void store_mark_idle(struct store *store, uint64_t seconds)
{
	/* The clock skips a second, so any later use is after the mark. */
	store->epoch--;
	store->idle_before = (uint32_t)minus(store_now(store), seconds);
}

/* A cold pass that has met mem-limit goes on, if some blocks can move out. */
static bool can_resume(struct store *store, const struct plan *plan)
{
	return store->backing && !plan->evict && !plan->max_blocks &&
	       make_room(store, true, plan->progress);
}

static int run_command(struct store *store, struct plan *plan,
		       struct error *error)
{
	int err;

	plan->before =
		plan->choice & CHOOSE_IDLE ? store->idle_before : STAMP_NONE;
	store->commands++;
	do
		err = pass_run(store, plan);
	while (err == -ENOSPC && can_resume(store, plan));
	zs_compact(store->pool);
	lock(&store->pass_lock);
	pass_rest(store);
	unlock(&store->pass_lock);
	store->commands--;
	background_nudge(store);

	if (!err)
		return 0;
	if (err == -ECANCELED)
		return fail(error, ECANCELED, "stopped before the end");
	if (err == -ENOMEM)
		return fail(error, ENOMEM,
			    "the machine has no memory to work in");
	if (!plan->evict)
		return fail(error, -err,
			    "mem-limit leaves no room to work in: raise it");
	backing_explain(store->backing, error);
	return err;
}

int store_recompress(struct store *store, unsigned int choice,
		     uint64_t max_blocks, const struct progress *progress,
		     struct error *error)
{
	struct plan plan = { .choice = choice,
			     .repack = choice == CHOOSE_ALL ? 8 : 0,
			     .thorough = true,
			     .max_blocks = max_blocks,
			     .progress = progress };

	return run_command(store, &plan, error);
}

int store_writeback(struct store *store, unsigned int choice,
		    const struct progress *progress, struct error *error)
{
	struct plan plan = { .choice = choice,
			     .evict = true,
			     .progress = progress };

	if (!store->backing)
		return fail(
			error, ENODEV,
			"there is no backing store: start the server with backing=FILE");
	return run_command(store, &plan, error);
}

void store_reset(struct store *store)
{
	store->commands++;
	lock(&store->pass_lock);
	drop_blocks(store, 0, store_blocks(store));
	for (size_t i = 0; i < STRIPES; i++) {
		lock(&store->stripes[i].lock);
		store->stripes[i].huge_since = store->stripes[i].notify_free =
			0;
		unlock(&store->stripes[i].lock);
	}
	store->failed_reads = store->failed_writes = store->invalid_io = 0;
	store->bd_reads = store->bd_writes = store->cold_decodes = 0;
	store->compacted_at_reset = zs_compacted_pages(store->pool);
	zs_reset_peak(store->pool);
	pass_rest(store);
	unlock(&store->pass_lock);
	store->commands--;
}
