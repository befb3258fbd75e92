// SPDX-License-Identifier: MIT
/* The memory that a pass works in. It exists only while there is work. */
#include "internal.h"

#define FAST_ZSTD_LEVEL 2

static struct codec_choice fast_codec(struct codec_choice choice)
{
	if (choice.codec == CODEC_ZSTD)
		choice.level = MIN(choice.level, FAST_ZSTD_LEVEL);
	return choice;
}

/* Grow the encoder's memory, if need be. A failure leaves it as it was. */
static int fit_encoder(struct pass *pass, struct codec_choice choice)
{
	struct page_source *source = store_page_source(pass->store);
	size_t bytes = group_encoder_bytes(choice);
	void *space;

	if (bytes <= pass->encoder.space_bytes)
		return 0;
	space = pages_map_resident(source, bytes);
	if (!space)
		return -ENOMEM;
	pages_unmap(source, pass->encoder.space, pass->encoder.space_bytes);
	pass->encoder = (struct encoder){ space, bytes, NULL };
	return 0;
}

/*
 * The encoder always fits a fast job, whatever cold-algorithm is set to later.
 */
static int create(struct tiering *tiering)
{
	const struct codec_choice fast = { CODEC_ZSTD, FAST_ZSTD_LEVEL };
	struct page_source *source = store_page_source(tiering->store);
	struct pass *pass = pages_map_resident(source, sizeof(*pass));

	if (!pass)
		return -ENOMEM;
	tiering->pass = pass;
	pass->store = tiering->store;
	pass->dedups = tiering->config.dedup;
	if (tiering->backing)
		pass->queue = pages_map_resident(source, sizeof(*pass->queue));
	if ((tiering->backing && !pass->queue) || fit_encoder(pass, fast) ||
	    session_open_internal(pass->store, &pass->session)) {
		workspace_destroy(tiering);
		return -ENOMEM;
	}
	if (tiering->is_protected)
		session_make_resident(pass->session);
	return 0;
}

/*
 * The pool may be over a lowered mem-limit. A pass allocates before it frees,
 * so it is then allowed two groups more than the least that the pool has had.
 */
static uint64_t pass_budget(struct tiering *tiering)
{
	uint64_t limit = store_budget(tiering->store, BUDGET_LIMIT);
	uint64_t used = zs_total_pages(tiering->pool);

	if (used <= limit) {
		tiering->ceiling = 0;
		return limit;
	}
	if (used > tiering->ceiling ||
	    used + 2 * ROOM_FOR_A_GROUP < tiering->ceiling)
		tiering->ceiling = used + 2 * ROOM_FOR_A_GROUP;
	return tiering->ceiling;
}

int workspace_prepare(struct tiering *tiering, const struct job *job)
{
	struct tuning tuning = tiering_tuning(tiering);
	struct pass *pass;

	if (!tiering->pass && create(tiering))
		return -ENOMEM;
	if (atomic_exchange(&tiering->hints_are_stale, false))
		scan_forget_hints(tiering->store);
	pass = tiering->pass;
	pass->max_pages = pass_budget(tiering);
	pass->capacity = tuning.cold_group / BLOCK_BYTES;
	if (job->max_units)
		pass->capacity = MIN(pass->capacity, job->max_units);
	pass->codec = pass->best_codec = tuning.cold_algorithm;
	if (!job->fast && !fit_encoder(pass, pass->codec))
		return 0;

	/*
	 * With no memory for cold-algorithm, blocks can still be written back.
	 */
	if (!job->fast && !job->evict)
		return -ENOMEM;
	pass->codec = fast_codec(pass->codec);
	return fit_encoder(pass, pass->codec);
}

void workspace_destroy(struct tiering *tiering)
{
	struct page_source *source = store_page_source(tiering->store);
	struct pass *pass = tiering->pass;

	if (!pass)
		return;
	dedup_free(pass);
	if (pass->session)
		session_close(pass->session);
	pages_unmap(source, pass->queue, sizeof(*pass->queue));
	pages_unmap(source, pass->encoder.space, pass->encoder.space_bytes);
	pages_unmap(source, pass, sizeof(*pass));
	tiering->pass = NULL;
}

/* Swap needs a pass most when no memory is to be had, so there it is kept. */
void workspace_release(struct tiering *tiering)
{
	if (tiering->pass && tiering->is_protected)
		dedup_free(tiering->pass);
	else
		workspace_destroy(tiering);
	pages_drain(store_page_source(tiering->store));
}
