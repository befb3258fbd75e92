// SPDX-License-Identifier: MIT
/* Making a RAM disk's file system, filling it, and mounting it. */
#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/statvfs.h>

/* After sys/mount.h, whose constants it would define as macros. */
#include <libmount.h>

#include "mirror.h"
#include "up.h"
#include "zsram/file.h"

#define EXT4_PREFETCHES_FROM 513 /* Linux 5.13 */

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
			"warning: these programs go on writing to the covered files, and that shows only once the disk is down; restart them: %s",
			bytes);
}

enum status grow_file_system(const char *device)
{
	enum status status = DONE;
	struct mount mount;

	if (!find_mount(device, &mount) || has_option(&mount, "ro"))
		return DONE;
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
	return status;
}

/*
 * The kernel thread ext4lazyinit would read block bitmaps ahead, and zero inode
 * tables that read as zeroes already. That keeps an idle disk busy, and the
 * thread could wait for the server while a suspend has it frozen.
 */
static void turn_off_lazy_init(struct text *options)
{
	text_add(options, ",noinit_itable");
	if (kernel_version() >= EXT4_PREFETCHES_FROM)
		text_add(options, ",no_prefetch_block_bitmaps");
}

/*
 * What XFS allocates ahead of a growing file comes out of the room that other
 * writes could have, and only helps a disk that seeks. A restored file system
 * need not be of fs-type, so its superblock is asked.
 */
static void add_own_options(const char *device, struct text *options)
{
	char *type = mnt_get_fstype(device, NULL, NULL);

	text_add(options, "discard");
	if (type && !strcmp(type, "xfs"))
		text_add(options, ",allocsize=%zu", system_page_bytes());
	if (type && !strcmp(type, "ext4"))
		turn_off_lazy_init(options);
	free(type);
}

/* A mirror forbids what its directory did. The user's options win. */
static void choose_options(const struct plan *plan, struct text *options)
{
	const char *given = plan->settings.mount_options;
	struct statvfs covered;

	add_own_options(plan->device, options);
	if (plan->settings.mirror &&
	    statvfs(plan->settings.mount, &covered) == 0)
		text_add(options, "%s%s%s",
			 covered.f_flag & ST_NODEV ? ",nodev" : "",
			 covered.f_flag & ST_NOSUID ? ",nosuid" : "",
			 covered.f_flag & ST_NOEXEC ? ",noexec" : "");
	if (*given)
		text_add(options, ",%s", given);
}

static enum status mount_over(const struct plan *plan,
			      const char *const *left_out)
{
	const struct settings *settings = &plan->settings;
	struct submounts submounts = { 0 };
	char options[OPTIONS_BYTES + 80];
	struct text in_options = TEXT(options);
	enum status status = DONE;

	choose_options(plan, &in_options);
	if (settings->mirror)
		status = submounts_copy(&submounts, settings->mount, left_out);
	if (!status)
		status = run_program(WORDS("mount", "-o", options, plan->device,
					   settings->mount),
				     false);
	if (!status && (status = submounts_attach(&submounts)))
		umount2(settings->mount, MNT_DETACH);
	submounts_free(&submounts);
	return status;
}

static enum status make_and_fill(const struct plan *plan,
				 const char *const *left_out)
{
	char bytes[80];
	struct text options = TEXT(bytes);

	if (make_file_system(plan))
		return FAILED;
	add_own_options(plan->device, &options);
	return fill_disk(&plan->settings, plan->device, bytes, left_out);
}

static enum status mount_for_all(const struct plan *plan, bool is_new)
{
	const struct settings *settings = &plan->settings;
	const char *const *left_out;
	char unused[16];

	warn_of_hiding(settings);
	if (find_left_out(settings, &left_out) ||
	    (is_new && make_and_fill(plan, left_out)) ||
	    mount_over(plan, left_out))
		return FAILED;
	/* The device may be larger than the one that was saved. */
	if (!is_new)
		grow_file_system(plan->device);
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
