// SPDX-License-Identifier: MIT
/*
 * Pausing a set of processes. A thread stops on its way back to user space, so
 * by then its page fault or system call is done. Until then it can start other
 * threads, so /proc is swept again until a sweep finds none that runs.
 */
#include <linux/capability.h>
#include <stdlib.h>
#include <string.h>

#include "sleep.h"
#include "zsram/file.h"
#include "zsram/service.h"
#include "zsram/thread.h"

#define YAMA_NO_ATTACH 3
#define POLL_MS 10

struct sweep {
	const struct tracer *tracer;
	bool (*is_chosen)(pid_t pid);
	size_t running; /* threads that have been told to stop, and have not */
};

struct thread_status {
	pid_t tracer;
	bool is_stopped; /* or dead */
};

static struct thread_status read_thread_status(pid_t thread)
{
	static const char key[] = "\nState:\t";
	const char *state;
	char text[512];

	read_text(text, sizeof(text), "/proc/%d/status", thread);
	state = strstr(text, key);
	return (struct thread_status){
		.tracer = (pid_t)number_after(text, "TracerPid:"),
		.is_stopped = !state || strchr("tZX", state[strlen(key)]),
	};
}

/* From version 256 on, systemd freezes all user sessions before a suspend. */
static bool is_in_frozen_cgroup(pid_t pid)
{
	char cgroup[PATH_MAX], events[128];

	cgroup_of(pid, cgroup);
	read_text(events, sizeof(events), CGROUPS "%s/cgroup.events", cgroup);
	return number_after(events, "frozen ");
}

static bool visit_thread(int thread, void *arg)
{
	struct thread_status status = read_thread_status(thread);
	struct sweep *sweep = arg;

	if (status.tracer == sweep->tracer->pid)
		sweep->running += !status.is_stopped;
	else
		sweep->running += tracer_pause(sweep->tracer, thread);
	return false;
}

static bool visit_process(int pid, void *arg)
{
	struct sweep *sweep = arg;
	char threads[32];

	if (read_thread_status(pid).tracer != sweep->tracer->pid &&
	    (!sweep->is_chosen(pid) || is_in_frozen_cgroup(pid)))
		return false;
	snprintf(threads, sizeof(threads), "/proc/%d/task", pid);
	return each_number_in(threads, visit_thread, sweep);
}

void pause_chosen(const struct tracer *tracer, bool (*is_chosen)(pid_t pid),
		  unsigned int ms)
{
	struct sweep sweep = { tracer, is_chosen };
	uint64_t deadline;

	each_number_in("/proc", visit_process, &sweep);
	deadline = monotonic_ns() + ms * NS_PER_MS;
	while (sweep.running && monotonic_ns() < deadline) {
		sleep_ms(POLL_MS);
		sweep.running = 0;
		each_number_in("/proc", visit_process, &sweep);
	}
}

bool ptrace_is_forbidden(void)
{
	char text[4096];
	const char *mask;

	read_text(text, sizeof(text), "/proc/self/status");
	mask = strstr(text, "\nCapEff:");
	return number_in("/proc/sys/kernel/yama/ptrace_scope") ==
		       YAMA_NO_ATTACH ||
	       (mask && !(strtoull(mask + strlen("\nCapEff:"), NULL, 16) >>
				  CAP_SYS_PTRACE &
			  1));
}
