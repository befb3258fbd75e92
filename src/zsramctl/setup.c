// SPDX-License-Identifier: MIT
/* The commands that the supervisor carries out: up, down, reload and save. */
#include <stdlib.h>
#include <string.h>

#include "zsram/file.h"
#include "zsram/service.h"
#include "zsramctl.h"

/*
 * Use exec and not fork: under systemd this must stay the unit's main process.
 */
static enum status become_supervisor(const char *socket, const char *name,
				     const char *command, char *const *words)
{
	struct path socket_option = with_suffix("--socket=", socket ?: "");
	struct path name_option = with_suffix("--name=", name ?: "");
	char path[PATH_MAX];
	const char **all;
	size_t count = 0, at = 0;

	while (words[count])
		count++;
	all = calloc(count + 5, sizeof(*all));
	if (!all)
		return print_error("no memory");
	all[at++] = "zsramctl";
	if (socket)
		all[at++] = socket_option.text;
	if (name)
		all[at++] = name_option.text;
	all[at++] = command;
	memcpy(all + at, words, count * sizeof(*words));
	find_companion("/proc/self/exe", ZSRAM_BINDIR, SUPERVISOR_NAME,
		       ZSRAM_LIBEXECDIR "/" SUPERVISOR_NAME, path);
	execv(path, (char *const *)all);
	free(all);
	return print_error("cannot run %s: %m; install zsram again", path);
}

static enum status act_on(const char *control, const char *command, char *file)
{
	return become_supervisor(control, NULL, command,
				 (char *[]){ file, NULL });
}

enum status up_command(const struct invocation *call)
{
	return become_supervisor(call->socket, call->name, "up",
				 call->argv + 1);
}

/*
 * systemd is stopping the unit because its supervisor was killed. It restarts
 * the unit next, and that takes the device over as it is.
 */
static bool is_about_to_restart(const char *name)
{
	const char *result = getenv("SERVICE_RESULT") ?: "";

	return (!strcmp(result, "signal") || !strcmp(result, "core-dump")) &&
	       name && has_takeover_record(run_path(name, CONTROL_SUFFIX).text);
}

/* A killed server with no disk leaves sockets, which show as zsram_up 0. */
static bool remove_leftovers(const char *name)
{
	struct path control = run_path(name, CONTROL_SUFFIX);

	if (strchr(name, '/') || access(control.text, F_OK) < 0)
		return false;
	remove_stale_socket(control.text);
	if (access(control.text, F_OK) == 0)
		return false;
	remove_stale_socket(run_path(name, NBD_SUFFIX).text);
	return true;
}

enum status down_command(const struct invocation *call)
{
	bool discards = false, is_service = false;
	const struct sockets *dead;
	static struct report report;
	enum status status;
	const char *control;

	for (char **word = call->argv + 1; *word; word++) {
		if (!strcmp(*word, "--discard"))
			discards = true;
		else if (!strcmp(*word, "--service"))
			is_service = true;
		else
			return unexpected(call->command, *word);
	}
	if (is_service && is_about_to_restart(call->name))
		return DONE;
	dead = find_dead_sockets(call->socket, call->name);
	if (dead->count == 1 &&
	    (call->name || call->socket ||
	     !find_sockets(call->socket, call->name)->count))
		return act_on(dead->paths[0], discards ? "discard" : "down",
			      NULL);
	if (call->name && !is_service && remove_leftovers(call->name))
		return DONE;
	if (is_service && !find_sockets(call->socket, call->name)->count)
		return DONE;
	status = report_of_one(call, &control, &report);
	if (status ||
	    (is_service && !cgroup_is_shared_with((pid_t)report.c.pid)))
		return status;
	return act_on(control, discards ? "discard" : "down", NULL);
}

enum status reload_command(const struct invocation *call)
{
	const char *control;

	if (call->argc > 1)
		return unexpected(call->command, call->argv[1]);
	return find_one_socket(call, &control) ?:
						 act_on(control, "reload", NULL);
}

enum status save_command(const struct invocation *call)
{
	char file[PATH_MAX];
	enum status status;
	const char *control;

	if (call->argc > 2)
		return unexpected(call->command, call->argv[2]);
	status = find_one_socket(call, &control);
	if (status || call->argc == 1)
		return status ? status : act_on(control, "save", NULL);
	if (!strcmp(call->argv[1], "--timed"))
		return act_on(control, "save-on-time", NULL);
	if (absolute_path(file, sizeof(file), call->argv[1]))
		return print_error("the path is too long");
	return act_on(control, "save", file);
}
