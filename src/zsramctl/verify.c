// SPDX-License-Identifier: MIT
/* The command "verify": would the systemd unit start with this config file? */
#include <sys/stat.h>

#include "zsram/file.h"
#include "zsram/proactive.h"
#include "zsram/settings.h"
#include "zsramctl.h"

int read_config(const char *path, struct settings *settings,
		struct error *error)
{
	settings_init(settings);
	return settings_set(settings, "config", path, error) ?:
		       settings_finish(settings, error);
}

/* The file may be in use by the running device, so it is not opened. */
static int check_place(const char *name, const char *path, struct error *error)
{
	char place[PATH_MAX];
	struct stat status;

	if (*path != '/')
		return 0;
	if (!stat_place(path, &status, place))
		return errno == EACCES ?
			       0 :
			       fail(error, ENOENT,
				    "%s: the directory of %s does not exist",
				    name, path);
	if (strcmp(place, path) != 0 && has_prefix(path, "/dev/") &&
	    !has_prefix(path, "/dev/shm/"))
		return fail(error, ENOENT, "%s: there is no device %s", name,
			    path);
	if (!strcmp(place, path) && S_ISDIR(status.st_mode))
		return fail(error, EISDIR, "%s: %s is a directory", name, path);
	return 0;
}

static int check_mount(const char *path, struct error *error)
{
	struct stat status;

	if (stat(path, &status) < 0 ? errno == ENOTDIR :
				      !S_ISDIR(status.st_mode))
		return fail(error, ENOTDIR, "mount: %s is not a directory",
			    path);
	return 0;
}

enum status verify_command(const struct invocation *call)
{
	static struct settings settings;
	struct error error;
	enum use use;

	if (call->argc != 2 || !*call->argv[1])
		return usage_error(call->command, "the form is: verify FILE");
	if (read_config(call->argv[1], &settings, &error))
		return print_error("%s", error.text);
	if (!*settings.config)
		return print_error("for a file of that name, write ./%s",
				   call->argv[1]);
	use = *settings.mount ? USE_MOUNT : USE_SWAP;
	if (settings_check_use(&settings, use, &error) ||
	    check_place("backing", settings.backing, &error) ||
	    check_place("state", settings.state, &error) ||
	    check_mount(settings.mount, &error))
		return print_error("config file %s: %s", settings.config,
				   error.text);
	settings_warn(&settings, use, print_warning);
	if (settings.reclaim && proactive_check_machine(&error))
		print_error("warning: reclaim does nothing: %s", error.text);
	printf("%s is good for %s.\n", shown(settings.config).text,
	       use == USE_SWAP ? "swap" : "a RAM disk");
	return DONE;
}
