// SPDX-License-Identifier: MIT
/* Running a timer's or a command's job, so that reclaim can interrupt it. */
#include "internal.h"

/* Writers can want reclaim without a break, so a command has turns of this. */
#define COMMAND_TURN_NS (50 * NS_PER_MS)

struct progress_context {
	struct tiering *tiering;
	const struct job *job;
	const struct progress *progress;
	uint64_t gains_seen;
	struct turn {
		uint64_t began_ns, next, copied;
	} turn; /* the job's state when reclaim last gave way to it */
};

/* A job that moves blocks may make room, so writers try reclaim again. */
static void note_gains(struct progress_context *context)
{
	if (context->gains_seen != context->job->gains)
		context->tiering->reclaim.exhausted_until = 0;
	context->gains_seen = context->job->gains;
}

/* A turn lasts until the job has moved on, as one scan can take all of it. */
static bool keeps_its_turn(const struct progress_context *context)
{
	const struct turn *turn = &context->turn;
	const struct job *job = context->job;

	return job->is_command &&
	       (monotonic_ns() - turn->began_ns < COMMAND_TURN_NS ||
		(job->next == turn->next && job->copied == turn->copied));
}

static int poll_job(void *arg)
{
	struct progress_context *context = arg;

	note_gains(context);
	if (!progress_report(context->progress, context->job->next,
			     context->job->end))
		return -ECANCELED;
	if (context->tiering->reclaim.reasons && !keeps_its_turn(context))
		return -EINTR;
	return 0;
}

int job_run(struct tiering *tiering, struct job *job,
	    const struct progress *progress)
{
	struct progress_context context = { tiering, job, progress,
					    job->gains };
	int err;

	job->poll = poll_job;
	job->arg = &context;
	do {
		reclaim_run(tiering);
		context.turn =
			(struct turn){ monotonic_ns(), job->next, job->copied };
		err = workspace_prepare(tiering, job);
		if (err)
			job->oldest_left = 0;
		else
			err = pass_run(tiering->pass, job);
	} while (err == -EINTR);
	note_gains(&context);
	job->arg = NULL;
	return err;
}
