/* SPDX-License-Identifier: MIT */
/* Other processes: starting one, and what /proc says of them. */
#ifndef ZSRAM_PROCESS_H
#define ZSRAM_PROCESS_H

#include <limits.h>
#include <sys/types.h>

#include "zsram/util.h"

/* A list of words that ends with NULL. */
#define WORDS(...) ((const char *const[]){ __VA_ARGS__, NULL })

/* The descriptors that a new process gets as 0, 1, 2 and on. */
#define SPAWN_FDS 5
#define NO_FD (-1) /* /dev/null */

/*
 * Start `file`, found by PATH, with no shell. It has a session of its own, out
 * of reach of the terminal's signals. Returns its id, or -errno.
 */
pid_t spawn(const char *file, const char *const *words, const int *fds,
	    size_t fd_count);

/* Returns the exit status, or 128 plus the signal that killed the process. */
int wait_for_exit(pid_t pid);

/*
 * Wait for any process to end, and reap it if it is a child. Returns false if
 * `wake_fd` becomes readable first, or `ms` pass. Either may be -1.
 */
bool wait_for_end(pid_t pid, int wake_fd, int ms);

/* Put /dev/null in place of the standard streams. */
void close_standard_streams(void);

/*
 * Calls `visit` for each number in a directory of /proc, until it returns true.
 */
bool each_number_in(const char *directory, bool (*visit)(int number, void *arg),
		    void *arg);

/*
 * Returns /proc/PID/stat from `field` on, or "" on failure. Fields are numbered
 * as in proc(5), and `field` must be at least 3.
 */
const char *process_stat(pid_t pid, int field, char *text, size_t size);

/*
 * Find another of zsram's files, given one that is known: `beside`, which is
 * installed in `beside_directory`. Tries `name` next to it (a build tree), then
 * `installed` below the same DESTDIR, then `installed` itself. Returns false if
 * none is readable.
 */
bool find_companion(const char *beside, const char *beside_directory,
		    const char *name, const char *installed,
		    char path[PATH_MAX]);

/* The running kernel's version, as 612 for Linux 6.12. */
int kernel_version(void);

/* Is `uid` root, or the user of this process? */
bool is_owner(uid_t uid);

#endif
