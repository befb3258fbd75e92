// SPDX-License-Identifier: MIT
/* The run directory, and the names in it. */
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "zsram/protocol.h"
#include "zsram/text.h"

/*
 * A bound on the search: in a directory that we may not enter, every name looks
 * taken.
 */
#define MAX_NAMES 1000

void run_directory(char path[PATH_MAX])
{
	const char *own = getenv("ZSRAM_RUNTIME_DIR"),
		   *xdg = getenv("XDG_RUNTIME_DIR");

	if (own && *own == '/')
		snprintf(path, PATH_MAX, "%s", own);
	else if (!geteuid())
		snprintf(path, PATH_MAX, SYSTEM_RUN_DIRECTORY);
	else if (xdg && *xdg == '/')
		snprintf(path, PATH_MAX, "%s/zsram", xdg);
	else
		snprintf(path, PATH_MAX, "/tmp/zsram-%u", geteuid());
}

/* Anyone may list root's directory, so zsramctl can tell them to use sudo. */
int make_run_directory(char path[PATH_MAX], struct error *error)
{
	struct stat status;

	run_directory(path);
	if ((mkdir(path, geteuid() ? 0700 : 0755) < 0 && errno != EEXIST) ||
	    lstat(path, &status) < 0)
		return fail(
			error, errno,
			"cannot make %s for the control socket: %m; name another place with control=PATH",
			path);
	if (status.st_uid != geteuid())
		return fail(
			error, EPERM,
			"%s belongs to another user; name a place for the control socket with control=PATH",
			path);
	return 0;
}

struct path with_suffix(const char *path, const char *suffix)
{
	struct path whole;
	struct text text = TEXT(whole.text);

	text_add(&text, "%s%s", path, suffix);
	return whole;
}

struct path run_path(const char *name, const char *suffix)
{
	char directory[PATH_MAX];
	struct path whole;
	struct text text = TEXT(whole.text);

	run_directory(directory);
	text_add(&text, "%s/%s%s", directory, name, suffix);
	return whole;
}

bool has_takeover_record(const char *control)
{
	return !access(with_suffix(control, TAKEOVER_RECORD_SUFFIX).text, F_OK);
}

bool name_is_taken(const char *name)
{
	return socket_is_live(run_path(name, CONTROL_SUFFIX).text) ||
	       socket_is_live(run_path(name, NBD_SUFFIX).text);
}

void find_free_name(char *name, size_t size)
{
	int number = 0;

	do
		snprintf(name, size, "zsram%d", number);
	while ((name_is_taken(name) ||
		has_takeover_record(run_path(name, CONTROL_SUFFIX).text)) &&
	       ++number < MAX_NAMES);
}
