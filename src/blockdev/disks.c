// SPDX-License-Identifier: MIT
/* Served disks, swap areas, and what rests on what, from /sys and /proc. */
#include <fcntl.h>
#include <glob.h>
#include <linux/nbd.h>
#include <mntent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "zsram/disks.h"
#include "zsram/file.h"

#define DEEPEST_STACK 16
#define LEAST_RESERVE_PAGES 128
#define LEAST_RESERVE_FOR_TCP (8 * MIB)

bool each_served_disk(bool (*visit)(const char *name, uint64_t size, void *arg),
		      void *arg)
{
	bool done = false;
	glob_t found;

	if (glob("/sys/block/{nbd*/pid," UBLK_DISK "*}", GLOB_BRACE, NULL,
		 &found) != 0)
		return false;
	for (size_t i = 0; !done && i < found.gl_pathc; i++) {
		char *name = found.gl_pathv[i] + strlen("/sys/block/");

		name[strcspn(name, "/")] = '\0';
		done = visit(name, disk_number(name, "size") * SECTOR_BYTES,
			     arg);
	}
	globfree(&found);
	return done;
}

/* Move the number in a file into a range. */
static int bound(const char *path, uint64_t least, uint64_t most)
{
	uint64_t now = number_in(path);
	char text[32];

	snprintf(text, sizeof(text), "%ju",
		 (uintmax_t)MIN(MAX(now, least), most));
	return now >= least && now <= most ? 0 : write_text(text, "%s", path);
}

static int bound_queue(const char *name, const char *attribute, uint64_t most)
{
	char path[128];

	snprintf(path, sizeof(path), "/sys/block/%s/queue/%s", name, attribute);
	return bound(path, 0, most);
}

/* The file lists the choices, with the current one in brackets. */
bool disk_has_scheduler(const char *name)
{
	char list[128];

	read_text(list, sizeof(list), "/sys/block/%s/queue/scheduler", name);
	return strchr(list, '[') && !strstr(list, "[none]");
}

/* The kernel answers each write with a modprobe, which needs much memory. */
int disk_remove_scheduler(const char *name)
{
	if (!disk_has_scheduler(name))
		return 0;
	return write_text("none", "/sys/block/%s/queue/scheduler", name);
}

/*
 * A page that is being written cannot be freed. If all of a cgroup's pages are,
 * the kernel kills its program, but with a short queue it waits for a request.
 *
 * The kernel also copies each write into our socket with memory from its last
 * reserve. A Unix socket takes 200 KiB, but TCP takes the whole queue, which
 * must be a small part of that reserve. The kernel sizes it in bytes but spends
 * it in pages, so with large pages it can be too small for any socket.
 *
 * The scheduler comes first, as a change of it resets the depth.
 */
int disk_fit_for_swap(const char *name, bool is_tcp)
{
	uint64_t reserve = MAX(LEAST_RESERVE_PAGES * system_page_bytes(),
			       is_tcp ? LEAST_RESERVE_FOR_TCP : 0);
	int reserve_err = bound("/proc/sys/vm/min_free_kbytes", reserve / KIB,
				UINT64_MAX);
	int err = disk_remove_scheduler(name);

	if (!err)
		err = bound_queue(name, "max_sectors_kb",
				  SWAP_REQUEST_BYTES / KIB);
	if (!err)
		err = bound_queue(name, "nr_requests", SWAP_QUEUE_DEPTH);
	return err ? err : reserve_err;
}

/* The table escapes its paths as the table of mounts does. */
bool each_swap_area(bool (*visit)(const struct swap_line *line, void *arg),
		    void *arg)
{
	FILE *table = setmntent("/proc/swaps", "r");
	char line[2 * PATH_MAX];
	struct mntent area;
	bool done = false;

	while (table && !done && getmntent_r(table, &area, line, sizeof(line)))
		done = area.mnt_fsname[0] == '/' &&
		       visit(
			       &(struct swap_line){
				       .path = area.mnt_fsname,
				       .size = strtoull(area.mnt_type, NULL,
							10) *
					       KIB,
				       .used = strtoull(area.mnt_opts, NULL,
							10) *
					       KIB,
				       .priority = area.mnt_freq,
			       },
			       arg);
	if (table)
		endmntent(table);
	return done;
}

