// SPDX-License-Identifier: MIT
/*
 * A mirror's files: into the new disk, and back to the directory that it
 * covers. That directory is the user's only copy, so a write-back takes three
 * steps, and stops at the first error:
 *
 *   1. Append to the files that have only grown. No old byte is touched.
 *   2. Write the other changed files aside, sync them, and rename them all.
 *   3. Delete what the disk no longer has, if it has never failed a read.
 */
#include "mirror.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/statvfs.h>

#define RSYNC_FILES_VANISHED 24
#define LARGEST_NAMED 5

/* Where files wait for their rename. Step 3 removes what a crash has left. */
#define ASIDE ".zsram-new"

#define RSYNC(...)                                                             \
	WORDS("rsync", "--archive", "--acls", "--xattrs", "--numeric-ids",     \
	      "--one-file-system", "--modify-window=-1", "--open-noatime",     \
	      "--from0", __VA_ARGS__)

/*
 * `list` and `output` may be NULL. rsync inherits the lock on the covered
 * directory, which so lasts even if zsramctl is killed.
 */
static enum status rsync(const struct trees *trees, const char *const *words,
			 FILE *list, FILE *output)
{
	const int fds[] = { list ? fileno(list) : NO_FD,
			    output ? fileno(output) : NO_FD, STDERR_FILENO,
			    trees->covered };
	int status;

	if (list && (fflush(list) != 0 || lseek(fds[0], 0, SEEK_SET) < 0))
		return print_error("no memory for a list of files");
	status = run_with_fds(words[0], words, fds, ARRAY_SIZE(fds));
	if (status > 0 && status != RSYNC_FILES_VANISHED)
		return print_error(
			"rsync failed with status %d; see its messages, and its manual for the status",
			status);
	return status < 0 ? FAILED : DONE;
}

struct largest {
	uint64_t total;
	struct {
		uint64_t bytes;
		char path[PATH_MAX];
	} files[LARGEST_NAMED];
};

static void rank_file(const char *path, const struct stat *status, void *arg)
{
	struct largest *largest = arg;
	uint64_t bytes = (uint64_t)status->st_blocks * S_BLKSIZE;
	size_t place = LARGEST_NAMED;

	largest->total += bytes;
	for (; place && largest->files[place - 1].bytes < bytes; place--)
		if (place < LARGEST_NAMED)
			largest->files[place] = largest->files[place - 1];
	if (place == LARGEST_NAMED)
		return;
	largest->files[place].bytes = bytes;
	snprintf(largest->files[place].path, PATH_MAX, "%s", path);
}

static enum status explain_no_fit(int covered, const char *directory)
{
	static struct largest largest;

	each_file(covered, rank_file, &largest);
	print_error(
		"the %s of files in %s do not fit: raise size or mem-limit, or remove some. The largest:",
		SIZE(largest.total), directory);
	for (size_t i = 0; i < LARGEST_NAMED && largest.files[i].bytes; i++)
		print_error("%8s  %s/%s", SIZE(largest.files[i].bytes),
			    directory, largest.files[i].path);
	return FAILED;
}

static bool is_full(int disk, const char *control)
{
	static struct report report;
	struct statvfs system;
	struct error unused;

	return (fstatvfs(disk, &system) == 0 &&
		(system.f_bavail < system.f_blocks / 16 || !system.f_favail)) ||
	       (!report_fetch(control, &report, &unused) &&
		report.c.failed_writes);
}

enum status mirror_load(const char *control, const struct trees *trees,
			const char *directory)
{
	enum status status =
		rsync(trees,
		      RSYNC("--hard-links", "--sparse", "--inplace", "--delete",
			    "--exclude", ASIDE, trees->covered_path,
			    trees->disk_path),
		      NULL, NULL);

	if (syncfs(trees->disk) < 0 && !status)
		status = print_error("cannot fill the disk: %m");
	if (status && is_full(trees->disk, control))
		explain_no_fit(trees->covered, directory);
	return status;
}

static bool can_trust_listing(const char *control)
{
	static struct report report;
	struct error error;

	if (report_fetch(control, &report, &error))
		return !print_error("%s", error.text);
	if (report.c.failed_reads)
		return !print_error(
			"the disk has had read errors, so no file is deleted from the covered directory");
	return true;
}

enum {
	DIFFERENCES,
	APPENDED,
	LISTS
};

static enum status take_steps(const struct trees *trees, const char *control,
			      FILE *lists[LISTS])
{
	const char *disk = trees->disk_path, *covered = trees->covered_path;

	if (rsync(trees,
		  RSYNC("--hard-links", "--delete", "--dry-run",
			"--itemize-changes", disk, covered),
		  NULL, lists[DIFFERENCES]))
		return FAILED;
	if (!lseek(fileno(lists[DIFFERENCES]), 0, SEEK_END))
		return DONE;

	if (append_to_grown_files(trees, lists[APPENDED]))
		return FAILED;

	if (mkdirat(trees->covered, ASIDE, 0700) < 0 && errno != EEXIST)
		return print_error("cannot write to the covered directory: %m");
	if (rsync(trees,
		  RSYNC("--hard-links", "--sparse", "--force", "--fsync",
			"--delay-updates", "--temp-dir", ASIDE, "--partial-dir",
			ASIDE, "--exclude-from=-", disk, covered),
		  lists[APPENDED], NULL) ||
	    !can_trust_listing(control) ||
	    rsync(trees,
		  RSYNC("--existing", "--ignore-existing", "--delete-before",
			disk, covered),
		  NULL, NULL))
		return FAILED;
	return syncfs(trees->covered) < 0 ?
		       print_error("cannot sync the covered directory: %m") :
		       DONE;
}

static enum status write_back_with_lists(const struct trees *trees,
					 const char *control)
{
	FILE *lists[LISTS];
	enum status status = DONE;

	for (size_t i = 0; i < LISTS; i++) {
		lists[i] = fdopen(memfd_create("list", MFD_CLOEXEC), "w+");
		if (!lists[i])
			status = print_error("no memory for a list of files");
	}
	if (!status)
		status = take_steps(trees, control, lists);
	for (size_t i = 0; i < LISTS; i++)
		if (lists[i])
			fclose(lists[i]);
	return status;
}

static enum status write_back(const char *control, const char *device)
{
	char line[PATH_MAX];
	struct trees trees;
	enum status status;

	if (ask_line(control, WORDS("covered"), line, sizeof(line)))
		return FAILED;
	status = stage_trees(line, device, false, &trees);
	if (!status)
		status = write_back_with_lists(&trees, control);
	return status |
	       ask_line(control,
			WORDS("mirrored", status ? last_error() : NULL), line,
			sizeof(line));
}

enum status mirror_write_back(const char *control, const char *device)
{
	pid_t child = fork();

	if (!child)
		_exit(write_back(control, device));
	return wait_for_child(child);
}
