// SPDX-License-Identifier: MIT
#include "zsram/file.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <linux/magic.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <sys/vfs.h>
#include <unistd.h>

ssize_t read_at(int fd, void *data, size_t size, uint64_t offset)
{
	size_t done = 0;

	while (done < size) {
		ssize_t got = pread(fd, (char *)data + done, size - done,
				    (off_t)(offset + done));

		if (got == 0)
			break;
		if (got < 0 && errno != EINTR)
			return -errno;
		done += MAX(got, 0);
	}
	return (ssize_t)done;
}

int write_at(int fd, const void *data, size_t size, uint64_t offset)
{
	for (size_t done = 0; done < size;) {
		ssize_t put = pwrite(fd, (const char *)data + done, size - done,
				     (off_t)(offset + done));

		if (put == 0)
			return -ENOSPC;
		if (put < 0 && errno != EINTR)
			return -errno;
		done += MAX(put, 0);
	}
	return 0;
}

static PRINTF_LIKE(2, 0) int open_path(int flags, const char *format,
				       va_list args)
{
	char path[PATH_MAX];
	int fd;

	vsnprintf(path, sizeof(path), format, args);
	fd = open(path, flags | O_CLOEXEC);
	return fd < 0 ? -errno : fd;
}

int read_text(char *text, size_t size, const char *path_format, ...)
{
	va_list args;
	ssize_t got;
	int fd;

	text[0] = '\0';
	va_start(args, path_format);
	fd = open_path(O_RDONLY, path_format, args);
	va_end(args);
	if (fd < 0)
		return fd;
	got = read_at(fd, text, size - 1, 0);
	close(fd);
	if (got < 0)
		return (int)got;
	text[got - (got && text[got - 1] == '\n')] = '\0';
	return 0;
}

int write_text(const char *text, const char *path_format, ...)
{
	va_list args;
	int fd, err;

	va_start(args, path_format);
	fd = open_path(O_WRONLY, path_format, args);
	va_end(args);
	if (fd < 0)
		return fd;
	err = write(fd, text, strlen(text)) < 0 ? -errno : 0;
	close(fd);
	return err;
}

uint64_t number_in(const char *path)
{
	char text[32];

	read_text(text, sizeof(text), "%s", path);
	return strtoull(text, NULL, 10);
}

void each_line_of(int fd, void (*visit)(const char *line, void *arg), void *arg)
{
	char window[4096], *line, *end;
	size_t kept = 0;
	off_t offset = 0;
	ssize_t got;

	while ((got = pread(fd, window + kept, sizeof(window) - 1 - kept,
			    offset)) > 0) {
		offset += got;
		window[kept + got] = '\0';
		for (line = window; (end = strchr(line, '\n'));
		     line = end + 1) {
			*end = '\0';
			visit(line, arg);
		}
		kept = strlen(line);
		memmove(window, line, kept);
	}
}

uint64_t number_after(const char *text, const char *key)
{
	for (const char *at = text; (at = strstr(at, key)); at++)
		if (at == text || at[-1] == '\n')
			return strtoull(at + strlen(key), NULL, 10);
	return 0;
}

int absolute_path(char *out, size_t size, const char *path)
{
	char here[PATH_MAX] = "";
	bool relative = path[0] != '/';

	if (relative && !getcwd(here, sizeof(here)))
		return -errno;
	if ((size_t)snprintf(out, size, "%s%s%s", here,
			     relative && here[1] ? "/" : "", path) >= size)
		return -ENAMETOOLONG;
	return 0;
}

const char *path_below(const char *path, const char *directory)
{
	size_t length = strcmp(directory, "/") ? strlen(directory) : 0;

	if (strncmp(path, directory, length) != 0)
		return NULL;
	if (path[length] == '/')
		return path + length + 1;
	return path[length] ? NULL : path + length;
}

bool stat_place(const char *path, struct stat *status, char place[PATH_MAX])
{
	char copy[PATH_MAX];

	snprintf(copy, sizeof(copy), "%s", path);
	snprintf(place, PATH_MAX, "%s",
		 access(path, F_OK) == 0 ? path : dirname(copy));
	return stat(place, status) == 0;
}

bool is_file_in_ram(const char *path)
{
	char place[PATH_MAX];
	struct statfs system;
	struct stat status;

	return *path == '/' && stat_place(path, &status, place) &&
	       !S_ISBLK(status.st_mode) && statfs(place, &system) == 0 &&
	       (system.f_type == TMPFS_MAGIC ||
		(uint32_t)system.f_type == RAMFS_MAGIC);
}

bool is_uri(const char *text)
{
	size_t scheme = strspn(text, "abcdefghijklmnopqrstuvwxyz+");

	return scheme && !strncmp(text + scheme, "://", 3);
}

int liveness_socket_open(const char *kind, uint64_t id)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0), err;

	if (fd < 0)
		return -errno;
	snprintf(address.sun_path + 1, sizeof(address.sun_path) - 1,
		 "zsram-%s-%016jx", kind, (uintmax_t)id);
	if (bind(fd, (struct sockaddr *)&address, sizeof(address)) == 0)
		return fd;
	err = -errno;
	close(fd);
	return err;
}
