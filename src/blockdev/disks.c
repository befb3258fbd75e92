// SPDX-License-Identifier: MIT
/* Finding, opening and detaching NBD and ublk disks. */
#include <fcntl.h>
#include <glob.h>
#include <linux/nbd.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#include "zsram/disks.h"
#include "zsram/file.h"

bool each_nbd_disk(bool (*visit)(const char *name, void *arg), void *arg)
{
	bool done = false;
	glob_t found;

	if (glob("/sys/block/nbd*/pid", 0, NULL, &found) != 0)
		return false;
	for (size_t i = 0; !done && i < found.gl_pathc; i++) {
		char *name = found.gl_pathv[i] + strlen("/sys/block/");

		name[strcspn(name, "/")] = '\0';
		done = visit(name, arg);
	}
	globfree(&found);
	return done;
}

bool is_same_device(const char *path, const char *device)
{
	struct stat a, b;

	return path[0] == '/' &&
	       (!strcmp(path, device) ||
		(stat(path, &a) == 0 && stat(device, &b) == 0 &&
		 S_ISBLK(a.st_mode) && a.st_rdev == b.st_rdev));
}

const char *disk_name(const char *device)
{
	return *device ? device + strlen("/dev/") : device;
}

dev_t device_number(const char *device)
{
	struct stat status;

	return stat(device, &status) == 0 ? status.st_rdev : 0;
}

int disk_open(const char *name, int flags)
{
	char path[DISK_NAME_BYTES + 8];

	snprintf(path, sizeof(path), "/dev/%s", name);
	return open(path, O_RDONLY | O_CLOEXEC | flags);
}

bool disk_is_readable(const char *name)
{
	_Alignas(BLOCK_BYTES) char block[BLOCK_BYTES];
	int fd = disk_open(name, O_DIRECT);
	bool is_readable = fd >= 0 && read_at(fd, block, sizeof(block), 0) ==
					      sizeof(block);

	if (fd >= 0)
		close(fd);
	return is_readable;
}

uint64_t disk_number(const char *name, const char *attribute)
{
	char path[128];

	snprintf(path, sizeof(path), "/sys/block/%s/%s", name, attribute);
	return number_in(path);
}

bool disk_has_partitions(const char *name)
{
	char pattern[128];
	glob_t found;

	snprintf(pattern, sizeof(pattern), "/sys/block/%s/*/partition", name);
	if (glob(pattern, 0, NULL, &found) != 0)
		return false;
	globfree(&found);
	return true;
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
int disk_detach(const char *name)
{
	int fd, err;

	if (disk_is_ublk(name))
		return ublk_stop_disk(name);
	fd = disk_open(name, 0);
	if (fd < 0)
		return negative_errno(errno);

	/* NBD_DISCONNECT fails if the connection is already broken. */
	ioctl(fd, NBD_DISCONNECT);
	err = ioctl(fd, NBD_CLEAR_SOCK) < 0 ? -errno : 0;
	close(fd);
	return err;
}
