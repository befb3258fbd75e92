// SPDX-License-Identifier: MIT
/*
 * A helper thread compresses one batch at a time, in memory of its own. It
 * takes no lock and allocates nothing, so however long it waits for a CPU, it
 * holds up nobody but the pass that chooses to wait for it.
 */
#include <sched.h>

#include "pass.h"

static void set_policy(struct helper *helper, int policy)
{
	pthread_setschedparam(helper->thread.id, policy,
			      &(struct sched_param){ 0 });
}

static void *run(void *arg)
{
	struct helper *helper = arg;

	while (thread_sleep(&helper->thread, -1)) {
		if (atomic_exchange(&helper->needs_urgency, false))
			helper->config.set_urgency(true);
		if (!atomic_exchange(&helper->has_work, false))
			continue;
		compress_batch(&helper->compressor, &helper->batch);
		sem_post(&helper->done);
		if (helper->config.idle_for)
			thread_wake(helper->config.idle_for);
	}
	return NULL;
}

struct helper *helper_create(const struct helper_config *config)
{
	struct helper *helper =
		pages_map_resident(config->source, sizeof(*helper));
	int err;

	if (!helper)
		return NULL;
	helper->config = *config;
	sem_init(&helper->done, false, 0);
	pages_enter_kernel(config->source, 0);
	err = thread_start(&helper->thread,
			   config->idle_for ? "zsram-deep" : "zsram-pack", run,
			   helper);
	pages_leave_kernel(config->source);
	if (err) {
		pages_unmap(config->source, helper, sizeof(*helper));
		return NULL;
	}
	set_policy(helper, config->idle_for ? SCHED_IDLE : SCHED_BATCH);
	helper_renew_urgency(helper);
	return helper;
}

void helper_destroy(struct helper *helper)
{
	struct page_source *source = helper->config.source;

	set_policy(helper, SCHED_BATCH); /* so that it ends soon */
	thread_stop(&helper->thread);
	compressor_free(&helper->compressor, source);
	pages_unmap(source, helper, sizeof(*helper));
}

void helper_renew_urgency(struct helper *helper)
{
	helper->needs_urgency = helper->config.set_urgency != NULL;
	thread_wake(&helper->thread);
}

void helper_give(struct helper *helper, const struct batch *batch)
{
	helper->batch = *batch;
	helper->is_busy = true;
	helper->has_work = true;
	thread_wake(&helper->thread);
}

bool helper_is_done(struct helper *helper)
{
	if (helper->is_busy && sem_trywait(&helper->done) == 0)
		helper->is_busy = false;
	return !helper->is_busy;
}

void helper_wait(struct helper *helper)
{
	while (helper->is_busy)
		helper->is_busy = sem_wait(&helper->done) < 0;
}
