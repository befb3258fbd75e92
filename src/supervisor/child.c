// SPDX-License-Identifier: MIT
/* Work that can wait for a dead server, and so runs in a child process. */
#include <poll.h>
#include <signal.h>
#include <sys/pidfd.h>
#include <sys/prctl.h>
#include <syslog.h>

#include "supervisor.h"

static void reap(struct child *child)
{
	wait_for_exit(child->pid);
	if (child->ended_fd >= 0)
		close(child->ended_fd);
	*child = (struct child){ 0, -1, monotonic_ns() };
}

/* The child drops the supervisor's hold on the file system. */
bool child_fork(struct child *child, const char *name)
{
	pid_t pid = fork();

	if (!pid) {
		prctl(PR_SET_NAME, name);
		closelog();
		closefrom(STDERR_FILENO + 1);
		return true;
	}
	child->last_ended = monotonic_ns();
	if (pid < 0) {
		print_error("cannot start %s: %m", name);
		return false;
	}
	child->pid = pid;
	child->ended_fd = pidfd_open(pid, 0);
	if (child->ended_fd < 0)
		child_kill_and_wait(child);
	return false;
}

void child_reap_if_ended(struct child *child)
{
	if (child->pid &&
	    poll(&(struct pollfd){ child->ended_fd, POLLIN }, 1, 0) > 0)
		reap(child);
}

void child_kill(const struct child *child)
{
	if (child->pid)
		kill(child->pid, SIGKILL);
}

void child_kill_and_wait(struct child *child)
{
	if (!child->pid)
		return;
	child_kill(child);
	reap(child);
}
