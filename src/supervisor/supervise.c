// SPDX-License-Identifier: MIT
/*
 * The process that stays beside the server of an attached device. It takes the
 * device down when it is sent TERM, as at shutdown. It detaches the disk if the
 * server dies, so that nothing waits for it. It starts the timed saves and
 * proactive reclaim, and has the threads of src/fsreserve and standby.c. Under
 * zsram@.service it is the main process, so a server that nothing takes over
 * from shows as a failed unit.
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

enum status start_reserve(const struct plan *plan)
{
	struct takeover_record *record = plan->takeover.record;

	return reserve_start(plan->settings.control, plan->device,
			     record ? &record->usual_reserve : NULL);
}

static void move_role_here(const struct plan *plan, enum takeover_role role)
{
	pid_t pid = takeover_holder(&plan->takeover, role);

	if (pid)
		cgroup_send_to(pid, getpid());
}

/* Neither a lock nor a thread comes along through fork(). */
static void move_to_scope(const struct plan *plan)
{
	const struct takeover *takeover = &plan->takeover;

	if (takeover->record)
		takeover_claim(takeover, AS_SUPERVISOR);
	leave_session(&plan->settings, false);
	if (takeover->record) {
		move_role_here(plan, AS_STANDBY);
		move_role_here(plan, AS_SERVER);
		standby_watch_start(plan->settings.control, takeover);
	} else {
		cgroup_send_to((pid_t)plan->report.c.pid, getpid());
	}
	if (plan->use == USE_MOUNT && (takeover->record || !plan->is_running))
		start_reserve(plan);
}

/*
 * The unit is about to stop, and the disk is busy. A child takes the server to
 * a scope, which the shutdown stops in its turn. Returns true in that child.
 */
static bool hand_over_to_scope(const struct plan *plan)
{
	const struct takeover *takeover = &plan->takeover;
	pid_t server = takeover->record ? takeover_holder(takeover, AS_SERVER) :
					  (pid_t)plan->report.c.pid;
	int done[2];
	char unused;

	if (!cgroup_is_shared_with(server) || pipe(done) < 0)
		return false;
	reserve_stop();
	standby_watch_stop();
	if (takeover->record)
		takeover_release(takeover, AS_SUPERVISOR);
	if (fork()) {
		close(done[1]);
		return read(done[0], &unused, 1) > 0;
	}
	move_to_scope(plan);
	close(done[0]);
	close(done[1]);
	return true;
}

/* A mount has timed saves, and swap has proactive reclaim. */
struct duties {
	struct save_timer timer;
	struct reclaimer reclaimer;
};

static void read_settings(const struct plan *plan, struct duties *duties)
{
	save_timer_read_setting(&duties->timer);
	if (plan->use == USE_SWAP)
		reclaimer_read_setting(&duties->reclaimer);
}

/*
 * `ended` is from watch_for_end(). Returns false if the unit must fail, having
 * left its server to a scope.
 */
static bool answer_term(const struct plan *plan, struct duties *duties,
			int ended, bool *is_main)
{
	const char *control = plan->settings.control;
	struct death_watch watch = { control, ended };
	enum status status;

	death_watch_start(&watch);
	child_kill_and_wait(&duties->timer.child);
	child_kill_and_wait(&duties->reclaimer.child);
	status = take_down(control, plan->device, true);
	thread_stop(&watch.thread);
	if (!status || !*is_main || is_dead(control))
		return true;
	*is_main = false;
	if (!hand_over_to_scope(plan))
		return false;
	announce_supervisor(plan);
	return true;
}

/*
 * After a reload, and once the children have ended. The signals stay blocked,
 * and those that are pending stay.
 */
static void run_new_program(const struct plan *plan, struct duties *duties,
			    bool is_main)
{
	struct takeover_record *record = plan->takeover.record;

	if (!record || !record->supervisor_is_outdated)
		return;
	child_kill(&duties->timer.child);
	child_kill(&duties->reclaimer.child);
	if (duties->timer.child.pid || duties->reclaimer.child.pid)
		return;
	execv(record->supervisor,
	      (char *const *)WORDS("zsramctl", "--socket",
				   plan->settings.control, "adopt",
				   is_main ? "--service" : NULL));
	print_error("cannot run %s: %m", record->supervisor);
}

enum status end_supervision(const struct plan *plan)
{
	const struct takeover_record *record = plan->takeover.record;
	const char *control = plan->settings.control;
	struct stat file;

	/*
	 * A clean stop removes the record. A new device may have the name now.
	 */
	if (record && fstat(plan->takeover.fd, &file) == 0 && !file.st_nlink)
		return DONE;
	if (!is_dead(control))
		return DONE;
	if (record && record->phase == PHASE_STOPPED)
		return clean_up_dead(control);
	release_dead_disk(control);
	if (record) {
		record_remove(control);
		print_error("%s is given up, after %d servers failed in a row",
			    plan->settings.name, MAX_FAILURES);
	}
	return print_error(
		"the server of %s is dead; 'zsramctl down %s' cleans up after it",
		plan->settings.name, plan->settings.name);
}

/* Returns a descriptor that is readable once the last server has ended. */
static int watch_for_end(const struct plan *plan)
{
	return plan->takeover.record ? standby_watch_fd() :
				       pidfd_open((pid_t)plan->report.c.pid, 0);
}

enum status supervise(const struct plan *plan)
{
	const char *control = plan->settings.control;
	bool is_main = plan->is_service && is_notifying();
	struct duties duties = { save_timer_for(control, plan->device),
				 { control, .child.ended_fd = -1 } };
	struct pollfd events[] = {
		{ watch_for_end(plan), POLLIN },
		{ .events = POLLIN },
		{ .events = POLLIN },
		{ .events = POLLIN },
	};
	struct signalfd_siginfo received;
	enum status status;
	sigset_t signals;

	stop_signals(&signals);
	sigaddset(&signals, SUPERVISOR_SIGNAL);
	events[1].fd = signalfd(-1, &signals, SFD_CLOEXEC | SFD_NONBLOCK);
	sigaddset(&signals, SIGCHLD); /* it would interrupt swapoff() */
	sigprocmask(SIG_BLOCK, &signals, NULL);
	protect_from_kills();
	if (chdir("/") < 0)
		print_error("cannot leave the current directory: %m");

	/* An older server runs its timed saves by itself. */
	if (announce_supervisor(plan))
		read_settings(plan, &duties);
	while (events[0].fd >= 0 && !events[0].revents) {
		int pause;

		child_reap_if_ended(&duties.timer.child);
		child_reap_if_ended(&duties.reclaimer.child);
		run_new_program(plan, &duties, is_main);
		pause = sooner(save_timer_run(&duties.timer),
			       reclaimer_run(&duties.reclaimer));
		stay_out_of_swap();
		if (plan->takeover.record)
			events[0].fd = standby_watch_fd();
		events[2].fd = duties.timer.child.ended_fd;
		events[3].fd = duties.reclaimer.child.ended_fd;
		poll(events, ARRAY_SIZE(events), pause);
		if (events[0].revents ||
		    read(events[1].fd, &received, sizeof(received)) < 0)
			continue;
		if (received.ssi_signo == SUPERVISOR_SIGNAL) {
			read_settings(plan, &duties);
			reserve_recheck();
		}
		if (received.ssi_signo == SIGTERM &&
		    !answer_term(plan, &duties, events[0].fd, &is_main))
			return FAILED;
	}

	status = end_supervision(plan);
	child_kill_and_wait(&duties.reclaimer.child);
	return status;
}
