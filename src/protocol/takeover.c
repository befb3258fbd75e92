// SPDX-License-Identifier: MIT
/* The takeover record, and the roles that are held by locks on it. */
#include "zsram/takeover.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "zsram/file.h"

struct prefix {
	uint64_t version, segment;
};

const char *takeover_role_name(enum takeover_role role)
{
	static const char *const names[] = {
		[AS_SERVER] = "server",
		[AS_STANDBY] = "standby",
		[AS_CANDIDATE] = "candidate",
	};

	return names[role];
}

/* The file is on tmpfs, from where it could be swapped out to a dead device. */
static int map(int fd, struct takeover *takeover, struct error *error)
{
	void *record = mmap(NULL, sizeof(*takeover->record),
			    PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	int err;

	if (record == MAP_FAILED) {
		err = fail(error, errno, "cannot map the takeover record: %m");
		close(fd);
		return err;
	}
	mlock(record, sizeof(*takeover->record));
	*takeover = (struct takeover){ record, fd, -1 };
	return 0;
}

int takeover_create(const char *control, uint64_t segment,
		    struct takeover *takeover, struct error *error)
{
	const struct prefix prefix = { TAKEOVER_VERSION, segment };
	struct path path = with_suffix(control, TAKEOVER_RECORD_SUFFIX);
	int fd = open(path.text, O_CREAT | O_EXCL | O_RDWR | O_CLOEXEC, 0600);
	int err = fd < 0 ? -errno :
			   -posix_fallocate(fd, 0, sizeof(*takeover->record));

	if (!err)
		err = write_at(fd, &prefix, sizeof(prefix), 0);
	if (!err)
		return map(fd, takeover, error);
	if (fd >= 0) {
		unlink(path.text);
		close(fd);
	}
	return fail(error, -err, "cannot make %s: %s", path.text,
		    strerror(-err));
}

/*
 * The record names programs to run, and control= can put it in a directory that
 * others may write to. So it must be ours alone.
 */
static int open_record(const char *control, struct prefix *prefix,
		       struct stat *status, struct error *error)
{
	struct path path = with_suffix(control, TAKEOVER_RECORD_SUFFIX);
	int fd = open(path.text, O_RDWR | O_NOFOLLOW | O_CLOEXEC);

	if (fd < 0)
		return fail(error, errno, "cannot open %s: %m", path.text);
	if (fstat(fd, status) == 0 && status->st_uid == geteuid() &&
	    !(status->st_mode & (S_IRWXG | S_IRWXO)) &&
	    read_at(fd, prefix, sizeof(*prefix), 0) == sizeof(*prefix))
		return fd;
	close(fd);
	return fail(error, EBADMSG, "%s is damaged, or open to another user",
		    path.text);
}

int takeover_open(const char *control, struct takeover *takeover,
		  struct error *error)
{
	struct prefix prefix = { 0 };
	struct stat status = { 0 };
	int fd = open_record(control, &prefix, &status, error);

	if (fd < 0)
		return fd;
	if (prefix.version == TAKEOVER_VERSION &&
	    status.st_size == sizeof(*takeover->record))
		return map(fd, takeover, error);
	close(fd);
	return fail(error, EPROTO,
		    "the device's takeover record has layout %" PRIu64
		    ", and this version knows only layout %d",
		    prefix.version, TAKEOVER_VERSION);
}

void takeover_close(struct takeover *takeover)
{
	if (!takeover->record)
		return;
	munmap(takeover->record, sizeof(*takeover->record));
	close(takeover->fd);
	if (takeover->fd_store >= 0)
		close(takeover->fd_store);
	takeover->record = NULL;
}

uint64_t takeover_segment(const char *control)
{
	struct prefix prefix = { 0 };
	struct error unused;
	struct stat status;
	int fd = open_record(control, &prefix, &status, &unused);

	if (fd < 0)
		return 0;
	close(fd);
	return prefix.segment;
}

static struct flock lock_for(enum takeover_role role, short type)
{
	return (struct flock){ .l_type = type, .l_start = role, .l_len = 1 };
}

bool takeover_claim(const struct takeover *takeover, enum takeover_role role)
{
	struct flock lock = lock_for(role, F_WRLCK);

	return fcntl(takeover->fd, F_SETLK, &lock) == 0;
}

void takeover_release(const struct takeover *takeover, enum takeover_role role)
{
	struct flock lock = lock_for(role, F_UNLCK);

	fcntl(takeover->fd, F_SETLK, &lock);
}

void takeover_wait_for(const struct takeover *takeover, enum takeover_role role)
{
	struct flock lock = lock_for(role, F_RDLCK);

	TEMP_FAILURE_RETRY(fcntl(takeover->fd, F_SETLKW, &lock));
	takeover_release(takeover, role);
}

pid_t takeover_holder(const struct takeover *takeover, enum takeover_role role)
{
	struct flock lock = lock_for(role, F_WRLCK);

	if (fcntl(takeover->fd, F_GETLK, &lock) < 0 || lock.l_type == F_UNLCK)
		return 0;
	return MAX(lock.l_pid, 0);
}

const char *takeover_settings(const struct takeover *takeover)
{
	return takeover->record->settings[takeover->record->current % 2];
}

bool takeover_lists(const char *names, const char *name)
{
	char word[64];

	snprintf(word, sizeof(word), " %s ", name);
	return strstr(names, word);
}
