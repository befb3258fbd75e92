// SPDX-License-Identifier: MIT
/*
 * A mirror hides the mounts below its directory. Each gets a copy on top of the
 * disk, as does each directory of mirror-except. The originals stay where they
 * are, and show again once the disk is gone.
 */
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>

/* After sys/mount.h, whose constants it would define as macros. */
#include <libmount.h>

#include "mirror.h"
#include "zsram/file.h"

/* Private, so that unmounting one does not unmount the other. */
static enum status add_copy(struct submounts *copies, const char *path)
{
	struct mount_attr private = { .propagation = MS_PRIVATE };
	struct submount *items =
		reallocarray(copies->items, copies->count + 1, sizeof(*items));
	struct submount *copy;

	if (!items)
		return print_error("no memory for a list of mounts");
	copies->items = items;
	copy = &items[copies->count++];
	copy->path = strdup(path);
	copy->tree =
		open_tree(AT_FDCWD, path,
			  OPEN_TREE_CLONE | OPEN_TREE_CLOEXEC | AT_RECURSIVE |
				  AT_NO_AUTOMOUNT | AT_SYMLINK_NOFOLLOW);
	if (!copy->path || copy->tree < 0 ||
	    mount_setattr(copy->tree, "", AT_EMPTY_PATH | AT_RECURSIVE,
			  &private, sizeof(private)) < 0)
		return print_error("cannot keep %s visible: %m", path);
	return DONE;
}

static void free_copy(struct submount *copy)
{
	free(copy->path);
	if (copy->tree >= 0)
		close(copy->tree);
}

/* A copy takes all mounts below it along, so only the outermost are kept. */
static enum status add_outermost(struct submounts *copies, const char *path)
{
	size_t kept = 0;

	for (size_t i = 0; i < copies->count; i++)
		if (path_below(path, copies->items[i].path))
			return DONE;
	for (size_t i = 0; i < copies->count; i++) {
		if (path_below(copies->items[i].path, path))
			free_copy(&copies->items[i]);
		else
			copies->items[kept++] = copies->items[i];
	}
	copies->count = kept;
	return add_copy(copies, path);
}

/* Not if a later mount has hidden it. No network file system is waited for. */
static bool is_visible_mount(const char *path)
{
	struct statx file;

	return statx(AT_FDCWD, path,
		     AT_NO_AUTOMOUNT | AT_STATX_DONT_SYNC | AT_SYMLINK_NOFOLLOW,
		     0, &file) == 0 &&
	       file.stx_attributes & STATX_ATTR_MOUNT_ROOT;
}

enum status submounts_copy(struct submounts *copies, const char *directory,
			   const char *const *left_out)
{
	struct libmnt_table *table =
		mnt_new_table_from_file("/proc/self/mountinfo");
	struct libmnt_iter *iterator = mnt_new_iter(MNT_ITER_FORWARD);
	enum status status = DONE;
	struct libmnt_fs *fs;

	if (!table || !iterator)
		status = print_error("cannot read the table of mounts");
	while (!status && !mnt_table_next_fs(table, iterator, &fs)) {
		const char *target = mnt_fs_get_target(fs);
		const char *rest = path_below(target, directory);

		if (rest && *rest && is_visible_mount(target))
			status = add_outermost(copies, target);
	}
	for (; !status && *left_out; left_out++) {
		char path[2 * PATH_MAX];

		snprintf(path, sizeof(path), "%s/%s", directory, *left_out);
		status = add_outermost(copies, path);
	}
	mnt_unref_table(table);
	mnt_free_iter(iterator);
	return status;
}

enum status submounts_attach(const struct submounts *copies)
{
	for (size_t i = 0; i < copies->count; i++)
		if (move_mount(copies->items[i].tree, "", AT_FDCWD,
			       copies->items[i].path,
			       MOVE_MOUNT_F_EMPTY_PATH) < 0)
			return print_error("cannot keep %s visible: %m",
					   copies->items[i].path);
	return DONE;
}

void submounts_free(struct submounts *copies)
{
	while (copies->count)
		free_copy(&copies->items[--copies->count]);
	free(copies->items);
	copies->items = NULL;
}

static bool read_identity(const char *path, struct statx *file)
{
	return statx(AT_FDCWD, path,
		     AT_NO_AUTOMOUNT | AT_STATX_DONT_SYNC | AT_SYMLINK_NOFOLLOW,
		     STATX_INO, file) == 0;
}

/* Will the same file show at this path once the disk is gone? */
static bool is_copy(const char *target, const struct mount *disk,
		    const char *covered)
{
	const char *rest = path_below(target, disk->directory);
	struct statx above, below;
	char path[2 * PATH_MAX];

	if (!*covered || !rest || !*rest)
		return false;
	snprintf(path, sizeof(path), "%s/%s", covered, rest);
	return read_identity(target, &above) && read_identity(path, &below) &&
	       above.stx_ino == below.stx_ino &&
	       above.stx_dev_major == below.stx_dev_major &&
	       above.stx_dev_minor == below.stx_dev_minor;
}

static enum status name_mount(struct libmnt_fs *fs, const struct mount *disk)
{
	const char *target = mnt_fs_get_target(fs);

	return print_error("%s (%s) is mounted %s %s; unmount that first",
			   mnt_fs_get_source(fs), mnt_fs_get_fstype(fs),
			   strcmp(target, disk->directory) ? "at" : "over",
			   target);
}

/* Every mount on `parent`, and every mount on those, must be a copy. */
static enum status walk(struct libmnt_table *table, struct libmnt_fs *parent,
			const struct mount *disk, const char *covered,
			struct submounts *copies)
{
	struct libmnt_iter *iterator = mnt_new_iter(MNT_ITER_FORWARD);
	enum status status = DONE;
	struct libmnt_fs *fs;

	while (!status &&
	       !mnt_table_next_child_fs(table, iterator, parent, &fs)) {
		const char *target = mnt_fs_get_target(fs);

		if (is_copy(target, disk, covered))
			status = walk(table, fs, disk, covered, copies) ?:
					 add_outermost(copies, target);
		else
			status = name_mount(fs, disk);
	}
	mnt_free_iter(iterator);
	return status;
}

enum status submounts_detach(struct submounts *copies, const struct mount *disk,
			     const char *covered)
{
	struct libmnt_table *table =
		mnt_new_table_from_file("/proc/self/mountinfo");
	struct libmnt_iter *iterator = mnt_new_iter(MNT_ITER_FORWARD);
	enum status status = DONE;
	struct libmnt_fs *fs;

	while (!mnt_table_next_fs(table, iterator, &fs))
		if (mnt_fs_get_id(fs) == disk->id)
			status = walk(table, fs, disk, covered, copies);
	mnt_unref_table(table);
	mnt_free_iter(iterator);
	if (status)
		submounts_free(copies);

	/* Programs keep their open files, which are the original's too. */
	for (size_t i = 0; i < copies->count; i++)
		umount2(copies->items[i].path, MNT_DETACH | UMOUNT_NOFOLLOW);
	return status;
}

void name_mount_over(const struct mount *disk)
{
	struct libmnt_table *table =
		mnt_new_table_from_file("/proc/self/mountinfo");
	struct libmnt_fs *fs = mnt_table_find_target(table, disk->directory,
						     MNT_ITER_BACKWARD);

	if (fs && mnt_fs_get_id(fs) != disk->id)
		name_mount(fs, disk);
	mnt_unref_table(table);
}
