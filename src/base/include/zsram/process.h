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

/* Returns its exit status, or 128 and the signal that ended it. */
int wait_for_exit(pid_t pid);

/*
 * Calls `visit` for each number in a directory of /proc, until it returns true.
 */
bool each_number_in(const char *directory, bool (*visit)(int number, void *arg),
		    void *arg);

/*
 * /proc/PID/stat from a field on, numbered as in proc(5) and 3 at least; or "".
 */
const char *process_stat(pid_t pid, int field, char *text, size_t size);

/*
 * One of zsram's own files: `name` beside the file `beside` in a build tree, or
 * where it was installed, perhaps below a DESTDIR. `beside` is installed in
 * `beside_directory`. Returns false if it is nowhere.
 */
bool find_companion(const char *beside, const char *beside_directory,
		    const char *name, const char *installed,
		    char path[PATH_MAX]);

/* 612 for Linux 6.12. */
int kernel_version(void);

/* Is it root, or the user of this process? */
bool is_owner(uid_t uid);

#endif
