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

/* Read a file, cut to fit and less its last newline. Returns 0 or -errno. */
int read_text(char *text, size_t size, const char *path_format, ...)
	PRINTF_LIKE(3, 4);
int write_text(const char *text, const char *path_format, ...)
	PRINTF_LIKE(2, 3);

/* The number that a file starts with, or 0. */
uint64_t number_in(const char *path);

/* The number after `key` at the start of a line, or 0. */
uint64_t number_after(const char *text, const char *key);

/* Returns 0, or -errno if the result does not fit. Links are not followed. */
int absolute_path(char *out, size_t size, const char *path);

/*
 * What follows `directory` in `path`: "" if they are the same, and NULL if
 * `path` is elsewhere. Both are absolute, with no needless '/'.
 */
const char *path_below(const char *path, const char *directory);

/*
 * The status of the file at an absolute path, or of its directory if there is
 * no such file yet. Returns false if there is neither.
 */
struct stat;
bool stat_place(const char *path, struct stat *status, char place[PATH_MAX]);

/* Is the file on tmpfs or ramfs, or would it be if it were made? */
bool is_file_in_ram(const char *path);

/* Does it open with a scheme, as nbd://host does? */
bool is_uri(const char *text);

/*
 * Bind an abstract socket named after `kind` and `id`. The kernel frees the
 * name when the process ends, even by a crash. Returns a descriptor, or
 * -EADDRINUSE while another process holds the name.
 */
int liveness_socket_open(const char *kind, uint64_t id);

#endif
