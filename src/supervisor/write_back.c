// SPDX-License-Identifier: MIT
/* Writing one instant of a mirror's disk back to the covered directory. */
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/prctl.h>

#include "mirror.h"
#include "zsram/disks.h"
#include "zsram/mirror.h"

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
	struct path record = with_suffix(job->control, MIRROR_RECORD_SUFFIX);
	const struct mirror mirror = {
		.source = instant->root,
		.covered = covered,
		.name = job->report.saved_to,
		.record = record.text,
		.tell = keep_message,
		.had_no_read_error = had_no_read_error,
		.is_cancelled = has_lost_parent,
		.arg = job,
	};

	if (*instant->warning.text)
		keep_message(job, MIRROR_WARNING, instant->warning.text);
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
	drop_left_snapshot(device);
	print_error("the write-back was killed");
	return record_outcome(control, last_error());
}
