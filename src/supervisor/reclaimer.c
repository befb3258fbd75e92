// SPDX-License-Identifier: MIT
/* The setting reclaim: keeping its process running while it is on. */
#include <signal.h>
#include <sys/prctl.h>

#include "supervisor.h"
#include "zsram/proactive.h"
#include "zsram/protect.h"

#define RESTART_NS (10 * NS_PER_SECOND)

void reclaimer_read_setting(struct reclaimer *reclaimer)
{
	char value[PATH_MAX];
	struct error error;

	if (ask_setting(reclaimer->control, "reclaim", value, &error))
		print_error("cannot read the setting reclaim: %s", error.text);
	else
		reclaimer->is_on = !strcmp(value, "on");
}

/* The kernel swaps nothing out for an I/O flusher, so the child is none. */
static _Noreturn void run(const char *control, pid_t supervisor)
{
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	if (getppid() != supervisor)
		_exit(0);
	protect_children(false);
	stay_out_of_swap();
	proactive_run(control);
}

int reclaimer_run(struct reclaimer *reclaimer)
{
	struct child *child = &reclaimer->child;
	pid_t supervisor = getpid();
	int pause;

	if (!reclaimer->is_on) {
		child_kill(child);
		child->last_ended = 0;
	}
	if (!reclaimer->is_on || child->pid)
		return -1;
	pause = child->last_ended ? ms_until(child->last_ended + RESTART_NS) :
				    0;
	if (!pause && child_fork(child, PROACTIVE_NAME))
		run(reclaimer->control, supervisor);
	return pause;
}
