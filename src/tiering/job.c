// SPDX-License-Identifier: MIT
/* Running a timer's or a command's job, so that reclaim can interrupt it. */
#include "internal.h"

struct progress_context {
	struct tiering *tiering;
	const struct job *job;
	const struct progress *progress;
	uint64_t gains_seen;
};

/* A job that moves blocks may make room, so writers try reclaim again. */
static void note_gains(struct progress_context *context)
{
	if (context->gains_seen != context->job->gains)
		context->tiering->reclaim.exhausted_until = 0;
	context->gains_seen = context->job->gains;
}

static int poll_job(void *arg)
{
	struct progress_context *context = arg;

	note_gains(context);
	if (!progress_report(context->progress, context->job->next,
			     context->job->end))
		return -ECANCELED;
	return context->tiering->reclaim.reasons ? -EINTR : 0;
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
