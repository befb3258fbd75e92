// SPDX-License-Identifier: MIT
/* Looking at a file or disk that might become a backing store. */
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>

#include "medium.h"
#include "zsram/backing.h"
#include "zsram/file.h"

struct candidate {
	struct medium medium;
	int fd;
};

static int read_candidate(struct medium *medium, void *data, size_t size,
			  uint64_t offset)
{
	int fd = container_of(medium, struct candidate, medium)->fd;
	ssize_t got = read_at(fd, memset(data, 0, size), size, offset);

	return (int)MIN(got, 0);
}

int backing_check(const char *path, struct error *error)
{
	static const struct medium_ops ops = { .read = read_candidate };
	struct candidate candidate = { { &ops } };
	struct stat status;
	int err;

	if (stat(path, &status) < 0)
		return fail(error, errno, "%m");
	if (!S_ISBLK(status.st_mode) && !S_ISREG(status.st_mode))
		return fail(error, EINVAL, "it is neither a disk nor a file");
	candidate.fd =
		open(path, O_RDONLY | O_CLOEXEC |
				   (S_ISBLK(status.st_mode) ? O_EXCL : 0));
	if (candidate.fd < 0 && errno == EBUSY)
		return fail(
			error, EBUSY,
			"it is in use; once zram has let go of it, zero its first MiB");
	if (candidate.fd < 0)
		return fail(error, errno, "%m");
	candidate.medium.size = MAX(lseek(candidate.fd, 0, SEEK_END), 0);
	err = owner_check(&candidate.medium, error);
	close(candidate.fd);
	return err;
}
