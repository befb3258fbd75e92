// SPDX-License-Identifier: MIT
/*
 * The process that stays beside the server of an attached device. It takes the
 * device down when it is sent TERM, as at shutdown. It detaches the disk if the
 * server dies, so that nothing waits for it. It starts the timed saves, and has
 * the thread of src/fsreserve. Under zsram@.service it is the main process, so
 * a dead server shows as a failed unit.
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

bool announce_supervisor(const struct plan *plan)
{
	char bytes[16];
	struct text reply = TEXT(bytes);
	struct error unused;

	return !ask(
		plan->settings.control,
		WORDS("supervise", plan->use == USE_SWAP ? "swap" : "mount"),
		&reply, &unused);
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

/* Returns false if the unit must fail, having left its server to a scope. */
static bool answer_term(const struct plan *plan, struct save_timer *timer,
			bool *is_main)
{
	save_timer_cancel(timer);
	if (!take_down(plan->settings.control, plan->device, true) || !*is_main)
		return true;
	*is_main = false;
	if (!hand_over_to_scope(plan))
		return false;
	announce_supervisor(plan);
	return true;
}

enum status supervise(const struct plan *plan)
{
	const char *control = plan->settings.control;
	bool is_main = plan->is_service && is_notifying();
	struct save_timer timer = save_timer_for(control, plan->device);
	struct pollfd events[] = {
		{ pidfd_open((pid_t)plan->report.c.pid, 0), POLLIN },
		{ .events = POLLIN },
		{ .events = POLLIN },
	};
	struct signalfd_siginfo received;
	sigset_t signals;

	stop_signals(&signals);
	sigaddset(&signals, SUPERVISOR_SIGNAL);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	events[1].fd = signalfd(-1, &signals, SFD_CLOEXEC | SFD_NONBLOCK);
	protect_from_kills();
	if (chdir("/") < 0)
		print_error("cannot leave the current directory: %m");

	/* An older server runs its timed saves by itself. */
	if (announce_supervisor(plan))
		save_timer_read_setting(&timer);
	while (events[0].fd >= 0 && !events[0].revents) {
		int pause = save_timer_run(&timer);

		stay_out_of_swap();
		events[2].fd = timer.child_fd;
		poll(events, ARRAY_SIZE(events), pause);
		if (events[0].revents ||
		    read(events[1].fd, &received, sizeof(received)) < 0)
			continue;
		if (received.ssi_signo == SUPERVISOR_SIGNAL) {
			save_timer_read_setting(&timer);
			reserve_recheck();
		}
		if (received.ssi_signo == SIGTERM &&
		    !answer_term(plan, &timer, &is_main))
			return FAILED;
	}
	if (!is_dead(control))
		return DONE;
	release_dead_disk(control);
	return print_error(
		"the server of %s is dead; 'zsramctl down %s' cleans up after it",
		plan->settings.name, plan->settings.name);
}
