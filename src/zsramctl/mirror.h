/* SPDX-License-Identifier: MIT */
#ifndef ZSRAMCTL_MIRROR_H
#define ZSRAMCTL_MIRROR_H

#include "zsramctl.h"

/* The roots of a RAM disk, and of the directory that it covers. */
struct trees {
	int disk, covered;
	char disk_path[PATH_MAX], covered_path[PATH_MAX]; /* ending in '/' */
};

/*
 * stage.c. For a child process, which it moves to a new mount namespace. It
 * locks the directory at `covered`. A disk that `is_new` is not yet mounted.
 */
enum status stage_trees(const char *covered, const char *device, bool is_new,
			struct trees *trees);

/* mirror.c. `directory` is the covered one's name, for messages. */
enum status mirror_load(const char *control, const struct trees *trees,
			const char *directory);

/* appends.c. Calls `visit` for each regular file, with its relative path. */
void each_file(int directory,
	       void (*visit)(const char *path, const struct stat *status,
			     void *arg),
	       void *arg);

/*
 * Lists the files that need no more work in `finished`. Each path there starts
 * with '/' and ends with a NUL.
 */
enum status append_to_grown_files(const struct trees *trees, FILE *finished);

#endif
