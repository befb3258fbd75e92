// SPDX-License-Identifier: MIT
/*
 * The new file is made with O_TMPFILE where possible, and is linked only when
 * complete, so a crash leaves no temporary file.
 */
#include "zsram/replace.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "zsram/file.h"

static int check_replaceable(const char *path, const char *magic,
			     struct error *error)
{
	struct stat status;
	char start[16];

	if (stat(path, &status) < 0)
		return errno == ENOENT ? 0 : fail(error, errno, "%m");
	if (!S_ISREG(status.st_mode))
		return fail(error, EINVAL, "it is not a regular file");
	read_text(start, strlen(magic) + 1, "%s", path);
	if (status.st_size && strcmp(start, magic) != 0)
		return fail(
			error, EEXIST,
			"it holds other data; remove it, or choose another name");
	return 0;
}

int replace_begin(struct replacement *file, const char *path, const char *magic,
		  struct error *error)
{
	int err = check_replaceable(path, magic, error);
	char *slash;

	if (err)
		return err;
	/* A symbolic link stays, and its target is replaced. */
	if (!realpath(path, file->target) &&
	    absolute_path(file->target, sizeof(file->target), path))
		return fail(error, ENAMETOOLONG, "the path is too long");
	slash = strrchr(file->target, '/');
	*slash = '\0';
	file->name = slash + 1;
	snprintf(file->temporary, sizeof(file->temporary),
		 ".zsram-%08x%08" PRIx32, getpid(), (uint32_t)monotonic_ns());

	file->directory = open(*file->target ? file->target : "/",
			       O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (file->directory < 0)
		return fail(error, errno, "%m");
	file->fd = openat(file->directory, ".",
			  O_TMPFILE | O_WRONLY | O_CLOEXEC, 0600);
	file->named = file->fd < 0;
	if (file->named)
		file->fd =
			openat(file->directory, file->temporary,
			       O_CREAT | O_EXCL | O_WRONLY | O_CLOEXEC, 0600);
	if (file->fd < 0) {
		err = fail(error, errno, "%m");
		close(file->directory);
	}
	return err;
}

void replace_abort(struct replacement *file)
{
	if (file->named)
		unlinkat(file->directory, file->temporary, 0);
	close(file->fd);
	close(file->directory);
}

static int give_name(struct replacement *file)
{
	char self[40];

	snprintf(self, sizeof(self), "/proc/self/fd/%d", file->fd);
	if (!file->named && linkat(AT_FDCWD, self, file->directory,
				   file->temporary, AT_SYMLINK_FOLLOW) < 0)
		return -1;
	file->named = true;
	if (renameat(file->directory, file->temporary, file->directory,
		     file->name) < 0)
		return -1;
	file->named = false;
	return 0;
}

int replace_commit(struct replacement *file, struct error *error)
{
	int err = 0;

	if (fsync(file->fd) < 0 || give_name(file) < 0 ||
	    fsync(file->directory) < 0)
		err = fail(error, errno, "%m");
	replace_abort(file);
	return err;
}

void start_writeout(int fd, uint64_t offset, size_t size)
{
	sync_file_range(fd, (off_t)offset, (off_t)size, SYNC_FILE_RANGE_WRITE);
}
