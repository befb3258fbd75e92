// SPDX-License-Identifier: MIT
/*
 * Keeping a standby ready. This has a thread of its own, since the supervisor's
 * main thread can be waiting for the device, as in swapoff().
 *
 * If the server dies with no standby ready, one has to start while the device
 * stands still. So the thread is real-time and waits for no swap, and so does
 * such a standby. Any other starts ahead of programs but not as real-time,
 * which leaves the kernel's last reserves to the server.
 */
#include "standby.h"

#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <sys/eventfd.h>
#include <sys/pidfd.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include "zsram/protect.h"
#include "zsram/service.h"
#include "zsram/thread.h"

#define STARTING_NICE (-20)
#define POLL_MS 20
#define RETRY_MS 1000
#define MAX_RETRY_MS 60000
#define READY_TIMEOUT_MS 60000

static struct watch {
	const char *control;
	const struct takeover *takeover;
	struct thread thread;
	int ended;
	atomic_uint failures; /* of starts in a row beside a server */
	unsigned int failures_alone;
	/* A server and its standby, which another thread may have started. */
	pid_t last_pair[2];
} the_watch;

pid_t start_standby(const char *control, const struct takeover *takeover,
		    const char *plugin, enum takeover_role role)
{
	const int fds[] = { NO_FD, NO_FD,
			    role == AS_CANDIDATE ? STDERR_FILENO : NO_FD,
			    [FD_STORE_FILENO] = takeover->fd_store };
	struct path role_word =
		with_suffix(ROLE_PARAMETER "=", takeover_role_name(role));
	struct path control_word = with_suffix("control=", control);
	pid_t server = takeover_holder(takeover, AS_SERVER);
	pid_t pid = start_with_fds("nbdkit",
				   WORDS(SPARED_NBDKIT, IN_FOREGROUND, "--unix",
					 takeover->record->socket, plugin,
					 role_word.text, control_word.text),
				   fds, ARRAY_SIZE(fds));

	if (pid > 0 && server) {
		sched_setscheduler(pid, SCHED_OTHER,
				   &(struct sched_param){ 0 });
		setpriority(PRIO_PROCESS, pid, STARTING_NICE);
		cgroup_send_to(pid, server);
	}
	return pid;
}

static bool is_running(struct watch *watch)
{
	return watch->takeover->record->phase == PHASE_RUNNING &&
	       thread_sleep(&watch->thread, 0);
}

/*
 * Returns false if the standby ends before it is ready. If the server dies
 * first, some of this standby's pages may be in the swap that it is to serve,
 * so it makes way for another.
 */
static bool wait_until_ready(struct watch *watch, pid_t pid, bool had_server)
{
	const struct takeover *takeover = watch->takeover;

	while (is_running(watch)) {
		pid_t standby = takeover_holder(takeover, AS_STANDBY);
		pid_t server = takeover_holder(takeover, AS_SERVER);

		if (standby || server == pid)
			return true;
		if (had_server && !server)
			break;
		if (wait_for_end(pid, watch->thread.wake_fd, POLL_MS))
			return takeover->record->phase != PHASE_RUNNING;
	}
	kill(pid, SIGKILL);
	wait_for_end(pid, -1, POLL_MS);
	return true;
}

static void replace_standby(struct watch *watch, pid_t server)
{
	struct takeover_record *record = watch->takeover->record;
	pid_t pid = start_standby(watch->control, watch->takeover,
				  record->plugin, AS_STANDBY);

	if (pid > 0 && wait_until_ready(watch, pid, server)) {
		watch->failures = watch->failures_alone = 0;
	} else if (server) {
		if (!watch->failures++)
			print_warning(
				"no standby starts, so a crash of the server can lose the data; the system log says why");
		wait_for_end(
			server, watch->thread.wake_fd,
			(int)MIN(watch->failures * RETRY_MS, MAX_RETRY_MS));
	} else if (++watch->failures_alone < MAX_FAILURES) {
		thread_sleep(&watch->thread, RETRY_MS);
	} else {
		record->phase = PHASE_GIVEN_UP;
	}
}

