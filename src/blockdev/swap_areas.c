// SPDX-License-Identifier: MIT
/* Swap areas, and which disks they rest on. */
#include <fcntl.h>
#include <glob.h>
#include <linux/btrfs.h>
#include <linux/magic.h>
#include <mntent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>

#include "zsram/disks.h"
#include "zsram/file.h"
#include "zsram/text.h"

#define DEEPEST_STACK 16

/*
 * /proc/swaps escapes paths as /proc/mounts does, so getmntent() can parse it.
 */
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

static enum answer node_rests_on(const char *node, const char *name, int depth);

static enum answer any_rests_on(const char *pattern, const char *name,
				int depth)
{
	enum answer most = NO;
	glob_t nodes;

	if (glob(pattern, 0, NULL, &nodes) != 0)
		return NO;
	for (size_t i = 0; i < nodes.gl_pathc; i++) {
		enum answer answer =
			node_rests_on(nodes.gl_pathv[i], name, depth);

		most = MAX(most, answer);
	}
	globfree(&nodes);
	return most;
}

/* `node` is a disk's or a partition's directory in /sys, or a link to one. */
static enum answer node_rests_on(const char *node, const char *name, int depth)
{
	char disk[PATH_MAX], text[PATH_MAX + 16];
	const char *own;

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
	return any_rests_on(text, name, depth + 1);
}

/* btrfs has device numbers of its own, and lists its disks under its UUID. */
static enum answer btrfs_rests_on(const char *path, const char *name, int depth)
{
	struct btrfs_ioctl_fs_info_args info = { 0 };
	int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC), err;
	char bytes[128];
	struct text pattern = TEXT(bytes);

	if (fd < 0)
		return PERHAPS;
	err = ioctl(fd, BTRFS_IOC_FS_INFO, &info);
	close(fd);
	text_add(&pattern, "/sys/fs/btrfs/");
	for (size_t i = 0; i < sizeof(info.fsid); i++)
		text_add(&pattern, "%s%02x",
			 i >= 4 && i <= 10 && i % 2 == 0 ? "-" : "",
			 info.fsid[i]);
	text_add(&pattern, "/devices/*");
	return err ? PERHAPS : any_rests_on(bytes, name, depth + 1);
}

static enum answer file_rests_on(const char *path, const char *name, int depth)
{
	struct statfs system;
	struct stat status;
	char node[64];
	dev_t device;

	if (stat(path, &status) < 0 || statfs(path, &system) < 0)
		return PERHAPS;
	device = S_ISBLK(status.st_mode) ? status.st_rdev : status.st_dev;
	if (!major(device))
		return (uint32_t)system.f_type == BTRFS_SUPER_MAGIC ?
			       btrfs_rests_on(path, name, depth) :
			       PERHAPS;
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

static bool is_area_on(const struct swap_line *line, void *arg)
{
	struct swap_line *wanted = arg;
	const char *device = wanted->path;

	*wanted = *line;
	wanted->path = device;
	return is_same_device(line->path, device);
}

bool find_swap_area(const char *device, struct swap_line *area)
{
	area->path = device;
	return each_swap_area(is_area_on, area);
}

bool is_swapped_on(const char *device)
{
	return find_swap_area(device, &(struct swap_line){ 0 });
}

bool is_unused_swap(const char *device)
{
	char signature[sizeof(SWAP_SIGNATURE) - 1] = "";
	int fd = *device ? disk_open(disk_name(device), 0) : -1;

	if (fd < 0)
		return false;
	read_at(fd, signature, sizeof(signature),
		system_page_bytes() - sizeof(signature));
	close(fd);
	return !memcmp(signature, SWAP_SIGNATURE, sizeof(signature)) &&
	       disk_holds_swap(disk_name(device), NULL) != YES;
}
