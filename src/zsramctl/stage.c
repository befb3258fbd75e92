// SPDX-License-Identifier: MIT
/*
 * A RAM disk and the directory that it covers, side by side in a child's own
 * mount namespace. No other program sees those mounts, and they end with it.
 *
 * rsync needs real paths. It may follow a link in /proc by its text, which for
 * a covered directory leads somewhere else.
 */
#include <fcntl.h>
#include <sched.h>
#include <sys/file.h>
#include <sys/mount.h>

#include "mirror.h"

static enum status enter_namespace(struct trees *trees)
{
	char stage[PATH_MAX];
	struct text disk = TEXT(trees->disk_path),
		    covered = TEXT(trees->covered_path);

	run_path(".stage", stage);
	text_add(&disk, "%s/disk/", stage);
	text_add(&covered, "%s/covered/", stage);
	if ((mkdir(stage, 0700) < 0 && errno != EEXIST) ||
	    unshare(CLONE_NEWNS) < 0 ||
	    mount(NULL, "/", NULL, MS_REC | MS_SLAVE, NULL) < 0 ||
	    mount("zsram", stage, "tmpfs", 0, "mode=700") < 0 ||
	    mkdir(trees->disk_path, 0700) < 0 ||
	    mkdir(trees->covered_path, 0700) < 0)
		return print_error("cannot make a mount namespace: %m");
	return DONE;
}

static int attach_tree(int tree, const char *path)
{
	if (move_mount(tree, "", AT_FDCWD, path, MOVE_MOUNT_F_EMPTY_PATH) < 0)
		return -1;
	return open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
}

enum status stage_trees(const char *covered, const char *device, bool is_new,
			struct trees *trees)
{
	int disk_tree = is_new ? -1 : clone_root(device);
	int covered_tree = clone_mount(covered);
	struct stat status;

	if (covered_tree < 0 || fstat(covered_tree, &status) < 0)
		return print_error("cannot open the covered directory: %m");
	if (status.st_dev == device_number(device))
		return print_error("the covered directory is on the disk");
	if (!is_new && disk_tree < 0)
		return print_error(
			"the disk is not mounted, so its files cannot be written back");
	if (enter_namespace(trees) ||
	    (is_new && run_program(WORDS("mount", "-o", "discard", device,
					 trees->disk_path),
				   false)))
		return FAILED;

	trees->disk = is_new ? open(trees->disk_path,
				    O_RDONLY | O_DIRECTORY | O_CLOEXEC) :
			       attach_tree(disk_tree, trees->disk_path);
	trees->covered = attach_tree(covered_tree, trees->covered_path);
	if (trees->disk < 0 || trees->covered < 0)
		return print_error("cannot mount the covered directory: %m");
	flock(trees->covered, LOCK_EX);
	return DONE;
}
