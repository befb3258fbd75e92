// SPDX-License-Identifier: MIT
/*
 * Pausing other programs, with ptrace. It reaches every cgroup, the root too; a
 * parent sees nothing of it; and the kernel undoes it when this process ends,
 * however that happens. A task pauses on its way back to user space, so by then
 * its page fault or system call is done.
 *
 * Nothing here calls wait(), which would take a signal that a task was getting.
 */
#include <linux/capability.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ptrace.h>

#include "sleep.h"
#include "zsram/file.h"
#include "zsram/thread.h"

#define STAT_STATE 3
#define STAT_PARENT 4
#define STAT_FLAGS 9
#define FLAG_KERNEL_THREAD 0x200000
#define YAMA_NO_ATTACH 3
#define TIMEOUT_NS (5 * NS_PER_SECOND)
#define POLL_MS 10

struct sweep {
	bool (*is_chosen)(pid_t pid, void *arg);
	void *arg;
	size_t running;
};

static bool visit_thread(int thread, void *arg)
{
	struct sweep *sweep = arg;
	char text[4096];

	if (ptrace(PTRACE_SEIZE, thread, 0, 0) == 0) {
		ptrace(PTRACE_INTERRUPT, thread, 0, 0);
		sweep->running++;
		return false;
	}
	read_text(text, sizeof(text), "/proc/%d/status", thread);
	if (number_after(text, "TracerPid:") == (uint64_t)getpid())
		sweep->running +=
			!strchr("tZX", *process_stat(thread, STAT_STATE, text,
						     sizeof(text)));
	return false;
}

static uint64_t stat_number(pid_t pid, int field)
{
	char text[1024];

	return strtoull(process_stat(pid, field, text, sizeof(text)), NULL, 10);
}

pid_t parent_of(pid_t pid)
{
	return (pid_t)stat_number(pid, STAT_PARENT);
}

/* Or a helper of the kernel's, as modprobe is. A suspend waits for those. */
static bool is_kernel_thread(pid_t pid)
{
	for (; pid > 1; pid = parent_of(pid))
		if (stat_number(pid, STAT_FLAGS) & FLAG_KERNEL_THREAD)
			return true;
	return false;
}

static bool visit_process(int pid, void *arg)
{
	struct sweep *sweep = arg;
	char text[32];

	if (pid == getpid() || is_kernel_thread(pid) ||
	    !sweep->is_chosen(pid, sweep->arg))
		return false;
	snprintf(text, sizeof(text), "/proc/%d/task", pid);
	return each_number_in(text, visit_thread, sweep);
}

/* One that is still running at the timeout pauses as soon as it can. */
void pause_processes(bool (*is_chosen)(pid_t pid, void *arg), void *arg)
{
	struct sweep sweep = { is_chosen, arg };
	uint64_t deadline = 0;

	do {
		sleep_ms(deadline ? POLL_MS : 0);
		sweep.running = 0;
		each_number_in("/proc", visit_process, &sweep);
		if (!deadline)
			deadline = monotonic_ns() + TIMEOUT_NS;
	} while (sweep.running && monotonic_ns() < deadline);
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
