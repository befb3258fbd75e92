// SPDX-License-Identifier: MIT
/* A tiering's life and settings, and what it does when the store changes. */
#include <stdlib.h>

#include "internal.h"

/* Runs after every write, so in the usual case it stores nothing. */
static void on_change(void *arg, uint64_t stored)
{
	struct tiering *tiering = arg;
	struct reclaim *reclaim = &tiering->reclaim;
	unsigned int waited = load_relaxed(&reclaim->memory_wait_ms);

	if (unlikely(waited))
		store_relaxed(&reclaim->memory_wait_ms, minus(waited, stored));
	if (unlikely(reclaim->exhausted_until))
		reclaim->exhausted_until = 0;
	if (unlikely(!load_relaxed(&tiering->changed)) &&
	    !atomic_exchange(&tiering->changed, true))
		thread_wake(&tiering->background);
	if (unlikely(is_over_watermark(tiering)) &&
	    !load_relaxed(&reclaim->over_watermark) &&
	    !atomic_exchange(&reclaim->over_watermark, true)) {
		reclaim->reasons |= REASON_WATERMARK;
		thread_wake(&tiering->background);
	}
	if (unlikely(pool_pages(tiering) >
		     load_relaxed(&tiering->head_start)) &&
	    stored && !(reclaim->reasons & REASON_SWAP_THROTTLE))
		reclaim_request(tiering, REASON_SWAP_THROTTLE);
}

int tiering_create(struct store *store, const struct tiering_config *config,
		   struct tiering **out, struct error *error)
{
	struct tiering *tiering = calloc(1, sizeof(*tiering));
	pthread_condattr_t attr;

	if (!tiering)
		return fail(error, ENOMEM, "no memory for the tiers");
	tiering->store = store;
	tiering->pool = store_pool(store);
	tiering->backing = store_backing(store);
	tiering->config = *config;
	lock_init(&tiering->tuning_lock);
	lock_init(&tiering->pass_lock);
	lock_init(&tiering->reclaim.lock);
	pthread_condattr_init(&attr);
	pthread_condattr_setclock(&attr, CLOCK_MONOTONIC);
	pthread_cond_init(&tiering->reclaim.done, &attr);
	pthread_condattr_destroy(&attr);
	tiering_tune(tiering, &config->tuning);
	store_set_hooks(store, (struct store_hooks){ on_change, wait_for_room,
						     tiering });
	*out = tiering;
	return 0;
}

void tiering_destroy(struct tiering *tiering)
{
	tiering_stop(tiering);
	store_set_hooks(tiering->store, (struct store_hooks){ 0 });
	workspace_destroy(tiering);
	free(tiering);
}

static bool differ(struct codec_choice one, struct codec_choice other)
{
	return one.codec != other.codec || one.level != other.level;
}

void tiering_tune(struct tiering *tiering, const struct tuning *tuning)
{
	const struct tuning *old = &tiering->config.tuning;

	lock(&tiering->tuning_lock);
	if (old->cold_group != tuning->cold_group ||
	    differ(old->cold_algorithm, tuning->cold_algorithm) ||
	    differ(old->deep_algorithm, tuning->deep_algorithm))
		tiering->hints_are_stale = true;
	tiering->config.tuning = *tuning;
	store_set_codec(tiering->store, tuning->algorithm);
	if (tiering->backing)
		backing_set_daily_limit(tiering->backing,
					tuning->writeback_limit);
	unlock(&tiering->tuning_lock);

	budgets_update(tiering);
	tiering->reclaim.exhausted_until = 0;
	background_reschedule(tiering);
}

void tiering_add_role(struct tiering *tiering, enum role role)
{
	if (atomic_fetch_or(&tiering->roles, role) & role)
		return;
	budgets_update(tiering);
	if (role != ROLE_SWAP)
		return;
	budgets_measure_swap(tiering);
	store_protect(tiering->store, tiering->config.ram);

	/* A pass in progress has its memory already, and now keeps it. */
	if (pthread_mutex_trylock(&tiering->pass_lock) == 0) {
		workspace_protect(tiering);
		unlock(&tiering->pass_lock);
	}
	tiering->needs_urgency = true;
	thread_wake(&tiering->background);
}
