// SPDX-License-Identifier: MIT
/* The setting save-every, for a device with a supervisor. */
#include "supervisor.h"
#include "zsram/settings.h"

struct save_timer save_timer_for(const char *control, const char *device)
{
	return (struct save_timer){
		control, device, NEVER, { 0, -1, monotonic_ns() }
	};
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

static int ms_until_due(const struct save_timer *timer)
{
	if (timer->child.pid || timer->seconds == NEVER)
		return -1;
	return ms_until(timer->child.last_ended +
			MAX(timer->seconds, 1) * NS_PER_SECOND);
}

int save_timer_run(struct save_timer *timer)
{
	if (!ms_until_due(timer) && child_fork(&timer->child, "zsram-save"))
		_exit(save_unless_stopping(timer->control, timer->device, NULL,
					   true));
	return ms_until_due(timer);
}
