// SPDX-License-Identifier: MIT
/* Running other programs, and staying on in the background. */
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "zsram/tool.h"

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

pid_t start_with_fds(const char *file, const char *const *words, const int *fds,
		     size_t fd_count)
{
	pid_t pid;

	look_in_sbin_too();
	pid = spawn(file, words, fds, fd_count);
	if (pid < 0)
		print_error("cannot run %s: %s; is it installed?", file,
			    strerror(-pid));
	return pid;
}

int run_with_fds(const char *file, const char *const *words, const int *fds,
		 size_t fd_count)
{
	pid_t pid = start_with_fds(file, words, fds, fd_count);

	return pid < 0 ? pid : wait_for_exit(pid);
}

/* With `quietly`, only a failure to start the program is reported. */
enum status run_program(const char *const *words, bool quietly)
{
	const int fds[] = { NO_FD, NO_FD, quietly ? NO_FD : STDERR_FILENO };
	int status = run_with_fds(words[0], words, fds, ARRAY_SIZE(fds));

	if (status > 0 && !quietly)
		print_error("%s failed", words[0]);
	return status ? FAILED : DONE;
}

enum status wait_for_child(pid_t child)
{
	int status;

	if (child < 0)
		return print_error("cannot start a process: %m");
	status = wait_for_exit(child);
	if (status > BAD_USAGE)
		print_error("a child process was killed");
	return status ? FAILED : DONE;
}

void leave_terminal(void)
{
	close_standard_streams();
	print_to_syslog();
}

/*
 * Lock everything but file-backed code, which can be read from the disk again.
 */
void stay_out_of_swap(void)
{
	FILE *maps = fopen("/proc/self/maps", "re");
	char line[PATH_MAX + 128];

	while (maps && fgets(line, sizeof(line), maps)) {
		char *at;
		uintptr_t start = strtoull(line, &at, 16),
			  end = strtoull(at + 1, &at, 16);

		if (!strchr(at, '/') || strncmp(at, " r-x", 4) != 0)
			mlock2((void *)start, end - start, MLOCK_ONFAULT);
	}
	if (maps)
		fclose(maps);
}
