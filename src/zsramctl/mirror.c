// SPDX-License-Identifier: MIT
/* src/mirror on a device: the first load, and each write-back. */
#include "mirror.h"

#include <fcntl.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/statvfs.h>

#include "zsram/file.h"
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

/* In a mount namespace of its own, so that no program sees the disk half full.
 */
static enum status fill_unseen(const struct settings *settings,
			       const char *device, const char *const *left_out)
{
	char record[PATH_MAX];
	struct mirror mirror = { .covered = open_alone(settings->mount),
				 .name = settings->mount,
				 .record = record,
				 .tell = print_message };

	if (mirror.covered < 0)
		return print_error("cannot open %s: %m", settings->mount);
	if (unshare(CLONE_NEWNS) < 0 ||
	    mount(NULL, "/", NULL, MS_REC | MS_SLAVE, NULL) < 0)
		return print_error("cannot make a mount namespace: %m");
	if (run_program(
		    WORDS("mount", "-o", "discard", device, settings->mount),
		    false))
		return FAILED;
	mirror.source = open(settings->mount, O_RDONLY | O_DIRECTORY);
	if (mirror.source < 0)
		return print_error("cannot open the new disk: %m");
	if (!settings->mirror)
		return mirror_copy_access(&mirror) ? FAILED : DONE;
	mirror_record_path(settings->control, record);
	flock(mirror.covered, LOCK_EX);
	return load(&mirror, settings->control, left_out);
}

enum status fill_disk(const struct settings *settings, const char *device,
		      const char *const *left_out)
{
	pid_t child = fork();

	if (!child)
		_exit(fill_unseen(settings, device, left_out));
	return wait_for_child(child);
}

struct write_back {
	const char *control, *device;
	bool is_read_only;
	pid_t parent;
	struct report report; /* from before the instant */
	struct instant instant;
	FILE *messages;	      /* kept until the disk is thawed */
	struct error failure; /* the first, or "" */
};

static void keep_message(void *arg, enum mirror_message kind, const char *text)
{
	struct write_back *job = arg;

	if (kind == MIRROR_FAILURE && !*job->failure.text)
		error_format(&job->failure, "%s", text);
	fprintf(job->messages, "%s%s%c",
		kind == MIRROR_WARNING ? "warning: " : "", text, '\0');
}

static bool had_no_read_error(void *arg)
{
	struct write_back *job = arg;
	static struct report now;
	struct error unused;

	return !instant_is_lost(&job->instant) &&
	       !report_fetch(job->control, &now, &unused) &&
	       now.c.failed_reads == job->report.c.failed_reads;
}

static bool has_lost_parent(void *arg)
{
	return getppid() != ((struct write_back *)arg)->parent;
}

static int open_covered(struct write_back *job, struct error *error)
{
	char path[PATH_MAX];
	struct stat status;
	int fd = ask_covered(job->control, path, error);

	if (fd < 0)
		return fd;
	fd = open_alone(path);
	if (fd < 0 || fstat(fd, &status) < 0 || flock(fd, LOCK_EX) < 0)
		return fail(error, errno,
			    "cannot open the covered directory: %m");
	if (status.st_dev == device_number(job->device))
		return fail(error, EINVAL,
			    "the covered directory is on the disk");
	return fd;
}

static void write_back_instant(struct write_back *job, int covered)
{
	struct instant *instant = &job->instant;
	char record[PATH_MAX];
	const struct mirror mirror = {
		instant->root, covered,		  job->report.saved_to, record,
		keep_message,  had_no_read_error, has_lost_parent,	job,
	};

	mirror_record_path(job->control, record);
	if (*instant->shortcoming.text)
		keep_message(job, MIRROR_WARNING, instant->shortcoming.text);
	if (*instant->sync_failure.text)
		keep_message(job, MIRROR_FAILURE, instant->sync_failure.text);
	if (mirror_write_back(&mirror, instant->time) &&
	    instant_is_lost(instant)) {
		*job->failure.text = '\0';
		keep_message(
			job, MIRROR_FAILURE,
			"the write-back lost its snapshot: the server has ended, or writes needed that memory and mem-limit is too low");
	}
}

static enum status record_outcome(const char *control, const char *failure)
{
	char unused[16];

	return ask_line(control, WORDS("mirrored", *failure ? failure : NULL),
			unused, sizeof(unused)) ||
			       *failure ?
		       FAILED :
		       DONE;
}

static enum status write_back(struct write_back *job)
{
	struct error error;
	char *messages;
	size_t size;
	int covered, err;

	job->messages = open_memstream(&messages, &size);
	if (!job->messages)
		return print_error("no memory for a write-back");
	covered = open_covered(job, &error);
	err = covered < 0 ? covered :
			    report_fetch(job->control, &job->report, &error);
	if (!err) {
		err = instant_take(&job->instant, job->report.uri, job->device,
				   job->is_read_only, &error);
		if (!err)
			write_back_instant(job, covered);
		instant_release(&job->instant);
	}
	if (err)
		keep_message(job, MIRROR_FAILURE, error.text);
	fclose(job->messages);
	for (char *at = messages; at < messages + size; at += strlen(at) + 1)
		print_error("%s", at);
	free(messages);
	return record_outcome(job->control, job->failure.text);
}

/*
 * A child does the work, in a session and under a name of its own. If the
 * caller is killed, the child still thaws the disk, and stops between two
 * files. If the child is killed, the caller thaws it.
 */
enum status write_back_disk(const char *control, const char *device,
			    bool is_read_only)
{
	static struct write_back job;
	atomic_bool *is_frozen = mmap(NULL, 1, PROT_READ | PROT_WRITE,
				      MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	pid_t parent = getpid(), child = is_frozen == MAP_FAILED ? -1 : fork();
	int status;

	if (child < 0)
		return print_error("cannot start a process: %m");
	if (!child) {
		setsid();
		prctl(PR_SET_NAME, "zsram-mirror");
		job = (struct write_back){ control, device, is_read_only,
					   parent,
					   .instant.is_frozen = is_frozen };
		_exit(write_back(&job));
	}
	status = wait_for_exit(child);
	if (*is_frozen)
		thaw_disk(device);
	munmap(is_frozen, 1);
	if (status <= FAILED)
		return status;
	print_error("the write-back was killed");
	return record_outcome(control, last_error());
}
