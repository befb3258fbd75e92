// SPDX-License-Identifier: MIT
/*
 * Giving a new disk the files, or the owner and mode, of the directory it
 * covers.
 */
#include <fcntl.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mount.h>

#include "mirror.h"
#include "zsram/mirror.h"

#define LARGEST_NAMED 5

/* A component at a time, as none may be a link that leads elsewhere. */
static enum status make_directories(const char *mount, const char *below)
{
	char bytes[2 * PATH_MAX];
	struct text path = TEXT(bytes);
	struct stat status;

	text_add(&path, "%s", mount);
	while (*below) {
		size_t length = strcspn(below, "/");

		text_add(&path, "/%.*s", (int)length, below);
		below += length + (below[length] == '/');
		if ((mkdir(bytes, 0755) < 0 && errno != EEXIST) ||
		    lstat(bytes, &status) < 0)
			return print_error("mirror-except: cannot make %s: %m",
					   bytes);
		if (!S_ISDIR(status.st_mode))
			return print_error("mirror-except: %s is %s", bytes,
					   S_ISLNK(status.st_mode) ?
						   "a symbolic link" :
						   "not a directory");
	}
	return DONE;
}

/* `mount` has no links left in it, but the user's path to it may. */
static const char *relative_to(const char *mount, const char *path)
{
	char start[PATH_MAX], real[PATH_MAX];

	if (*path != '/')
		return path;
	for (const char *at = path; (at = strchr(at + 1, '/'));) {
		snprintf(start, sizeof(start), "%.*s", (int)(at - path), path);
		if (realpath(start, real) && !strcmp(real, mount))
			return at + 1;
	}
	return NULL;
}

enum status find_left_out(const struct settings *settings,
			  const char *const **left_out)
{
	static const char *paths[PATH_MAX / 2 + 1];
	static char list[PATH_MAX];
	char *rest = list, *item;
	size_t count = 0;

	*left_out = paths;
	if (settings->mirror)
		memcpy(list, settings->mirror_except, sizeof(list));
	while ((item = strsep(&rest, ",")) && *item) {
		paths[count] = relative_to(settings->mount, item);
		if (!paths[count])
			return print_error("mirror-except: %s is not below %s",
					   item, settings->mount);
		if (make_directories(settings->mount, paths[count++]))
			return FAILED;
	}
	return DONE;
}

static void print_message(void *arg, enum mirror_message kind, const char *text)
{
	print_error("%s%s", kind == MIRROR_WARNING ? "warning: " : "", text);
}

static void explain_no_fit(const struct mirror *mirror,
			   const char *const *left_out)
{
	static struct mirror_file largest[LARGEST_NAMED];
	uint64_t total =
		mirror_measure(mirror, left_out, largest, LARGEST_NAMED);

	print_error(
		"the %s of files in %s do not fit: raise size or mem-limit, remove some, or name their directory in mirror-except. The largest:",
		SIZE(total), mirror->name);
	for (size_t i = 0; i < LARGEST_NAMED && largest[i].bytes; i++)
		print_error("%8s  %s/%s", SIZE(largest[i].bytes), mirror->name,
			    largest[i].path);
}

static bool has_refused_writes(const char *control)
{
	static struct report report;
	struct error unused;

	return !report_fetch(control, &report, &unused) &&
	       report.c.failed_writes;
}

static enum status load(const struct mirror *mirror, const char *control,
			const char *const *left_out)
{
	int err;

	unlinkat(mirror->source, "lost+found", AT_REMOVEDIR);
	err = mirror_load(mirror, left_out);
	if (syncfs(mirror->source) < 0 && !err) {
		err = -errno;
		print_error("cannot fill the disk: %m");
	}
	if (err == -ENOSPC || (err && has_refused_writes(control)))
		explain_no_fit(mirror, left_out);
	return err ? FAILED : DONE;
}

/*
 * In a mount namespace of its own, so that no program sees the disk half full.
 */
static enum status fill_unseen(const struct settings *settings,
			       const char *device, const char *options,
			       const char *const *left_out)
{
	struct path record =
		with_suffix(settings->control, MIRROR_RECORD_SUFFIX);
	struct mirror mirror = { .covered = open_alone(settings->mount),
				 .name = settings->mount,
				 .record = record.text,
				 .tell = print_message };

	if (mirror.covered < 0)
		return print_error("cannot open %s: %m", settings->mount);
	if (unshare(CLONE_NEWNS) < 0 ||
	    mount(NULL, "/", NULL, MS_REC | MS_SLAVE, NULL) < 0)
		return print_error("cannot make a mount namespace: %m");
	if (run_program(WORDS("mount", "-o", options, device, settings->mount),
			false))
		return FAILED;
	mirror.source = open(settings->mount, O_RDONLY | O_DIRECTORY);
	if (mirror.source < 0)
		return print_error("cannot open the new disk: %m");
	if (!settings->mirror)
		return mirror_copy_access(&mirror) ? FAILED : DONE;
	flock(mirror.covered, LOCK_EX);
	return load(&mirror, settings->control, left_out);
}

enum status fill_disk(const struct settings *settings, const char *device,
		      const char *options, const char *const *left_out)
{
	pid_t child = fork();

	if (!child)
		_exit(fill_unseen(settings, device, options, left_out));
	return wait_for_child(child);
}
