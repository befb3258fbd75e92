// SPDX-License-Identifier: MIT
/* A logout kills a session's whole cgroup, so a device has one of its own. */
#include "scope.h"

#include <ctype.h>
#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "zsram/file.h"
#include "zsram/process.h"
#include "zsram/text.h"
#include "zsram/thread.h"

#define MOVE_TIMEOUT_MS 30000
#define POLL_MS 5
#define STAT_START_TIME 22

void cgroup_of(pid_t pid, char path[PATH_MAX])
{
	char text[2 * PATH_MAX] = "\n";
	const char *line;

	read_text(text + 1, sizeof(text) - 1, "/proc/%d/cgroup",
		  pid ? pid : getpid());
	line = strstr(text, "\n0::");
	line = line ? line + strlen("\n0::") : "";
	snprintf(path, PATH_MAX, "%.*s", (int)strcspn(line, "\n"), line);
}

bool cgroup_is_shared_with(pid_t pid)
{
	char ours[PATH_MAX], theirs[PATH_MAX];

	cgroup_of(0, ours);
	cgroup_of(pid, theirs);
	return !strcmp(ours, theirs);
}

static int move_to(const char *group, pid_t pid)
{
	char number[16];

	snprintf(number, sizeof(number), "%d", pid);
	return write_text(number, CGROUPS "%s/cgroup.procs", group);
}

int cgroup_send_to(pid_t pid, pid_t member)
{
	char group[PATH_MAX], now[PATH_MAX];

	cgroup_of(member, group);
	cgroup_of(pid, now);
	return *group && strcmp(group, now) != 0 ? move_to(group, pid) : 0;
}

static uint64_t start_time(pid_t pid)
{
	char text[1024];
	const char *field =
		process_stat(pid, STAT_START_TIME, text, sizeof(text));

	return *field ? strtoull(field, NULL, 10) : UINT64_MAX;
}

/*
 * Is this cgroup a service that was started for this process? One such as sshd,
 * which merely spawned it, contains an older process.
 */
static bool is_own_service(const char *group)
{
	const char *suffix = strrchr(group, '.');
	uint64_t own = start_time(getpid());
	char pids[4096], *at = pids;
	pid_t pid;

	if (!suffix || strcmp(suffix, ".service") != 0 ||
	    strstr(group, "/user.slice/") ||
	    read_text(pids, sizeof(pids), CGROUPS "%s/cgroup.procs", group))
		return false;
	while ((pid = (pid_t)strtol(at, &at, 10)))
		if (start_time(pid) < own)
			return false;
	return true;
}

/*
 * The name includes the pid, since the device's last unit may still be
 * stopping.
 */
static void name_unit(const char *device, struct text *name)
{
	text_add(name, "zsram-");
	for (; *device; device++)
		text_add(name, "%c",
			 isascii(*device) && isalnum(*device) ? *device : '_');
	text_add(name, "-%d", getpid());
}

static int enter_scope(const char *scope, const struct own_unit *unit,
		       struct error *error)
{
	int err = systemd_start_scope(scope, unit, error);
	char group[PATH_MAX];

	for (int ms = 0; !err; ms += POLL_MS) {
		cgroup_of(0, group);
		if (strstr(group, scope))
			break;
		if (ms > MOVE_TIMEOUT_MS)
			err = fail(error, ETIMEDOUT,
				   "systemd has not started %s", scope);
		sleep_ms(POLL_MS);
	}
	return err;
}

/* Removing a cgroup succeeds only if it is empty. */
static void remove_empty_cgroups(void)
{
	glob_t found;

	if (glob(CGROUPS "/zsram-*", GLOB_ONLYDIR, NULL, &found) != 0)
		return;
	for (size_t i = 0; i < found.gl_pathc; i++)
		rmdir(found.gl_pathv[i]);
	globfree(&found);
}

void cgroup_remove_own(void)
{
	char group[PATH_MAX];

	cgroup_of(0, group);
	if (!strncmp(group, "/zsram-", strlen("/zsram-")) &&
	    !systemd_is_running() && !move_to("", getpid()))
		remove_empty_cgroups();
}

static int enter_cgroup(const char *name, struct error *error)
{
	char path[PATH_MAX];
	int err;

	snprintf(path, sizeof(path), CGROUPS "/%s", name);
	remove_empty_cgroups();

	/* Another device that is starting may remove ours while it is empty. */
	do {
		if (mkdir(path, 0755) < 0 && errno != EEXIST)
			return fail(error, errno, "cannot make %s: %m", path);
		err = move_to(path + strlen(CGROUPS), getpid());
	} while ((err == -ENOENT || err == -ENODEV) && access(path, F_OK) < 0);
	return err ? fail(error, -err, "cannot enter %s: %s", path,
			  strerror(-err)) :
		     0;
}

int cgroup_leave_session(const struct own_unit *unit, bool may_stay,
			 struct error *error)
{
	char group[PATH_MAX], bytes[NAME_MAX];
	struct text name = TEXT(bytes);

	cgroup_of(0, group);
	if (strstr(group, "/zsram-") ||
	    (may_stay && (strstr(group, "/zsram@") || is_own_service(group))))
		return 0;
	if (geteuid())
		return fail(error, EPERM, "that needs root");

	name_unit(unit->name, &name);
	if (systemd_is_running()) {
		text_add(&name, ".scope");
		return enter_scope(bytes, unit, error);
	}
	/*
	 * No logout kills the root cgroup, and only there does the kernel skip
	 * the accounting of socket buffers, which slows each request.
	 */
	if (!*group || !strcmp(group, "/"))
		return 0;
	if (access(CGROUPS "/cgroup.procs", F_OK) == 0)
		return enter_cgroup(bytes, error);
	return fail(error, ENOENT, "cgroup2 is not mounted at " CGROUPS);
}
