// SPDX-License-Identifier: MIT
/* Making a RAM disk's file system, filling it, and mounting it. */
#include <dirent.h>
#include <fcntl.h>
#include <linux/limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/xattr.h>

#include "mirror.h"
#include "up.h"
#include "zsram/file.h"

/* A journal costs RAM, and is of use only in a snapshot. */
static enum status make_file_system(const struct plan *plan)
{
	const struct settings *settings = &plan->settings;

	if (strcmp(settings->fs_type, "ext4") != 0)
		return run_program(
			WORDS("mkfs", "-t", settings->fs_type, plan->device),
			false);
	return run_program(
		WORDS("mkfs.ext4", "-q", "-b", "4096", "-m", "0", "-E",
		      "lazy_journal_init=1", "-O",
		      *settings->state ? "has_journal" : "^has_journal",
		      plan->device),
		false);
}

/* ACLs and security labels are extended attributes. */
static void copy_access(const char *from, int covered, int root)
{
	static char names[XATTR_LIST_MAX], value[XATTR_SIZE_MAX];
	ssize_t length = flistxattr(covered, names, sizeof(names));
	struct stat status;

	if (fstat(covered, &status) < 0 ||
	    fchown(root, status.st_uid, status.st_gid) < 0 ||
	    fchmod(root, status.st_mode & ALLPERMS) < 0)
		print_error("%s keeps the file system's own owner and mode: %m",
			    from);
	for (char *name = names; name < names + MAX(length, 0);
	     name += strlen(name) + 1) {
		ssize_t size = fgetxattr(covered, name, value, sizeof(value));

		if (strncmp(name, "trusted.overlay.",
			    strlen("trusted.overlay.")) != 0 &&
		    (size < 0 || fsetxattr(root, name, value, size, 0) < 0))
			print_error("%s loses its attribute %s: %m", from,
				    name);
	}
}

static enum status fill_staged(const struct plan *plan)
{
	const struct settings *settings = &plan->settings;
	struct trees trees;

	if (stage_trees(settings->mount, plan->device, true, &trees))
		return FAILED;
	if (settings->mirror)
		return mirror_load(settings->control, &trees, settings->mount);
	copy_access(settings->mount, trees.covered, trees.disk);
	return DONE;
}

/* Before any other program can see the disk. */
static enum status fill(const struct plan *plan)
{
	pid_t child = fork();

	if (!child)
		_exit(fill_staged(plan));
	return wait_for_child(child);
}

static bool has_files(const char *directory)
{
	DIR *listing = opendir(directory);
	int count = 0;

	while (listing && count < 3 && readdir(listing))
		count++;
	if (listing)
		closedir(listing);
	return count == 3; /* with "." and ".." */
}

static void warn_of_hiding(const struct settings *settings)
{
	char bytes[1024];
	struct text writers = TEXT(bytes);

	if (!settings->mirror && has_files(settings->mount))
		print_error(
			"warning: the disk hides the files in %s until it is taken down; with mirror=on it starts with them",
			settings->mount);
	if (settings->mirror)
		name_writers(settings->mount, &writers);
	if (writers.length)
		print_error(
			"warning: these programs go on writing to the covered files, which a write-back may replace; restart them: %s",
			bytes);
}

/*
 * The device may be larger than the one that was saved. Each is a no-op if not.
 */
static void grow(const char *device)
{
	enum status status = DONE;
	struct mount mount;

	if (!find_mount(device, &mount) || has_option(&mount, "ro"))
		return;
	if (!strncmp(mount.type, "ext", 3))
		status = run_program(WORDS("resize2fs", device), true);
	else if (!strcmp(mount.type, "xfs"))
		status = run_program(WORDS("xfs_growfs", "-d", mount.directory),
				     true);
	else if (!strcmp(mount.type, "btrfs"))
		status = run_program(WORDS("btrfs", "filesystem", "resize",
					   "max", mount.directory),
				     true);
	if (status)
		print_error(
			"warning: the file system could not be made to fill the device");
}

/*
 * What XFS allocates ahead of a growing file comes out of the room that other
 * writes could have, and only helps a disk that seeks. A restored file system
 * need not be of fs-type, so its superblock is asked. The user's options come
 * last, and win.
 */
static void choose_options(const struct plan *plan, struct text *options)
{
	const char *given = plan->settings.mount_options;
	char magic[sizeof("XFSB")];

	text_add(options, "discard");
	if (!read_text(magic, sizeof(magic), "%s", plan->device) &&
	    !strcmp(magic, "XFSB"))
		text_add(options, ",allocsize=%zu", system_page_bytes());
	if (*given)
		text_add(options, ",%s", given);
}

static enum status mount_for_all(const struct plan *plan, bool is_new)
{
	const struct settings *settings = &plan->settings;
	char options[OPTIONS_BYTES + 32], unused[16];
	struct text in_options = TEXT(options);

	warn_of_hiding(settings);
	if (is_new && (make_file_system(plan) || fill(plan)))
		return FAILED;
	choose_options(plan, &in_options);
	if (run_program(WORDS("mount", "-o", options, plan->device,
			      settings->mount),
			false))
		return FAILED;
	if (!is_new)
		grow(plan->device);
	return settings->mirror ? ask_line(settings->control, WORDS("mirrored"),
					   unused, sizeof(unused)) :
				  DONE;
}

enum status mount_disk(const struct plan *plan)
{
	enum journal journal = journal_release(plan->settings.mount);
	enum status status =
		mount_for_all(plan, !plan->report.c.orig_data_size);

	/* At boot it is flushed later, in its turn. */
	if (journal == JOURNAL_WAS_THERE)
		journal_resume(journal);
	return status;
}
