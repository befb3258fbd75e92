// SPDX-License-Identifier: MIT
#include "zsram/process.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/pidfd.h>
#include <sys/utsname.h>
#include <sys/wait.h>

#include "zsram/file.h"
#include "zsram/text.h"

/*
 * Duplicate each descriptor to a high number first, since its current number
 * may be the target of another.
 */
static void add_descriptors(posix_spawn_file_actions_t *actions, const int *fds,
			    size_t count)
{
	int aside = SPAWN_FDS;

	for (size_t i = 0; i < count; i++)
		aside = MAX(aside, fds[i] + 1);
	for (int i = 0; i < (int)count; i++)
		if (fds[i] == NO_FD)
			posix_spawn_file_actions_addopen(
				actions, aside + i, "/dev/null", O_RDWR, 0);
		else
			posix_spawn_file_actions_adddup2(actions, fds[i],
							 aside + i);
	for (int i = 0; i < (int)count; i++) {
		posix_spawn_file_actions_adddup2(actions, aside + i, i);
		posix_spawn_file_actions_addclose(actions, aside + i);
	}
}

pid_t spawn(const char *file, const char *const *words, const int *fds,
	    size_t fd_count)
{
	posix_spawn_file_actions_t actions;
	posix_spawnattr_t attributes;
	sigset_t none, all;
	pid_t pid;
	int err;

	sigemptyset(&none);
	sigfillset(&all);
	sigdelset(&all, SIGXFSZ); /* stays ignored, to give EFBIG */
	posix_spawnattr_init(&attributes);
	posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID |
						      POSIX_SPAWN_SETSIGMASK |
						      POSIX_SPAWN_SETSIGDEF);
	posix_spawnattr_setsigmask(&attributes, &none);
	posix_spawnattr_setsigdefault(&attributes, &all);
	posix_spawn_file_actions_init(&actions);
	add_descriptors(&actions, fds, fd_count);
	err = posix_spawnp(&pid, file, &actions, &attributes,
			   (char *const *)words, environ);
	posix_spawn_file_actions_destroy(&actions);
	posix_spawnattr_destroy(&attributes);
	return err ? -err : pid;
}

int wait_for_exit(pid_t pid)
{
	int status;

	if (TEMP_FAILURE_RETRY(waitpid(pid, &status, 0)) != pid)
		return EXIT_FAILURE;
	return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

bool wait_for_end(pid_t pid, int wake_fd, int ms)
{
	struct pollfd events[] = { { pidfd_open(pid, 0), POLLIN },
				   { wake_fd, POLLIN } };

	if (events[0].fd < 0)
		return errno == ESRCH;
	TEMP_FAILURE_RETRY(poll(events, ARRAY_SIZE(events), ms));
	if (events[0].revents)
		waitpid(pid, NULL, WNOHANG);
	close(events[0].fd);
	return events[0].revents;
}

void close_standard_streams(void)
{
	int null = open("/dev/null", O_RDWR);

	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
		dup2(null, fd);
	if (null > STDERR_FILENO)
		close(null);
}

bool each_number_in(const char *directory, bool (*visit)(int number, void *arg),
		    void *arg)
{
	DIR *listing = opendir(directory);
	const struct dirent *entry;
	bool done = false;

	while (listing && !done && (entry = readdir(listing)))
		if (entry->d_name[0] >= '0' && entry->d_name[0] <= '9')
			done = visit((int)strtol(entry->d_name, NULL, 10), arg);
	if (listing)
		closedir(listing);
	return done;
}

/* Count from the last ')': the program's name may contain spaces. */
const char *process_stat(pid_t pid, int field, char *text, size_t size)
{
	const char *at;

	read_text(text, size, "/proc/%d/task/%d/stat", pid, pid);
	at = strrchr(text, ')');
	for (int i = 2; at && i < field; i++)
		at = strchr(at + 1, ' ');
	return at ? at + 1 : "";
}

bool find_companion(const char *beside, const char *beside_directory,
		    const char *name, const char *installed,
		    char path[PATH_MAX])
{
	char real[PATH_MAX];
	const char *here = realpath(beside, real) ? dirname(real) : "";
	size_t root = minus(strlen(here), strlen(beside_directory));
	struct text candidate = text_in(path, PATH_MAX);

	text_add(&candidate, "%s/%s", here, name);
	if (access(path, R_OK) == 0)
		return true;
	candidate.length = 0;
	text_add(&candidate, "%.*s%s", (int)root, here, installed);
	if (!strcmp(here + root, beside_directory) && access(path, R_OK) == 0)
		return true;
	snprintf(path, PATH_MAX, "%s", installed);
	return access(path, R_OK) == 0;
}

int kernel_version(void)
{
	struct utsname system;
	char *dot;
	long major;

	uname(&system);
	major = strtol(system.release, &dot, 10);
	return (int)(major * 100 + strtol(dot + 1, NULL, 10));
}

bool is_owner(uid_t uid)
{
	return uid == 0 || uid == geteuid();
}
