// SPDX-License-Identifier: MIT
/* A change around a sleep is undone even if its caller never comes back. */
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>

#include "sleep.h"
#include "zsram/protocol.h"

static enum status run_guard(const struct guard *guard, int listener,
			     int to_parent)
{
	enum status status;

	setsid();
	signal(SIGPIPE, SIG_IGN);
	prctl(PR_SET_NAME, "zsram-sleep");
	stay_out_of_swap();
	status = guard->begin();
	leave_terminal();
	if (write(to_parent, &status, sizeof(status)) > 0 && !status &&
	    !poll(&(struct pollfd){ listener, POLLIN }, 1,
		  guard->seconds * 1000))
		print_error(
			"no 'zsramctl sleep end' came in %d s, so the sleep is taken to be over",
			guard->seconds);
	if (guard->undo)
		guard->undo();
	return status;
}

enum status guard_start(const struct guard *guard)
{
	char path[PATH_MAX];
	struct error error;
	enum status status;
	int listener, pipe_fds[2];
	pid_t child;

	if (make_run_directory(path, &error))
		return print_error("%s", error.text);
	memcpy(path, run_path(guard->socket, "").text, PATH_MAX);
	listener = socket_listen(path, &error);
	if (listener < 0)
		return print_error("%s", error.text);
	child = pipe2(pipe_fds, O_CLOEXEC) < 0 ? -1 : fork();
	if (child < 0)
		return print_error("cannot start a process: %m");
	close(pipe_fds[child ? 1 : 0]);
	if (!child)
		_exit(run_guard(guard, listener, pipe_fds[1]));
	if (read(pipe_fds[0], &status, sizeof(status)) != sizeof(status))
		status = print_error("the preparation was killed");
	if (status) {
		wait_for_exit(child);
		close(listener);
		guard_end(guard);
	}
	return status;
}

/* The connection is never accepted, and breaks when the guard has ended. */
void guard_end(const struct guard *guard)
{
	char path[PATH_MAX];
	struct pollfd link = { .events = POLLIN };

	memcpy(path, run_path(guard->socket, "").text, PATH_MAX);
	link.fd = socket_connect(path);
	if (link.fd >= 0) {
		poll(&link, 1, -1);
		close(link.fd);
	}
	remove_stale_socket(path);
	if (guard->undo)
		guard->undo();
}