static enum answer file_rests_on(const char *path, const char *name, int depth);

/* `node` is a disk's or a partition's directory in /sys, or a link to one. */
static enum answer node_rests_on(const char *node, const char *name, int depth)
{
	char disk[PATH_MAX], text[PATH_MAX + 16];
	enum answer most = NO;
	const char *own;
	glob_t below;

	if (depth > DEEPEST_STACK || !realpath(node, disk))
		return PERHAPS;
	if (read_text(text, sizeof(text), "%s/partition", disk) == 0)
		*strrchr(disk, '/') = '\0';
	own = strrchr(disk, '/') + 1;
	if (*name ? !strcmp(own, name) : !strncmp(own, "nbd", 3))
		return *name ? YES : PERHAPS;
	if (read_text(text, sizeof(text), "%s/loop/backing_file", disk) == 0)
		return file_rests_on(text, name, depth + 1);

	snprintf(text, sizeof(text), "%s/slaves/*", disk);
	if (glob(text, 0, NULL, &below) != 0)
		return NO;
	for (size_t i = 0; i < below.gl_pathc; i++) {
		enum answer answer =
			node_rests_on(below.gl_pathv[i], name, depth + 1);

		most = MAX(most, answer);
	}
	globfree(&below);
	return most;
}

static enum answer file_rests_on(const char *path, const char *name, int depth)
{
	struct stat status;
	char node[64];
	dev_t device;

	if (stat(path, &status) < 0)
		return PERHAPS;
	device = S_ISBLK(status.st_mode) ? status.st_rdev : status.st_dev;
	snprintf(node, sizeof(node), "/sys/dev/block/%u:%u", major(device),
		 minor(device));
	return node_rests_on(node, name, depth);
}

enum answer path_rests_on(const char *path, const char *name)
{
	return file_rests_on(path, name, 0);
}

struct question {
	const char *name;
	enum answer most;
	uint64_t used;
};

static bool ask_of_area(const struct swap_line *line, void *arg)
{
	struct question *question = arg;
	enum answer answer = path_rests_on(line->path, question->name);

	question->most = MAX(question->most, answer);
	question->used += answer == YES ? line->used : 0;
	return false;
}

enum answer disk_holds_swap(const char *name, uint64_t *used)
{
	struct question question = { name, NO };

	each_swap_area(ask_of_area, &question);
	if (used)
		*used = question.used;
	return question.most;
}

int disk_open(const char *name, int flags)
{
	char path[DISK_NAME_BYTES + 8];

	snprintf(path, sizeof(path), "/dev/%s", name);
	return open(path, O_RDONLY | O_CLOEXEC | flags);
}

uint64_t disk_number(const char *name, const char *attribute)
{
	char path[128];

	snprintf(path, sizeof(path), "/sys/block/%s/%s", name, attribute);
	return number_in(path);
}

bool disk_is_ublk(const char *name)
{
	return !strncmp(name, UBLK_DISK, strlen(UBLK_DISK));
}

uint64_t disk_owner(const char *name)
{
	return disk_is_ublk(name) ? ublk_owner(name) : disk_number(name, "pid");
}

/* NBD's ioctls work whether the disk was attached by netlink or by ioctl. */
int disk_disconnect(const char *name, int fd)
{
	if (disk_is_ublk(name))
		return ublk_stop_disk(name);

	/* The first fails if the connection is broken already. */
	ioctl(fd, NBD_DISCONNECT);
	return ioctl(fd, NBD_CLEAR_SOCK) < 0 ? -errno : 0;
}
