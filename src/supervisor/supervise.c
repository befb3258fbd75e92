// SPDX-License-Identifier: MIT
/*
 * The process that stays beside the server of an attached device. It does what
 * the server cannot: it takes the device down when it is sent TERM, as at
 * shutdown; it detaches the disk if the server dies, so that nothing waits for
 * it; and it runs reserve.c. Under zsram@.service it is the main process, so a
 * dead server shows as a failed unit.
 */
#include <poll.h>
#include <string.h>
#include <sys/pidfd.h>
#include <sys/signalfd.h>

#include "up.h"
#include "zsram/fsreserve.h"
#include "zsram/protect.h"
#include "zsram/service.h"

void stop_signals(sigset_t *signals)
{
	sigemptyset(signals);
	sigaddset(signals, SIGTERM);
	sigaddset(signals, SIGINT);
	sigaddset(signals, SIGHUP);
	sigaddset(signals, SIGQUIT);
}

void leave_session(const struct settings *settings, bool may_stay)
{
	struct own_unit unit = { settings->name,
				 { settings->state, settings->backing },
				 .unmounts = true };
	struct error why;

	if (cgroup_leave_session(&unit, may_stay, &why))
		print_error(
			"warning: a logout can kill the server, which cannot have a cgroup of its own: %s",
			why.text);
}

/*
 * The unit is about to stop, and the disk is busy. A child takes the server to
 * a scope, which the shutdown stops in its turn. Returns true in that child.
 */
static bool hand_over_to_scope(const struct plan *plan)
{
	pid_t server = (pid_t)plan->report.c.pid;
	int done[2];
	char unused;

	if (!cgroup_is_shared_with(server) || pipe(done) < 0)
		return false;
	reserve_stop();
	if (fork()) {
		close(done[1]);
		return read(done[0], &unused, 1) > 0;
	}
	leave_session(&plan->settings, false);
	cgroup_adopt(server);
	if (plan->use == USE_MOUNT && !plan->is_running)
		reserve_start(plan->settings.control, plan->device);
	close(done[0]);
	close(done[1]);
	return true;
}

static void *release_if_dead(void *arg)
{
	struct plan *plan = arg;
	struct pollfd events[] = {
		{ pidfd_open((pid_t)plan->report.c.pid, 0), POLLIN },
		{ plan->setup_watch.wake_fd, POLLIN },
	};

	if (events[0].fd >= 0) {
		poll(events, ARRAY_SIZE(events), -1);
		close(events[0].fd);
	}
	if (is_dead(plan->settings.control))
		release_dead_disk(plan->settings.control);
	return NULL;
}

enum status watch_setup(struct plan *plan)
{
	int err = thread_start(&plan->setup_watch, "zsram-setup",
			       release_if_dead, plan);

	return err ? print_error("cannot start a thread: %s", strerror(-err)) :
		     DONE;
}

enum status supervise(const struct plan *plan)
{
	const char *control = plan->settings.control;
	bool is_main = plan->is_service && is_notifying();
	struct pollfd events[] = {
		{ pidfd_open((pid_t)plan->report.c.pid, 0), POLLIN },
		{ .events = POLLIN },
	};
	struct signalfd_siginfo received;
	sigset_t signals;

	stop_signals(&signals);
	events[1].fd = signalfd(-1, &signals, SFD_CLOEXEC | SFD_NONBLOCK);
	protect_from_kills();
	if (chdir("/") < 0)
		print_error("cannot leave the current directory: %m");
	while (events[0].fd >= 0 && !events[0].revents) {
		stay_out_of_swap();
		poll(events, ARRAY_SIZE(events), -1);
		if (events[0].revents ||
		    read(events[1].fd, &received, sizeof(received)) < 0 ||
		    received.ssi_signo != SIGTERM ||
		    !take_down(control, plan->device, true) || !is_main)
			continue;
		if (!hand_over_to_scope(plan))
			return FAILED;
		is_main = false;
	}
	if (!is_dead(control))
		return DONE;
	release_dead_disk(control);
	return print_error(
		"the server of %s is dead; 'zsramctl down %s' cleans up after it",
		plan->settings.name, plan->settings.name);
}
