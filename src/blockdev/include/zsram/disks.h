/* SPDX-License-Identifier: MIT */
/* The kernel's disks. A name is one such as "nbd0", without "/dev/". */
#ifndef ZSRAM_DISKS_H
#define ZSRAM_DISKS_H

#include <limits.h>
#include <sys/types.h>

#include "zsram/error.h"

#define DISK_NAME_BYTES 32
#define SECTOR_BYTES 512
#define UBLK_DISK "ublkb" /* and a number */

/* See disk_fit_for_swap(). */
#define SWAP_QUEUE_DEPTH 8
#define SWAP_REQUEST_BYTES (128 * KIB)

/* Calls `visit` for each NBD disk that is attached, until it returns true. */
bool each_nbd_disk(bool (*visit)(const char *name, void *arg), void *arg);

/* Opens /dev/NAME for reading. With O_EXCL, EBUSY says that it is in use. */
int disk_open(const char *name, int flags);

/* Read its first block, past the page cache. That waits for the server. */
bool disk_is_readable(const char *name);

/* The number in /sys/block/NAME/ATTRIBUTE, or 0. */
uint64_t disk_number(const char *name, const char *attribute);

bool disk_has_partitions(const char *name);
bool disk_is_ublk(const char *name);

/*
 * The pid that attached the disk, or 0. It tells this attachment from a later
 * one.
 */
uint64_t disk_owner(const char *name);

/* End a disk's connection to its server. Requests in flight fail. */
int disk_detach(const char *name);

/* These take a device's path, such as /dev/nbd0. */
const char *disk_name(const char *device);
dev_t device_number(const char *device);
bool is_same_device(const char *path, const char *device);

/* queue.c */
bool disk_has_scheduler(const char *name);
void disk_tune_queue(const char *name, bool is_swap);

/* Limit a swap disk's requests in flight to 1 MiB. */
int disk_fit_for_swap(const char *name, bool is_tcp);

/*
 * Have the kernel soon resend the requests that a dead server had taken. An NBD
 * disk keeps that short timeout for its next user, unless it is reset.
 */
#define USUAL_TIMEOUT_MS 30000
int disk_fit_for_takeover(const char *name);
void disk_reset_timeout(const char *name);

/* swap_areas.c. The signature is at the end of an area's first system page. */
#define SWAP_SIGNATURE "SWAPSPACE2"

/* A line of /proc/swaps. Sizes are in bytes. */
struct swap_line {
	const char *path;
	uint64_t size, used;
	int priority;
};

/* Calls `visit` for each swap area in use, until it returns true. */
bool each_swap_area(bool (*visit)(const struct swap_line *line, void *arg),
		    void *arg);

/* Is an area directly on the device, a path such as /dev/nbd0? */
bool is_swapped_on(const char *device);
bool find_swap_area(const char *device, struct swap_line *area);

/* Does the device have a swap signature, but no active swap area? */
bool is_unused_swap(const char *device);

enum answer {
	NO,
	PERHAPS,
	YES
};

/*
 * Is a device or file on the disk `name`, be it through a partition or a
 * mapping? An empty name stands for an NBD device that we cannot tell from
 * others.
 */
enum answer path_rests_on(const char *path, const char *name);

/* The same for any swap area. `used`, unless NULL, gets their bytes in use. */
enum answer disk_holds_swap(const char *name, uint64_t *used);

/* ublk_control.c. ublk_check() fails, and says why, if no disk can be made. */
int ublk_check(struct error *error);
uint64_t ublk_owner(const char *name);

/* Stopping removes the disk. Deleting then frees its number. */
int ublk_stop_disk(const char *name);
void ublk_delete_disk(const char *name);

#define UBLK_RESIZES_FROM 616 /* Linux 6.16 */
int ublk_resize(const char *name, uint64_t size);

#endif
