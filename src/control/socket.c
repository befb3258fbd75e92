// SPDX-License-Identifier: MIT
/* The directory of control sockets, and binding one that no server is using. */
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "zsram/control.h"
#include "zsram/thread.h"

#define LOCK_TIMEOUT_MS 1000

void run_directory(char path[PATH_MAX])
{
	const char *own = getenv("ZSRAM_RUNTIME_DIR"),
		   *xdg = getenv("XDG_RUNTIME_DIR");

	if (own && *own == '/')
		snprintf(path, PATH_MAX, "%s", own);
	else if (!geteuid())
		snprintf(path, PATH_MAX, SYSTEM_RUN_DIRECTORY);
	else if (xdg && *xdg == '/')
		snprintf(path, PATH_MAX, "%s/zsram", xdg);
	else
		snprintf(path, PATH_MAX, "/tmp/zsram-%u", geteuid());
}

/* Anyone may list root's directory, so zsramctl can tell them to use sudo. */
int make_run_directory(char path[PATH_MAX], struct error *error)
{
	struct stat status;

	run_directory(path);
	if ((mkdir(path, geteuid() ? 0700 : 0755) < 0 && errno != EEXIST) ||
	    lstat(path, &status) < 0)
		return fail(
			error, errno,
			"cannot make %s for the control socket: %m; name another place with control=PATH",
			path);
	if (status.st_uid != geteuid())
		return fail(
			error, EPERM,
			"%s belongs to another user; name a place for the control socket with control=PATH",
			path);
	return 0;
}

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
