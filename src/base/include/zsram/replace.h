/* SPDX-License-Identifier: MIT */
/* Replacing a file so that a crash leaves either the old one or the new. */
#ifndef ZSRAM_REPLACE_H
#define ZSRAM_REPLACE_H

#include <limits.h>

#include "zsram/error.h"

struct replacement {
	int fd; /* write the new content here; the file has mode 0600 */
	int directory;
	bool named; /* `temporary` exists */
	char target[PATH_MAX], temporary[32];
	const char *name; /* in `target` */
};

/*
 * Refuses to replace a file that has content and does not start with `magic`.
 */
int replace_begin(struct replacement *file, const char *path, const char *magic,
		  struct error *error);

/* Both functions release the replacement, even if the commit fails. */
int replace_commit(struct replacement *file, struct error *error);
void replace_abort(struct replacement *file);

/* Start writing a range to the disk now, so that the final fsync is short. */
void start_writeout(int fd, uint64_t offset, size_t size);

#endif
