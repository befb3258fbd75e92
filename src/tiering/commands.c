// SPDX-License-Identifier: MIT
/* Work that a user asks for, done on the caller's thread. */
#include "internal.h"

void tiering_mark_idle(struct tiering *tiering, uint64_t seconds)
{
	store_skip_second(tiering->store);
	tiering->idle_before =
		(uint32_t)minus(store_now(tiering->store), seconds);
}

/* The background thread's job gives way to a command that waits. */
static void begin_command(struct tiering *tiering)
{
	tiering->commands++;
	thread_wake(&tiering->background);
	lock(&tiering->pass_lock);
}

static void end_command(struct tiering *tiering)
{
	workspace_release(tiering);
	unlock(&tiering->pass_lock);
	tiering->commands--;
	background_reschedule(tiering);
}

/* A job that has met mem-limit starts again, if reclaim moves anything. */
static int run_making_room(struct tiering *tiering, struct job *job,
			   const struct progress *progress)
{
	for (;;) {
		int err = job_run(tiering, job, progress);

		if (err != -ENOSPC || job->kind.evict || job->kind.max_blocks)
			return err;
		tiering->reclaim.reasons |= REASON_LIMIT;
		if (!reclaim_run(tiering))
			return err;
		job->next = 0;
	}
}

static int run_command(struct tiering *tiering, enum job_id id,
		       unsigned int choice, uint64_t max_blocks,
		       const struct progress *progress, struct error *error)
{
	struct job job = job_of(
		id, choice & CHOOSE_IDLE ? tiering->idle_before : STAMP_NONE);
	int err;

	job.is_command = true;
	job.choice = choice;
	job.kind.max_blocks = max_blocks;
	begin_command(tiering);
	job_begin(&job, tiering->store);
	err = run_making_room(tiering, &job, progress);
	zs_compact(tiering->pool);
	end_command(tiering);

	if (!err)
		return 0;
	if (err == -ECANCELED)
		return fail(error, ECANCELED, "stopped before the end");
	if (err == -ENOMEM)
		return fail(error, ENOMEM,
			    "the machine has no memory to work in");
	if (!job.kind.evict)
		return fail(error, -err,
			    "mem-limit leaves no room to work in: raise it");
	backing_explain(tiering->backing, error);
	return err;
}

int tiering_recompress(struct tiering *tiering, unsigned int choice,
		       uint64_t max_blocks, const struct progress *progress,
		       struct error *error)
{
	enum job_id id = choice & ~CHOOSE_DEEP ? JOB_RECOMPRESS_CHOSEN :
						 JOB_RECOMPRESS_ALL;
	int err = run_command(tiering, id, choice, max_blocks, progress, error);

	if (err || choice != CHOOSE_DEEP)
		return err;
	return run_command(tiering, JOB_RECOMPRESS_DEEP, choice, max_blocks,
			   progress, error);
}

int tiering_writeback(struct tiering *tiering, unsigned int choice,
		      const struct progress *progress, struct error *error)
{
	if (!tiering->backing)
		return fail(
			error, ENODEV,
			"there is no backing store: start the server with backing=FILE");
	return run_command(tiering, JOB_WRITEBACK, choice, 0, progress, error);
}

void tiering_reset(struct tiering *tiering)
{
	begin_command(tiering);
	store_reset(tiering->store);
	tiering->reclaim.waited_ns = 0;
	tiering->reclaim.exhausted_until = 0;
	end_command(tiering);
}
