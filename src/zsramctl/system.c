// SPDX-License-Identifier: MIT
/* Other programs, installed files, and how a block device is being used. */
#include <fcntl.h>
#include <libgen.h>
#include <mntent.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "zsram/host.h"
#include "zsramctl.h"

static void look_in_sbin_too(void)
{
	static const char sbin[] = "/usr/sbin:/sbin:/usr/bin:/bin";
	const char *path = getenv("PATH");
	char *longer;

	if ((!path || !strstr(path, sbin)) &&
	    asprintf(&longer, "%s%s%s", path ? path : "", path ? ":" : "",
		     sbin) > 0) {
		setenv("PATH", longer, true);
		free(longer);
	}
}

/* In a session of its own, out of reach of the terminal's signals. */
static int spawn(const char *const *words, bool quietly, pid_t *pid)
{
	posix_spawn_file_actions_t files;
	posix_spawnattr_t attributes;
	sigset_t none;
	int err;

	sigemptyset(&none);
	posix_spawnattr_init(&attributes);
	posix_spawnattr_setflags(&attributes,
				 POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGMASK);
	posix_spawnattr_setsigmask(&attributes, &none);
	posix_spawn_file_actions_init(&files);
	posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null",
					 O_RDONLY, 0);
	posix_spawn_file_actions_addopen(&files, STDOUT_FILENO, "/dev/null",
					 O_WRONLY, 0);
	if (quietly)
		posix_spawn_file_actions_adddup2(&files, STDOUT_FILENO,
						 STDERR_FILENO);
	err = posix_spawnp(pid, words[0], &files, &attributes,
			   (char *const *)words, environ);
	posix_spawn_file_actions_destroy(&files);
	posix_spawnattr_destroy(&attributes);
	return err;
}

/* No shell is involved. `quietly`, only a missing program is reported. */
enum status run_program(const char *const *words, bool quietly)
{
	int err, status;
	pid_t pid;

	look_in_sbin_too();
	err = spawn(words, quietly, &pid);
	if (err)
		return print_error("cannot run %s: %s; is it installed?",
				   words[0], strerror(err));
	if (waitpid(pid, &status, 0) == pid && status == 0)
		return DONE;
	return quietly ? FAILED : print_error("%s failed", words[0]);
}

/* Beside us in a build tree; or installed, perhaps below a DESTDIR. */
enum status find_plugin(char path[PATH_MAX])
{
	char self[PATH_MAX] = "";
	const char *here =
		realpath("/proc/self/exe", self) ? dirname(self) : "";
	size_t root = minus(strlen(here), strlen(ZSRAM_BINDIR));
	struct text candidate = text_in(path, PATH_MAX);

	text_add(&candidate, "%s/zsram.so", here);
	if (access(path, R_OK) == 0)
		return DONE;
	candidate.length = 0;
	text_add(&candidate, "%.*s" ZSRAM_PLUGIN, (int)root, here);
	if (!strcmp(here + root, ZSRAM_BINDIR) && access(path, R_OK) == 0)
		return DONE;
	snprintf(path, PATH_MAX, ZSRAM_PLUGIN);
	if (access(path, R_OK) == 0)
		return DONE;
	return print_error("the plugin is not at %s; install zsram again",
			   path);
}

static bool is_device(const char *path, void *device)
{
	struct stat a, b;

	return path[0] == '/' && stat(path, &a) == 0 && stat(device, &b) == 0 &&
	       S_ISBLK(a.st_mode) && a.st_rdev == b.st_rdev;
}

bool is_swapped_on(const char *device)
{
	return each_swap_area(is_device, (void *)device);
}

bool find_mount(const char *device, char directory[PATH_MAX])
{
	FILE *table = setmntent("/proc/self/mounts", "r");
	const struct mntent *mount;

	*directory = '\0';
	while (table && (mount = getmntent(table)))
		if (is_device(mount->mnt_fsname, (void *)device))
			snprintf(directory, PATH_MAX, "%s", mount->mnt_dir);
	if (table)
		endmntent(table);
	return *directory;
}
