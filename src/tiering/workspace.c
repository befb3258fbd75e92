// SPDX-License-Identifier: MIT
/* The memory that a pass works in. It exists only while there is work. */
#include "internal.h"

/* The highest level that costs little more than the lowest. */
#define FAST_ZSTD_LEVEL 3

static struct codec_choice fast_codec(struct codec_choice choice)
{
	if (choice.codec == CODEC_ZSTD)
		choice.level = MIN(choice.level, FAST_ZSTD_LEVEL);
	if (choice.codec >= BLOCK_CODEC_COUNT)
		choice.level = MIN(choice.level, 1);
	return choice;
}

/*
 * When swap is short of memory, density is worth slower faults. The word codec
 * can give it in about the time of a fast zstd and a choice of filters.
 */
static struct codec_choice codec_for(const struct tiering *tiering,
				     const struct tuning *tuning,
				     const struct job_kind *kind)
{
	if (kind->deep)
		return tuning->deep_algorithm;
	if (is_swap(tiering) && kind->urgent && !kind->evict &&
	    tuning->deep_after != NEVER &&
	    tuning->deep_algorithm.codec == CODEC_WORD)
		return QUICKEST_WORD_CODEC;
	return tuning->cold_algorithm;
}

static int fit_encoder(struct pass *pass, struct codec_choice choice)
{
	return compressor_fit(&pass->compressor, store_page_source(pass->store),
			      choice);
}

/* The encoder always fits a fast job, whatever cold-algorithm becomes. */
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
	if (is_swap(tiering))
		session_make_resident(pass->session);
	return 0;
}

/*
 * The pool may be over a lowered mem-limit. A pass allocates before it frees,
 * so it may then grow the pool to two groups over its smallest size so far.
 */
static uint64_t pass_budget(struct tiering *tiering)
{
	uint64_t limit = store_budget(tiering->store, BUDGET_LIMIT);
	uint64_t used = pool_pages(tiering);

	if (used <= limit) {
		tiering->ceiling = 0;
		return limit;
	}
	if (used > tiering->ceiling ||
	    used + 2 * ROOM_FOR_A_GROUP < tiering->ceiling)
		tiering->ceiling = used + 2 * ROOM_FOR_A_GROUP;
	return tiering->ceiling;
}

/* The server may fork before tiering_start(), and helpers would not survive. */
static void add_helpers(struct tiering *tiering, unsigned int wanted)
{
	struct helper_config config = { store_page_source(tiering->store),
					tiering->config.set_urgency };
	struct pass *pass = tiering->pass;

	while (tiering->background.running && pass->helper_count < wanted &&
	       (pass->helpers[pass->helper_count] = helper_create(&config)))
		pass->helper_count++;
}

/* Returns how many helpers have the memory for this codec. */
static unsigned int fit_helpers(struct pass *pass, struct codec_choice choice)
{
	unsigned int count = 0;

	while (count < pass->helper_count &&
	       !compressor_fit(&pass->helpers[count]->compressor,
			       store_page_source(pass->store), choice))
		count++;
	return count;
}

/* -EBUSY if the helper has had no CPU since a job stopped waiting for it. */
static int prepare_idle_helper(struct tiering *tiering)
{
	struct helper_config config = { store_page_source(tiering->store),
					.idle_for = &tiering->background };
	struct pass *pass = tiering->pass;

	if (!pass->idle_helper)
		pass->idle_helper = helper_create(&config);
	if (!pass->idle_helper)
		return -ENOMEM;
	if (!helper_is_done(pass->idle_helper))
		return -EBUSY;
	return compressor_fit(&pass->idle_helper->compressor, config.source,
			      pass->codec);
}

static int choose_codec(struct pass *pass, const struct job *job)
{
	if (!job->kind.fast && !fit_encoder(pass, pass->codec))
		return 0;

	/* Writeback falls back to a fast level, which needs less memory. */
	if (!job->kind.fast && !job->kind.evict)
		return -ENOMEM;
	pass->codec = fast_codec(pass->codec);
	return fit_encoder(pass, pass->codec);
}

int workspace_prepare(struct tiering *tiering, const struct job *job)
{
	struct thresholds thresholds = tiering_thresholds(tiering);
	struct tuning tuning = tiering_tuning(tiering);
	struct pass *pass;
	int err;

	if (!tiering->pass && create(tiering))
		return -ENOMEM;
	if (atomic_exchange(&tiering->hints_are_stale, false))
		scan_forget_hints(tiering->store);
	pass = tiering->pass;
	pass->max_pages = pass_budget(tiering);
	pass->capacity = tuning.cold_group / BLOCK_BYTES;
	if (job->kind.small)
		pass->capacity = MIN(pass->capacity, SMALL_GROUP_BLOCKS);
	if (job->max_units)
		pass->capacity = MIN(pass->capacity, job->max_units);
	pass->cold_codec = tuning.cold_algorithm;
	pass->deep_codec = tuning.deep_algorithm;
	pass->codec = codec_for(tiering, &tuning, &job->kind);
	pass->is_tight = pool_pages(tiering) > thresholds.tight;
	pass->leaves_noise =
		is_swap(tiering) && job->kind.urgent && !job->kind.evict;
	pass->helpers_usable = 0;
	err = job->kind.idle ? prepare_idle_helper(tiering) :
			       choose_codec(pass, job);
	if (!err && job->kind.urgent) {
		add_helpers(tiering, thresholds.helpers);
		pass->helpers_usable = fit_helpers(pass, pass->codec);
	}
	return err;
}

void workspace_protect(struct tiering *tiering)
{
	const struct job deep = job_of(JOB_LAST_DEEP, 0);
	const struct job cold = job_of(JOB_LAST_PACK, 0);
	struct tuning tuning = tiering_tuning(tiering);

	if (tuning.deep_after != NEVER && tuning.max_stall)
		workspace_prepare(tiering, &deep);
	if (workspace_prepare(tiering, &cold))
		return;
	for (size_t i = 0; i < tiering->pass->helper_count; i++)
		helper_renew_urgency(tiering->pass->helpers[i]);
}

void workspace_end_idle_helper(struct tiering *tiering)
{
	struct pass *pass = tiering->pass;

	if (!pass || !pass->idle_helper)
		return;
	helper_destroy(pass->idle_helper);
	pass->idle_helper = NULL;
}

void workspace_destroy(struct tiering *tiering)
{
	struct page_source *source = store_page_source(tiering->store);
	struct pass *pass = tiering->pass;

	if (!pass)
		return;
	dedup_free(pass);
	workspace_end_idle_helper(tiering);
	for (size_t i = 0; i < pass->helper_count; i++)
		helper_destroy(pass->helpers[i]);
	if (pass->session)
		session_close(pass->session);
	pages_unmap(source, pass->queue, sizeof(*pass->queue));
	compressor_free(&pass->compressor, source);
	pages_unmap(source, pass, sizeof(*pass));
	tiering->pass = NULL;
}

/*
 * Swap keeps its workspace, since it needs a pass most when memory has run out.
 * While the idle helper is busy nothing is freed; its job will run again.
 */
void workspace_release(struct tiering *tiering)
{
	struct pass *pass = tiering->pass;

	if (pass && pass->idle_helper && !helper_is_done(pass->idle_helper))
		return;
	if (pass && is_swap(tiering)) {
		dedup_free(pass);
		workspace_end_idle_helper(tiering);
	} else {
		workspace_destroy(tiering);
	}
	pages_drain(store_page_source(tiering->store));
}
