/* SPDX-License-Identifier: MIT */
/* What the files that put src/mirror on a device share. */
#ifndef SUPERVISOR_MIRROR_H
#define SUPERVISOR_MIRROR_H

#include "supervisor.h"
#include "zsram/settings.h"

/* instant.c: a mounted disk's files, as they are at one instant. */
struct instant {
	int root;
	int64_t time;		   /* by mirror_clock() */
	int snapshot;		   /* the disk that `root` is on, or -1 */
	atomic_bool *is_frozen;	   /* shared, so that a parent can thaw it */
	struct error sync_failure; /* or "" */
	struct error warning;	   /* why there is no snapshot, or "" */
};

/*
 * `uri` is the server's. `is_read_only` says that the file system cannot
 * change. Print nothing until the release: the output may go to the frozen
 * disk.
 */
int instant_take(struct instant *instant, const char *uri, const char *device,
		 bool is_read_only, struct error *error);
void instant_release(struct instant *instant);

/* Has the server given the snapshot up? */
bool instant_is_lost(const struct instant *instant);

void thaw_disk(const char *device);

/* submounts.c: what stays visible, though the disk covers its directory. */
struct submount {
	char *path;
	int tree; /* a detached copy of the mount, with all below it */
};

struct submounts {
	size_t count;
	struct submount *items;
};

/*
 * Copy the mounts below `directory`, and the directories in `left_out`, which
 * are relative to it.
 */
enum status submounts_copy(struct submounts *copies, const char *directory,
			   const char *const *left_out);

/*
 * Take the copies off a disk that is to be unmounted, and keep them. `covered`
 * leads under the disk, or is empty. Fails for any other mount on the disk.
 */
enum status submounts_detach(struct submounts *copies, const struct mount *disk,
			     const char *covered);
enum status submounts_attach(const struct submounts *copies);
void submounts_free(struct submounts *copies);
void name_mount_over(const struct mount *disk);

/*
 * fill.c. Turns the setting mirror-except into paths relative to the mount, and
 * makes the directories that are missing.
 */
enum status find_left_out(const struct settings *settings,
			  const char *const **left_out);

/* Give a new disk the covered directory's files, or else its owner and mode. */
enum status fill_disk(const struct settings *settings, const char *device,
		      const char *options, const char *const *left_out);

#endif
