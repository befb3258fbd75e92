// SPDX-License-Identifier: MIT
/*
 * zsram-supervise [--socket=PATH] [--name=NAME] COMMAND [WORD...]
 *
 * zsramctl runs it, and has found the device first for all but "up". A server
 * runs it as "adopt", when its supervisor has died.
 */
#include <getopt.h>
#include <locale.h>
#include <string.h>
#include <sys/prctl.h>

#include "up.h"

#define END_TIMEOUT_MS 10000

/* The supervisor is the last to end: it waits for its standby and children. */
static enum status take_down_and_wait(const char *control,
				      const struct report *report, bool save)
{
	enum status status = take_down(control, report->block_device, save);

	if (!status && report->c.supervisor_pid)
		wait_for_end((pid_t)report->c.supervisor_pid, -1,
			     END_TIMEOUT_MS);
	return status;
}

static enum status act_on_device(const char *control, const char *command,
				 const char *word)
{
	static struct report report;
	const char *device;
	struct error error;

	if (!strcmp(command, "adopt"))
		return succeed_supervisor(control, word != NULL);
	if (!strcmp(command, "reload")) {
		begin_uninterrupted();
		return reload(control);
	}
	/* Data that has outlived its processes is saved, or swapped in. */
	if (!strcmp(command, "down") && can_resume(control) &&
	    resume_device(control) && can_resume(control))
		return print_error("'down --discard' gives the data up");
	if ((!strcmp(command, "down") || !strcmp(command, "discard")) &&
	    is_dead(control))
		return clean_up_dead(control);
	if (!strcmp(command, "save-on-time"))
		print_to_syslog();
	if (report_fetch(control, &report, &error))
		return print_error("%s", error.text);
	device = report.block_device;
	if (!strcmp(command, "save"))
		return save_unless_stopping(control, device, word, false);
	if (!strcmp(command, "save-on-time"))
		return save_unless_stopping(control, device, NULL, true);
	if (!strcmp(command, "down") || !strcmp(command, "discard"))
		return take_down_and_wait(control, &report,
					  !strcmp(command, "down"));
	return unexpected(NULL, command);
}

int main(int argc, char **argv)
{
	static const struct option options[] = {
		{ "socket", required_argument, NULL, 'S' },
		{ "name", required_argument, NULL, 'n' },
		{ 0 },
	};
	struct up_words given = { 0 };
	const char *command;
	enum status status;
	int option;

	/* Only the process that stays with a device has this program's name. */
	prctl(PR_SET_NAME, "zsramctl");
	setlocale(LC_CTYPE, "");
	while ((option = getopt_long(argc, argv, "+", options, NULL)) > 0 &&
	       option != '?')
		*(option == 'S' ? &given.socket : &given.name) = optarg;
	command = option < 0 ? argv[optind] : NULL;
	given.words = argv + optind + 1;
	if (command && !strcmp(command, "up"))
		status = bring_up(&given);
	else if (command && given.socket)
		status = act_on_device(given.socket, command, *given.words);
	else
		status = usage_error(NULL, "this program is run by zsramctl");
	return finish_output(status);
}
