// SPDX-License-Identifier: MIT
/* Where a disk is mounted. */
#include <fcntl.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/sysmacros.h>

/* After sys/mount.h, whose constants it would define as macros. */
#include <libmount.h>

#include "zsram/disks.h"
#include "zsram/mounts.h"

static bool search_mounts(pid_t pid, const char *device, bool whole,
			  struct mount *found)
{
	struct libmnt_iter *iterator =
		mnt_new_iter(whole ? MNT_ITER_FORWARD : MNT_ITER_BACKWARD);
	struct libmnt_table *table;
	struct libmnt_fs *fs;
	char path[64];

	snprintf(path, sizeof(path), "/proc/%d/mountinfo", pid);
	table = mnt_new_table_from_file(path);
	*found->directory = '\0';
	while (*device && !*found->directory &&
	       !mnt_table_next_fs(table, iterator, &fs)) {
		const char *source = mnt_fs_get_srcpath(fs);

		if (!source || !is_same_device(source, device) ||
		    (whole && strcmp(mnt_fs_get_root(fs), "/") != 0))
			continue;
		snprintf(found->directory, sizeof(found->directory), "%s",
			 mnt_fs_get_target(fs));
		snprintf(found->type, sizeof(found->type), "%s",
			 mnt_fs_get_fstype(fs));
		snprintf(found->options, sizeof(found->options), "%s",
			 mnt_fs_get_options(fs));
		found->device = mnt_fs_get_devno(fs);
		found->id = mnt_fs_get_id(fs);
	}
	mnt_unref_table(table);
	mnt_free_iter(iterator);
	return *found->directory;
}

bool find_mount(const char *device, struct mount *found)
{
	return search_mounts(getpid(), device, true, found);
}

bool find_last_mount(pid_t pid, const char *device, struct mount *found)
{
	return search_mounts(pid, device, false, found);
}

bool has_option(const struct mount *mount, const char *name)
{
	return mnt_match_options(mount->options, name);
}

/* btrfs has device numbers of its own, whose major is 0. */
bool is_in_mount(const struct stat *file, const struct mount *mount)
{
	return file->st_dev == mount->device ||
	       (!major(file->st_dev) && !major(mount->device));
}

int open_alone(const char *directory)
{
	struct mount_attr changes = { MOUNT_ATTR_NOATIME, MOUNT_ATTR__ATIME,
				      MS_PRIVATE };
	int tree = open_tree(AT_FDCWD, directory,
			     OPEN_TREE_CLONE | OPEN_TREE_CLOEXEC);
	int fd;

	if (tree < 0)
		return -1;
	mount_setattr(tree, "", AT_EMPTY_PATH, &changes, sizeof(changes));
	fd = openat(tree, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	close(tree);
	return fd;
}

int open_root(const char *device)
{
	struct mount mount;
	struct stat status;
	int fd, err;

	if (!find_mount(device, &mount))
		return -ENOENT;
	fd = open_alone(mount.directory);
	if (fd < 0)
		return negative_errno(errno);
	err = fstat(fd, &status) < 0 ? negative_errno(errno) : 0;
	if (!err && is_in_mount(&status, &mount))
		return fd;
	close(fd);
	return err ? err : -EXDEV;
}
