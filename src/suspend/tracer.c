// SPDX-License-Identifier: MIT
/*
 * The tracer pauses threads with ptrace, and the kernel resumes them when the
 * tracer dies, however that happens. The cgroup freezer has no such property: a
 * cgroup stays frozen if whoever should thaw it is killed.
 *
 * So the time limit is a kernel timer that sends the tracer SIGKILL, armed
 * before the first thread is paused. SIGKILL does not end an uninterruptible
 * sleep, so the tracer must never enter one: it opens no file, its pages are
 * locked, and its allocations wait for no I/O. Another process chooses the
 * threads, and sends their ids over a socket.
 */
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include "sleep.h"
#include "zsram/process.h"
#include "zsram/protect.h"

#define ANY_EVENT (WEXITED | WNOHANG | __WALL)

pid_t fork_dependent(int fd)
{
	pid_t parent = getpid(), child = fork();

	if (child)
		return child;
	if (prctl(PR_SET_PDEATHSIG, SIGKILL) < 0 || getppid() != parent)
		_exit(EXIT_FAILURE);
	for (int other = 0; other < fd; other++)
		close(other);
	closefrom(fd + 1);
	return 0;
}

/*
 * The SIGCHLD handler. execve() kills a process's other threads, and waits for
 * their tracer to reap them. Meanwhile it holds a lock that PTRACE_SEIZE needs,
 * so the reaping has to interrupt that call.
 *
 * A wait also reports stops. Collecting one that was caused by a signal would
 * discard the signal, so such a thread is given its signal and stopped again.
 */
static void reap_threads(int unused)
{
	int saved_errno = errno;
	siginfo_t event;

	while (waitid(P_ALL, 0, &event, ANY_EVENT | WNOWAIT) == 0 &&
	       event.si_pid) {
		if (event.si_code == CLD_TRAPPED &&
		    event.si_status >> 8 != PTRACE_EVENT_STOP) {
			ptrace(PTRACE_INTERRUPT, event.si_pid, 0, 0);
			ptrace(PTRACE_CONT, event.si_pid, 0,
			       (long)event.si_status);
		} else {
			waitid(P_PID, event.si_pid, &event, ANY_EVENT);
		}
	}
	errno = saved_errno;
}

static bool die_after(int seconds)
{
	struct sigevent event = { .sigev_notify = SIGEV_SIGNAL,
				  .sigev_signo = SIGKILL };
	const struct itimerspec when = { .it_value.tv_sec = seconds };
	timer_t timer;

	return timer_create(CLOCK_MONOTONIC, &event, &timer) == 0 &&
	       timer_settime(timer, 0, &when, NULL) == 0;
}

/*
 * The first pass of the loop pauses nothing, as no thread has the id 0. It
 * faults the loop's code in, and its reply says that the tracer is ready.
 */
static int run_tracer(int socket, int seconds)
{
	const struct sigaction action = { .sa_handler = reap_threads,
					  .sa_flags =
						  SA_RESTART | SA_NOCLDSTOP };
	pid_t thread = 0;
	sigset_t none;

	mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT);
	become_io_flusher();
	sigemptyset(&none);
	sigprocmask(SIG_SETMASK, &none, NULL);
	sigaction(SIGCHLD, &action, NULL);
	raise(SIGCHLD); /* faults the handler in */
	if (!die_after(seconds))
		return errno;
	do {
		bool is_seized = ptrace(PTRACE_SEIZE, thread, 0, 0) == 0;

		ptrace(PTRACE_INTERRUPT, thread, 0, 0);
		send(socket, &is_seized, sizeof(is_seized), MSG_NOSIGNAL);
	} while (recv(socket, &thread, sizeof(thread), 0) > 0);
	return 0;
}

bool tracer_start(struct tracer *tracer, int seconds)
{
	int ends[2], cause;
	bool reply;
	pid_t pid;

	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
		return false;
	pid = fork_dependent(ends[1]);
	if (!pid)
		_exit(run_tracer(ends[1], seconds));
	cause = errno;
	close(ends[1]);
	if (recv(ends[0], &reply, sizeof(reply), 0) > 0) {
		*tracer = (struct tracer){ pid, ends[0] };
		return true;
	}
	close(ends[0]);
	errno = pid < 0 ? cause : wait_for_exit(pid);
	return false;
}

bool tracer_pause(const struct tracer *tracer, pid_t thread)
{
	bool is_seized;

	return send(tracer->socket, &thread, sizeof(thread), MSG_NOSIGNAL) >
		       0 &&
	       recv(tracer->socket, &is_seized, sizeof(is_seized), 0) > 0 &&
	       is_seized;
}

void tracer_stop(struct tracer *tracer)
{
	if (!tracer->pid)
		return;
	kill(tracer->pid, SIGKILL);
	wait_for_exit(tracer->pid);
	close(tracer->socket);
	tracer->pid = 0;
}
