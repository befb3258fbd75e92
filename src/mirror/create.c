// SPDX-License-Identifier: MIT
/*
 * Making a file of any type. Only root can use it until it has its attributes.
 */
#include "files.h"

static int make_symlink(int from, int directory, const char *text)
{
	char target[PATH_MAX];
	int length = or_errno(readlinkat(from, "", target, sizeof(target) - 1));

	if (length < 0)
		return length;
	target[length] = '\0';
	return or_errno(symlinkat(target, directory, text));
}

/* Whoever can write in the directory could have put another file there. */
static int open_created(int directory, const char *text, mode_t mode)
{
	int fd = or_errno(
		openat(directory, text,
		       O_NOFOLLOW | O_CLOEXEC |
			       (S_ISDIR(mode) ? O_DIRECTORY : O_PATH)));
	struct stat found;
	int err;

	if (fd < 0)
		return fd;
	err = or_errno(fstat(fd, &found));
	if (!err && have_same_type(found.st_mode, mode) &&
	    (S_ISDIR(mode) || found.st_nlink == 1))
		return fd;
	close(fd);
	return err ? err : -ESTALE;
}

int create_like(int from, const struct status *status, int directory,
		const char *text)
{
	mode_t type = status->mode & S_IFMT;
	int err;

	if (S_ISREG(type))
		return or_errno(openat(directory, text,
				       O_CREAT | O_EXCL | O_RDWR | O_CLOEXEC,
				       0600));
	if (S_ISDIR(type))
		err = or_errno(mkdirat(directory, text, 0700));
	else if (S_ISLNK(type))
		err = make_symlink(from, directory, text);
	else
		err = or_errno(
			mknodat(directory, text, type | 0600, status->rdev));
	return err ? err : open_created(directory, text, type);
}

int link_inode(int fd, int directory, const char *text)
{
	return or_errno(linkat(AT_FDCWD, fd_path(fd).text, directory, text,
			       AT_SYMLINK_FOLLOW));
}
