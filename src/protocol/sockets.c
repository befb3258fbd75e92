// SPDX-License-Identifier: MIT
/* Connecting to a Unix socket, and binding one that no server is using. */
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "zsram/protocol.h"
#include "zsram/thread.h"

#define LOCK_TIMEOUT_MS 1000

static int socket_for(const char *path, struct sockaddr_un *address)
{
	int fd;

	*address = (struct sockaddr_un){ .sun_family = AF_UNIX };
	if (strlen(path) >= sizeof(address->sun_path))
		return -ENAMETOOLONG;
	memcpy(address->sun_path, path, strlen(path));
	fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
	return fd < 0 ? negative_errno(errno) : fd;
}

static int close_for_errno(int fd)
{
	int err = negative_errno(errno);

	close(fd);
	return err;
}

int socket_connect(const char *path)
{
	struct sockaddr_un address;
	int fd = socket_for(path, &address);

	if (fd >= 0 &&
	    connect(fd, (struct sockaddr *)&address, sizeof(address)) < 0)
		return close_for_errno(fd);
	return fd;
}

bool socket_is_live(const char *path)
{
	int fd = socket_connect(path);

	if (fd >= 0)
		close(fd);
	return fd >= 0 || fd == -EAGAIN || fd == -EACCES || fd == -EPROTOTYPE;
}

void remove_stale_socket(const char *path)
{
	struct stat status;

	if (lstat(path, &status) == 0 && S_ISSOCK(status.st_mode) &&
	    !socket_is_live(path))
		unlink(path);
}

/* Keeps two servers from finding one socket stale at the same time. */
static int lock_directory(const char *path)
{
	char copy[PATH_MAX];
	int fd;

	snprintf(copy, sizeof(copy), "%s", path);
	fd = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	for (int ms = 0; fd >= 0 && ms < LOCK_TIMEOUT_MS &&
			 flock(fd, LOCK_EX | LOCK_NB) < 0;
	     ms++)
		sleep_ms(1);
	return fd;
}

static int take(const char *path)
{
	struct sockaddr_un address;
	struct stat status;
	int fd;

	if (lstat(path, &status) == 0) {
		if (!S_ISSOCK(status.st_mode))
			return -ENOTSOCK;
		if (socket_is_live(path))
			return -EADDRINUSE;
		unlink(path);
	}
	/* The mode is set before the name exists. */
	fd = socket_for(path, &address);
	if (fd >= 0 &&
	    (fchmod(fd, 0600) < 0 ||
	     bind(fd, (struct sockaddr *)&address, sizeof(address)) < 0 ||
	     listen(fd, SOMAXCONN) < 0))
		return close_for_errno(fd);
	return fd;
}

int socket_listen(const char *path, struct error *error)
{
	int directory = lock_directory(path), fd = take(path);

	if (directory >= 0)
		close(directory);
	if (fd < 0)
		error_format(
			error, "control socket %s: %s", path,
			fd == -EADDRINUSE ?
				"it is in use by a running server; choose another name= or control=" :
			fd == -ENOTSOCK ?
				"a file that is not a socket is in the way" :
			fd == -ENAMETOOLONG ?
				"the path is too long; the limit is 107 bytes" :
				strerror(-fd));
	return fd;
}
