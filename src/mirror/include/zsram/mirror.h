/* SPDX-License-Identifier: MIT */
/*
 * Keeping a covered directory equal to a source directory, at the cost of what
 * has changed. This part knows nothing of devices or mounts. Its caller keeps
 * the source from changing during a write-back, and runs one at a time.
 */
#ifndef ZSRAM_MIRROR_H
#define ZSRAM_MIRROR_H

#include <limits.h>

#include "zsram/error.h"

enum mirror_message {
	MIRROR_WARNING,
	MIRROR_FAILURE,
};

struct mirror {
	int source, covered; /* open directories */
	const char *name;    /* of the covered directory, for messages */

	/* A file that carries what is known of each copy to the next call. */
	const char *record;

	void (*tell)(void *arg, enum mirror_message kind, const char *text);

	/*
	 * Optional. Asked once the source is listed, as a file system may skip
	 * a directory block that it cannot read. If false, nothing is deleted.
	 */
	bool (*had_no_read_error)(void *arg);

	/* Optional. Asked between files, and never once renames have begun. */
	bool (*is_cancelled)(void *arg);
	void *arg;
};

/*
 * Copy the covered directory into an empty source. The directories in
 * `left_out`, a list of relative paths that ends with NULL, arrive empty.
 * Returns 0, or the first failure's -errno.
 */
int mirror_load(const struct mirror *mirror, const char *const *left_out);

struct mirror_file {
	uint64_t bytes;
	char path[PATH_MAX];
};

/* Returns the bytes that mirror_load() has to copy, and lists the largest. */
uint64_t mirror_measure(const struct mirror *mirror,
			const char *const *left_out,
			struct mirror_file *largest, size_t count);

/* The clock that file systems stamp changes with, in ns. */
int64_t mirror_clock(void);

/*
 * Bring the covered directory up to date. `instant` is a reading of
 * mirror_clock() from before the source's next change. Returns 0 if all is
 * written and synced, or the first failure's -errno.
 */
int mirror_write_back(const struct mirror *mirror, int64_t instant);

/* Give the source the covered directory's owner, mode and xattrs alone. */
int mirror_copy_access(const struct mirror *mirror);

#endif
