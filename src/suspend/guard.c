// SPDX-License-Identifier: MIT
/*
 * The guard holds a change from "sleep begin" to "sleep end", and undoes it by
 * itself if the end never comes. "sleep end" reaches it through a socket.
 */
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>

#include "sleep.h"
#include "zsram/protocol.h"

static void run_guard(const struct guard *guard, int listener, int to_parent)
{
	bool has_begun;

	setsid();
	signal(SIGPIPE, SIG_IGN);
	prctl(PR_SET_NAME, GUARD_NAME);
	stay_out_of_swap();
	has_begun = guard->begin();
	leave_terminal();
	if (write(to_parent, &has_begun, sizeof(has_begun)) > 0 && has_begun &&
	    !poll(&(struct pollfd){ listener, POLLIN }, 1,
		  guard->seconds * 1000))
		print_error(
			"no 'zsramctl sleep end' came in %d s, so the sleep is taken to be over",
			guard->seconds);
	guard->undo();
}

bool guard_start(const struct guard *guard)
{
	int listener = -1, pipe_fds[2];
	bool has_begun = false;
	char path[PATH_MAX];
	struct error error;
	pid_t child;

	if (!make_run_directory(path, &error))
		listener =
			socket_listen(run_path(guard->socket, "").text, &error);
	if (listener < 0) {
		print_error("%s", error.text);
		return false;
	}
	child = pipe2(pipe_fds, O_CLOEXEC) < 0 ? -1 : fork();
	if (child < 0) {
		print_error("cannot start a process: %m");
		return false;
	}
	close(pipe_fds[child ? 1 : 0]);
	if (!child) {
		run_guard(guard, listener, pipe_fds[1]);
		_exit(EXIT_SUCCESS);
	}
	close(listener);
	if (read(pipe_fds[0], &has_begun, sizeof(has_begun)) <= 0)
		print_error("the preparation was killed");
	if (!has_begun) {
		wait_for_exit(child);
		guard_end(guard);
	}
	return has_begun;
}

/*
 * Connecting wakes the guard. It never accepts the connection, which therefore
 * breaks when the guard has exited.
 */
void guard_end(const struct guard *guard)
{
	struct path path = run_path(guard->socket, "");
	struct pollfd link = { socket_connect(path.text), POLLIN };

	if (link.fd >= 0) {
		poll(&link, 1, -1);
		close(link.fd);
	}
	remove_stale_socket(path.text);
	guard->undo();
}
