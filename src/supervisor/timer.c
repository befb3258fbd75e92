// SPDX-License-Identifier: MIT
/* The setting save-every, for a device with a supervisor. */
#include <poll.h>
#include <signal.h>
#include <sys/pidfd.h>
#include <sys/prctl.h>
#include <syslog.h>

#include "supervisor.h"
#include "zsram/settings.h"

struct save_timer save_timer_for(const char *control, const char *device)
{
	return (struct save_timer){ control, device, NEVER, monotonic_ns(),
				    .child_fd = -1 };
}

void save_timer_read_setting(struct save_timer *timer)
{
	static struct report report;
	char value[PATH_MAX];
	struct error error;

	if (report_fetch(timer->control, &report, &error) ||
	    ask_setting(timer->control, "save-every", value, &error))
		print_error("cannot read save-every: %s", error.text);
	else if (!*report.saved_to || !parse_time(value, &timer->seconds))
		timer->seconds = NEVER;
}

static void reap(struct save_timer *timer)
{
	wait_for_exit(timer->child);
	if (timer->child_fd >= 0)
		close(timer->child_fd);
	timer->child = 0;
	timer->child_fd = -1;
	timer->last_ended = monotonic_ns();
}

/* The child drops the supervisor's hold on the file system. */
static void start_save(struct save_timer *timer)
{
	pid_t child = fork();

	if (!child) {
		prctl(PR_SET_NAME, "zsram-save");
		closelog();
		closefrom(STDERR_FILENO + 1);
		_exit(save_unless_stopping(timer->control, timer->device, NULL,
					   true));
	}
	timer->last_ended = monotonic_ns();
	if (child < 0) {
		print_error("cannot start a timed save: %m");
		return;
	}
	timer->child = child;
	timer->child_fd = pidfd_open(child, 0);
	if (timer->child_fd < 0)
		reap(timer);
}

static int ms_until_due(const struct save_timer *timer)
{
	if (timer->child || timer->seconds == NEVER)
		return -1;
	return ms_until(timer->last_ended +
			MAX(timer->seconds, 1) * NS_PER_SECOND);
}

int save_timer_run(struct save_timer *timer)
{
	if (timer->child &&
	    poll(&(struct pollfd){ timer->child_fd, POLLIN }, 1, 0) > 0)
		reap(timer);
	if (!ms_until_due(timer))
		start_save(timer);
	return ms_until_due(timer);
}

void save_timer_cancel(struct save_timer *timer)
{
	if (!timer->child)
		return;
	kill(timer->child, SIGKILL);
	reap(timer);
}
