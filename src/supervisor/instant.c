// SPDX-License-Identifier: MIT
/*
 * One instant of a mounted disk. The file system is frozen while the server
 * takes a snapshot, which is then attached and mounted where no other program
 * sees it. The freeze also syncs mapped pages and write-protects them, so the
 * next write through a mapping changes the file's ctime.
 *
 * The mount and the second disk go when their descriptors are closed, and so
 * even if this process is killed. Only a kill while the disk is being attached
 * leaves it to drop_left_snapshot().
 */
#include <fcntl.h>
#include <linux/nbd.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mount.h>

#include "mirror.h"
#include "zsram/file.h"
#include "zsram/mirror.h"
#include "zsram/nbd.h"
#include "zsram/thread.h"

/* From linux/fs.h, which clashes with sys/mount.h. */
#define FREEZE _IOWR('X', 119, int)
#define THAW _IOWR('X', 120, int)

#define QUICK_SYNC_NS (100 * NS_PER_MS)
#define MAX_SYNCS 4

/* While the server is saving to a file, it refuses a snapshot. */
#define MAX_TRIES 30
#define RETRY_MS 2000

/* A freeze stops writers while it syncs, so little should be left to sync. */
static void sync_ahead(struct instant *instant)
{
	uint64_t took = UINT64_MAX;

	for (int i = 0; i < MAX_SYNCS && took > QUICK_SYNC_NS; i++) {
		uint64_t began = monotonic_ns();

		if (syncfs(instant->root) < 0)
			error_format(
				&instant->sync_failure,
				"not all that was written has reached the disk: %m");
		took = monotonic_ns() - began;
	}
}

/* A file system that somebody else has frozen is theirs to thaw. */
static int freeze(struct instant *instant)
{
	int err;

	sync_ahead(instant);
	*instant->is_frozen = true;
	err = ioctl(instant->root, FREEZE, 0) < 0 ? -errno : 0;
	*instant->is_frozen = !err;
	instant->time = mirror_clock();
	return err == -EBUSY ? 0 : err;
}

static void thaw(struct instant *instant)
{
	if (*instant->is_frozen)
		ioctl(instant->root, THAW, 0);
	*instant->is_frozen = false;
}

void thaw_disk(const char *device)
{
	int root = open_root(device);

	if (root < 0)
		return;
	ioctl(root, THAW, 0);
	close(root);
}

/* Returns a connection, -EBUSY if the server refuses, or another -errno. */
static int take_snapshot(struct instant *instant, const char *uri,
			 struct export_info *info, struct error *error)
{
	int fd = nbd_connect_uri(uri, error), err;

	if (fd < 0)
		return fd;
	err = freeze(instant);
	if (err)
		error_format(error, "it cannot be frozen: %s", strerror(-err));
	else if (nbd_choose_export(fd, SNAPSHOT_EXPORT, info))
		err = fail(error, EBUSY,
			   "the server gives no snapshot; see its log");
	thaw(instant);

	/* To a server of release 1.1, every name is the device itself. */
	if (!err && !(info->flags & NBD_FLAG_READ_ONLY))
		err = fail(error, ENOTSUP,
			   "its server is too old to give a snapshot");
	if (!err)
		return fd;
	close(fd);
	return err;
}

static int set_flag(int context, const char *name)
{
	return fsconfig(context, FSCONFIG_SET_FLAG, name, NULL, 0);
}

/* XFS refuses a second mount of one UUID, and leaves a frozen log dirty. */
static int mount_hidden(const char *device, const char *type)
{
	int context = fsopen(type, FSOPEN_CLOEXEC), tree = -1, root, err;
	bool is_xfs = !strcmp(type, "xfs");

	if (context >= 0 &&
	    !fsconfig(context, FSCONFIG_SET_STRING, "source", device, 0) &&
	    !set_flag(context, "ro") &&
	    (!is_xfs || (!set_flag(context, "nouuid") &&
			 !set_flag(context, "norecovery"))) &&
	    !fsconfig(context, FSCONFIG_CMD_CREATE, NULL, NULL, 0))
		tree = fsmount(context, FSMOUNT_CLOEXEC,
			       MOUNT_ATTR_RDONLY | MOUNT_ATTR_NODEV);
	root = tree < 0 ? -1 :
			  openat(tree, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	err = root < 0 ? negative_errno(errno) : root;
	if (tree >= 0)
		close(tree);
	if (context >= 0)
		close(context);
	return err;
}

static struct path label_of(const char *device)
{
	return with_suffix("zsram snapshot of ", device);
}

void drop_left_snapshot(const char *device)
{
	nbd_detach_labelled(label_of(device).text);
}

static int mount_snapshot(struct instant *instant, const char *uri,
			  const char *of_device, const char *type,
			  struct error *error)
{
	char device[DEVICE_BYTES];
	struct export_info info;
	int fd = take_snapshot(instant, uri, &info, error), root;

	for (int tries = 1; fd == -EBUSY && tries < MAX_TRIES; tries++) {
		sleep_ms(RETRY_MS);
		fd = take_snapshot(instant, uri, &info, error);
	}
	if (fd < 0)
		return fd;
	instant->snapshot = nbd_attach_while_open(
		fd, &info, label_of(of_device).text, device, error);
	close(fd);
	if (instant->snapshot < 0)
		return -ENODEV;
	root = mount_hidden(device, type);
	if (root < 0) {
		close(instant->snapshot);
		instant->snapshot = -1;
		return fail(error, ENODEV, "its snapshot cannot be mounted: %s",
			    strerror(-root));
	}
	close(instant->root);
	instant->root = root;
	return 0;
}

/* btrfs would take the snapshot for a part of the mounted file system. */
static bool can_mount_twice(const char *type)
{
	return !strncmp(type, "ext", 3) || !strcmp(type, "xfs");
}

int instant_take(struct instant *instant, const char *uri, const char *device,
		 bool is_read_only, struct error *error)
{
	struct error *why = &instant->warning;
	struct mount mount;
	int err;

	instant->snapshot = -1;
	instant->time = mirror_clock();
	instant->root = find_mount(device, &mount) ? open_root(device) : -1;
	if (instant->root < 0)
		return fail(
			error, ENOENT,
			"the disk is not mounted, so its files cannot be written back");
	drop_left_snapshot(device);
	if (is_read_only)
		return 0;
	err = can_mount_twice(mount.type) ?
		      mount_snapshot(instant, uri, device, mount.type, error) :
		      fail(error, ENOTSUP, "%s cannot be mounted twice",
			   mount.type);
	if (!err || err == -EBUSY)
		return err;

	*why = *error;
	if (freeze(instant))
		error_format(
			why,
			"%s cannot be frozen, so files that changed during the write-back may be torn",
			mount.type);
	else
		error_prefix(
			why,
			"the disk's writers waited for the whole write-back, as ");
	return 0;
}

void instant_release(struct instant *instant)
{
	if (instant->root >= 0) {
		thaw(instant);
		close(instant->root);
	}
	if (instant->snapshot >= 0)
		close(instant->snapshot);
}

bool instant_is_lost(const struct instant *instant)
{
	_Alignas(BLOCK_BYTES) char block[BLOCK_BYTES];

	return instant->snapshot >= 0 &&
	       read_at(instant->snapshot, block, sizeof(block), 0) !=
		       sizeof(block);
}
