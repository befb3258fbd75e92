/* SPDX-License-Identifier: MIT */
/* Whole reads and writes, and the kernel's small text files. */
#ifndef ZSRAM_FILE_H
#define ZSRAM_FILE_H

#include <limits.h>
#include <sys/types.h>

#include "zsram/util.h"

/* Returns the bytes read, fewer only at the end of the file, or -errno. */
ssize_t read_at(int fd, void *data, size_t size, uint64_t offset);
int write_at(int fd, const void *data, size_t size, uint64_t offset);

/*
 * Read a file into `text`, truncated to fit and without its final newline.
 * Returns 0 or -errno.
 */
int read_text(char *text, size_t size, const char *path_format, ...)
	PRINTF_LIKE(3, 4);
int write_text(const char *text, const char *path_format, ...)
	PRINTF_LIKE(2, 3);

/* The number that a file starts with, or 0. */
uint64_t number_in(const char *path);

/*
 * Read an open file from its start, and call `visit` for each line, without its
 * newline. It allocates nothing; a line may have up to 4 KiB.
 */
void each_line_of(int fd, void (*visit)(const char *line, void *arg),
		  void *arg);

/* The number after `key` at the start of a line, or 0. */
uint64_t number_after(const char *text, const char *key);

/*
 * Prefix a relative path with the working directory. Symbolic links are not
 * resolved. Returns 0 or -errno.
 */
int absolute_path(char *out, size_t size, const char *path);

/*
 * What follows `directory` in `path`: "" if they are the same, and NULL if
 * `path` is elsewhere. Both are absolute, with no needless '/'.
 */
const char *path_below(const char *path, const char *directory);

/*
 * stat() an absolute path, or its directory if the file does not exist yet.
 * `place` gets the path that was used. Returns false if neither exists.
 */
struct stat;
bool stat_place(const char *path, struct stat *status, char place[PATH_MAX]);

/* Is the file on tmpfs or ramfs, or would it be if it were made? */
bool is_file_in_ram(const char *path);

/* Does the text start with a URI scheme, as nbd://host does? */
bool is_uri(const char *text);

/*
 * Bind an abstract socket named after `kind` and `id`. The kernel frees the
 * name when the process ends, even by a crash. Returns a descriptor, or
 * -EADDRINUSE while another process holds the name.
 */
int liveness_socket_open(const char *kind, uint64_t id);

#endif
