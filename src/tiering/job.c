// SPDX-License-Identifier: MIT
/* Running a timer's or a command's job, so that reclaim can interrupt it. */
#include "internal.h"

struct progress_context {
	struct tiering *tiering;
	const struct job *job;
	const struct progress *progress;
};

static int poll_job(void *arg)
{
	const struct progress_context *context = arg;

	if (!progress_report(context->progress, context->job->next,
			     context->job->end))
		return -ECANCELED;
	return context->tiering->reclaim.requests ? -EINTR : 0;
}

int job_run(struct tiering *tiering, struct job *job,
	    const struct progress *progress)
{
	struct progress_context context = { tiering, job, progress };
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
	job->arg = NULL;
	return err;
}
