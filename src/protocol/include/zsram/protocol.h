/* SPDX-License-Identifier: MIT */
/*
 * What a server and its tools agree on.
 *
 * On the control socket, a request is a line of words, in which \xNN stands for
 * a byte. The reply is lines of data, or "ok", or "error: " and a cause, which
 * starts with "usage: " if the request was at fault. A line of data that starts
 * with "warning: " tells of a success that the user should know more of. After
 * the request "framed", each reply ends with the line ".", and long work sends
 * "progress DONE TOTAL".
 */
#ifndef ZSRAM_PROTOCOL_H
#define ZSRAM_PROTOCOL_H

#include <limits.h>

#include "zsram/error.h"

#define CONTROL_MAX_LINE 8192
#define CONTROL_MAX_REPLY (48 * KIB)

/* The error of the request "covered" that means "nothing to write back". */
#define MIRROR_IS_NOT_LOADED                                                   \
	"the device is no mirror that 'zsramctl up' has filled"

/* The NBD export that is a snapshot. Every other name is the device itself. */
#define SNAPSHOT_EXPORT "zsram:snapshot"

/*
 * A server sends this to its supervisor when a live setting changes, and after
 * a takeover. SIGURG is ignored by default, so it is harmless if the pid has
 * been reused.
 */
#define SUPERVISOR_SIGNAL SIGURG

/* paths.c. A device's sockets are RUN_DIRECTORY/NAME plus a suffix. */
#define SYSTEM_RUN_DIRECTORY "/run/zsram"
#define CONTROL_SUFFIX ".ctl"
#define NBD_SUFFIX ".nbd"

/*
 * Suffixes to the control socket's path, for files that outlive a killed
 * server. The disk record has the attached disk's name and its disk_owner().
 * The mirror record lists what was last written back. takeover.h has the third.
 */
#define DISK_RECORD_SUFFIX ".disk"
#define MIRROR_RECORD_SUFFIX ".mirror"
#define TAKEOVER_RECORD_SUFFIX ".takeover"

/* Returned by value, so `.text` lasts until the end of the full expression. */
struct path {
	char text[PATH_MAX];
};
struct path with_suffix(const char *path, const char *suffix);
struct path run_path(const char *name, const char *suffix);

void run_directory(char path[PATH_MAX]);
int make_run_directory(char path[PATH_MAX], struct error *error);

bool has_takeover_record(const char *control);

/* The first zsramN that has no live socket, and no data that waits. */
void find_free_name(char *name, size_t size);
bool name_is_taken(const char *name);

/*
 * sockets.c. Returns a non-blocking socket or -errno. -EAGAIN means that the
 * server is alive, but its backlog is full.
 */
int socket_connect(const char *path);
bool socket_is_live(const char *path);
void remove_stale_socket(const char *path);

/* Returns a socket; -EADDRINUSE if a server is there. Replaces a stale one. */
int socket_listen(const char *path, struct error *error);

#endif
