// SPDX-License-Identifier: MIT
/* A file or block device as a backing store, bypassing the page cache. */
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "medium.h"
#include "zsram/file.h"

struct file {
	struct medium medium;
	int fd;
	bool direct; /* if not, the cache is emptied after each transfer */
	char path[];
};

static struct file *file_of(struct medium *medium)
{
	return container_of(medium, struct file, medium);
}

static void uncache(const struct file *file, size_t size, uint64_t offset)
{
	if (!file->direct)
		posix_fadvise(file->fd, (off_t)offset, (off_t)size,
			      POSIX_FADV_DONTNEED);
}

/* A read past the end gives zeroes, which then fail the caller's checksum. */
static int file_read(struct medium *medium, void *data, size_t size,
		     uint64_t offset)
{
	struct file *file = file_of(medium);
	ssize_t got;

	do
		got = pread(file->fd, data, size, (off_t)offset);
	while (got < 0 && errno == EINTR);
	if (got < 0)
		return -errno;
	memset((char *)data + got, 0, size - got);
	uncache(file, size, offset);
	return 0;
}

static int file_write(struct medium *medium, const void *data, size_t size,
		      uint64_t offset, int *socket)
{
	struct file *file = file_of(medium);
	int err = write_at(file->fd, data, size, offset);

	if (!err && !file->direct && fdatasync(file->fd) < 0)
		err = -errno;
	uncache(file, size, offset);
	return err;
}

/*
 * A preallocated file keeps its space, where the file system can zero in place.
 */
static int file_zero(struct medium *medium, size_t size, uint64_t offset)
{
	static const int modes[] = { FALLOC_FL_ZERO_RANGE,
				     FALLOC_FL_PUNCH_HOLE };
	int fd = file_of(medium)->fd;

	for (size_t i = 0; i < ARRAY_SIZE(modes); i++)
		if (fallocate(fd, modes[i] | FALLOC_FL_KEEP_SIZE, (off_t)offset,
			      (off_t)size) == 0)
			return fdatasync(fd) < 0 ? -errno : 0;
	return -errno;
}

static void file_shrink(struct medium *medium, uint64_t size)
{
	/* On failure the file only stays larger than it need be. */
	if (ftruncate(file_of(medium)->fd, (off_t)size) == 0)
		medium->size = size;
}

static void file_close(struct medium *medium)
{
	if (!medium->lost)
		close(file_of(medium)->fd);
	free(file_of(medium));
}

/* Is this a mistyped device name? A regular file in /dev would live in RAM. */
static bool is_meant_as_device(const char *path)
{
	struct stat place, devices;
	char name[PATH_MAX];

	if (!stat_place(path, &place, name))
		return !strncmp(path, "/dev/", strlen("/dev/"));
	return !S_ISBLK(place.st_mode) && stat("/dev", &devices) == 0 &&
	       place.st_dev == devices.st_dev && is_file_in_ram("/dev");
}

static int open_exclusively(struct file *file, bool may_create,
			    struct error *error)
{
	const char *path = file->path;
	struct stat status = { .st_mode = S_IFREG };
	int flags = O_RDWR | O_CLOEXEC;

	/* On a block device, O_EXCL fails if it is mounted, swap, or held. */
	if (stat(path, &status) < 0)
		flags |= may_create ? O_CREAT | O_EXCL : 0;
	else if (S_ISBLK(status.st_mode))
		flags |= O_EXCL;
	else if (!S_ISREG(status.st_mode))
		return fail(error, EINVAL,
			    "it is not a file, a block device or an NBD URI");
	if (is_meant_as_device(path))
		return fail(
			error, ENODEV,
			"there is no such block device; 'lsblk' lists those that there are");

	file->fd = open(path, flags, 0600);
	if (file->fd < 0 && (errno == EBUSY || errno == ETXTBSY))
		return fail(
			error, EBUSY,
			"it is in use: mounted, swap, or held by another program");
	if (file->fd < 0)
		return fail(error, errno, "cannot open it: %m");
	if (flock(file->fd, LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK) {
		close(file->fd);
		return fail(error, EBUSY, "it is in use by another program");
	}
	file->medium.can_grow = S_ISREG(status.st_mode);
	return 0;
}

static int file_connect(struct medium *medium, bool may_create,
			struct error *error)
{
	struct file *file = file_of(medium);
	off_t size;
	int err;

	if (!medium->lost)
		return 0;
	err = open_exclusively(file, may_create, error);
	if (err)
		return err;
	size = lseek(file->fd, 0, SEEK_END);
	if (size < 0) {
		err = fail(error, errno, "cannot find its size: %m");
		close(file->fd);
		return err;
	}
	file->direct = fcntl(file->fd, F_SETFL, O_DIRECT) == 0;
	medium->size = size;
	medium->lost = false;
	return 0;
}

static const struct medium_ops file_ops = {
	.read = file_read,
	.write = file_write,
	.zero = file_zero,
	.connect = file_connect,
	.shrink = file_shrink,
	.close = file_close,
};

int medium_for_file(const char *path, struct medium **medium,
		    struct error *error)
{
	size_t path_bytes = strlen(path) + 1;
	struct file *file = calloc(1, sizeof(*file) + path_bytes);

	if (!file)
		return fail(error, ENOMEM, "no memory");
	memcpy(file->path, path, path_bytes);
	file->medium = (struct medium){ &file_ops, .lost = true };
	*medium = &file->medium;
	return 0;
}
