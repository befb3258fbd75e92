/* SPDX-License-Identifier: MIT */
/* How a disk is in use. A device is a path such as /dev/nbd0; "" means none. */
#ifndef ZSRAM_MOUNTS_H
#define ZSRAM_MOUNTS_H

#include <limits.h>
#include <sys/stat.h>

#include "zsram/error.h"
#include "zsram/text.h"

#define DEVICE_BYTES 32

/* The name of the process that name_holders() passes over. */
#define SUPERVISOR_NAME "zsram-supervise"

/* mounts.c */
struct mount {
	char directory[PATH_MAX], type[32], options[PATH_MAX];
	dev_t device;
	int id;
};

bool is_in_mount(const struct stat *file, const struct mount *mount);

/*
 * find_mount() finds the first mount of the file system's root.
 * find_last_mount() finds the last mount of any part of it, in the mount
 * namespace of `pid`.
 */
bool find_mount(const char *device, struct mount *found);
bool find_last_mount(pid_t pid, const char *device, struct mount *found);
bool has_option(const struct mount *mount, const char *name);

/*
 * Open a directory through a detached copy of its mount. The copy has no
 * submounts, does not block an unmount, and is noatime.
 *
 * open_alone() returns -1 and sets errno on failure. open_root() opens the root
 * of a disk's file system, and returns -errno: -EIO if that has shut down.
 */
int open_alone(const char *directory);
int open_root(const char *device);

/* holders.c */
void name_holders(const char *device, struct text *names);
void name_writers(const char *directory, struct text *names);

/*
 * Sync the device's file system, in whichever namespace it is mounted. If it is
 * not mounted, flush the device.
 */
int sync_file_system(const char *device, struct error *error);

#endif
