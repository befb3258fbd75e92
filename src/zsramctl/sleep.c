// SPDX-License-Identifier: MIT
/* The command "sleep". */
#include <string.h>

#include "zsram/suspend.h"
#include "zsramctl.h"

enum status sleep_command(const struct invocation *call)
{
	const char *when = call->argc > 1 ? call->argv[1] : "";
	bool begins = !strcmp(when, "begin"), hibernates = call->argc > 2;

	if (!begins && strcmp(when, "end") != 0)
		return usage_error(call->command, "the form is: sleep %s",
				   call->tool->usage);
	if (call->argc > 3 ||
	    (hibernates && strcmp(call->argv[2], "hibernate") != 0))
		return unexpected(call->command, call->argv[call->argc - 1]);
	if (geteuid())
		return print_error(
			"only root can prepare a suspend; run this with sudo");
	if (begins)
		return sleep_begin(hibernates);
	sleep_end(hibernates);
	return DONE;
}
