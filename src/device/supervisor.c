// SPDX-License-Identifier: MIT
/* Replacing a supervisor that has died. */
#include <string.h>

#include "internal.h"
#include "zsram/process.h"
#include "zsram/protect.h"

/* A supervisor that hands over to another leaves its role free for a moment. */
#define HAND_OVER_MS 200
#define RETRY_MS 1000

static pid_t start_supervisor(const struct device *device)
{
	const int fds[] = { NO_FD, NO_FD, NO_FD };
	const char *program = device->takeover.record->supervisor;
	static struct log_limit limit;
	pid_t pid = spawn(program,
			  WORDS("zsramctl", "--socket",
				device->settings.control, "adopt"),
			  fds, ARRAY_SIZE(fds));

	if (!log_allows(&limit, 2))
		return pid;
	if (pid < 0)
		log_warning("the supervisor has ended, and %s cannot run: %s",
			    program, strerror(-pid));
	else
		log_warning("the supervisor has ended; a new one is started");
	return pid;
}

static void *run(void *arg)
{
	struct device *device = arg;
	const struct takeover *takeover = &device->takeover;
	struct thread *thread = &device->supervisor_watch;
	uint64_t next_start = 0;

	protect_background(false);
	do {
		pid_t pid = takeover_holder(takeover, AS_SUPERVISOR);

		if (!pid && takeover->record->phase != PHASE_RUNNING)
			break;
		if (!pid && !ms_until(next_start)) {
			pid = start_supervisor(device);
			next_start = monotonic_ns() + RETRY_MS * NS_PER_MS;
		}
		if (pid > 0)
			wait_for_end(pid, thread->wake_fd, -1);
	} while (thread_sleep(thread, HAND_OVER_MS));
	return NULL;
}

int supervisor_watch_start(struct device *device)
{
	return device->takeover.record ?
		       thread_start(&device->supervisor_watch, "zsram-restart",
				    run, device) :
		       0;
}