/*
 * Not during a takeover. Reaping a process spins in the kernel until its last
 * threads are gone, which a real-time reaper keeps from running.
 */
static void reap_children(struct watch *watch)
{
	for (size_t i = 0; i < ARRAY_SIZE(watch->last_pair); i++)
		if (watch->last_pair[i])
			waitpid(watch->last_pair[i], NULL, WNOHANG);
	while (waitpid(-1, NULL, WNOHANG | __WNOTHREAD) > 0)
		;
}

static void wait_for_either(struct watch *watch, pid_t server, pid_t standby)
{
	struct pollfd events[] = { { pidfd_open(server, 0), POLLIN },
				   { pidfd_open(standby, 0), POLLIN },
				   { watch->thread.wake_fd, POLLIN } };

	reap_children(watch);
	watch->last_pair[0] = server;
	watch->last_pair[1] = standby;
	poll(events, ARRAY_SIZE(events),
	     events[0].fd < 0 || events[1].fd < 0 ? POLL_MS : -1);
	for (size_t i = 0; i < 2; i++)
		if (events[i].fd >= 0)
			close(events[i].fd);
}

/* A successor claims its new role before it gives up the old one. */
static void keep_standby(struct watch *watch)
{
	const struct takeover *takeover = watch->takeover;
	pid_t candidate = takeover_holder(takeover, AS_CANDIDATE);
	pid_t standby = takeover_holder(takeover, AS_STANDBY);
	pid_t server = takeover_holder(takeover, AS_SERVER);
	bool is_taking_over = server ? server == standby ||
					       server == candidate ||
					       !takeover->record->is_serving :
				       standby || candidate;

	if (is_taking_over)
		thread_sleep(&watch->thread, POLL_MS);
	else if (standby)
		wait_for_either(watch, server, standby);
	else
		replace_standby(watch, server);
}

/* A standby ends by itself once it sees the phase, and may be the server. */
static void wait_for_all_to_end(struct watch *watch)
{
	pid_t pid;

	while ((pid = takeover_holder(watch->takeover, AS_SERVER) ?:
			      takeover_holder(watch->takeover, AS_STANDBY)) &&
	       thread_sleep(&watch->thread, 0))
		wait_for_end(pid, watch->thread.wake_fd, -1);
}

static void *run(void *arg)
{
	struct watch *watch = arg;

	protect_stack();
	protect_children(true);
	while (is_running(watch))
		keep_standby(watch);
	wait_for_all_to_end(watch);
	/*
	 * The fd store has the control socket, so the device would seem alive.
	 * And the main thread may be waiting there for an answer.
	 */
	if (watch->takeover->record->phase != PHASE_RUNNING)
		fd_store_empty(watch->takeover->fd_store);
	eventfd_write(watch->ended, 1);
	return NULL;
}

enum status standby_watch_start(const char *control,
				const struct takeover *takeover)
{
	the_watch = (struct watch){ control, takeover,
				    .ended = eventfd(0, EFD_CLOEXEC) };
	if (the_watch.ended < 0 ||
	    thread_start(&the_watch.thread, "zsram-watch", run, &the_watch))
		return print_error("cannot start a thread");
	return DONE;
}

int standby_watch_fd(void)
{
	return the_watch.ended;
}

void standby_watch_stop(void)
{
	if (!the_watch.thread.running)
		return;
	thread_stop(&the_watch.thread);
	close(the_watch.ended);
}

bool wait_for_standby(const struct takeover *takeover)
{
	uint64_t deadline = monotonic_ns() + READY_TIMEOUT_MS * NS_PER_MS;

	while (takeover->record->phase == PHASE_RUNNING &&
	       !the_watch.failures && ms_until(deadline)) {
		pid_t standby = takeover_holder(takeover, AS_STANDBY);
		pid_t server = takeover_holder(takeover, AS_SERVER);

		if (standby && server && standby != server)
			return true;
		sleep_ms(POLL_MS);
	}
	return false;
}
