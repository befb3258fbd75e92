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

/* From a server to its supervisor: a live setting has changed. A process that
 * has since got the same id ignores it by default. */
#define SUPERVISOR_SIGNAL SIGURG

/* paths.c. A device's sockets are in the run directory, as its name and these.
 */
#define SYSTEM_RUN_DIRECTORY "/run/zsram"
#define CONTROL_SUFFIX ".ctl"
#define NBD_SUFFIX ".nbd"

/*
 * Files named as the control socket and these outlive a killed server. While
 * the kernel is attached, the first holds the disk's name and its disk_owner().
 * The second is a mirror's record.
 */
#define DISK_RECORD_SUFFIX ".disk"
#define MIRROR_RECORD_SUFFIX ".mirror"

/* A value, good to the end of the full expression. */
struct path {
	char text[PATH_MAX];
};
struct path with_suffix(const char *path, const char *suffix);
struct path run_path(const char *name, const char *suffix);

void run_directory(char path[PATH_MAX]);
int make_run_directory(char path[PATH_MAX], struct error *error);

/* The first zsramN that has no live socket. */
void find_free_name(char *name, size_t size);
bool name_is_taken(const char *name);

/* sockets.c. Returns a non-blocking socket; -EAGAIN: live, with a full queue.
 */
int socket_connect(const char *path);
bool socket_is_live(const char *path);
void remove_stale_socket(const char *path);

/* Returns a socket; -EADDRINUSE if a server is there. Replaces a stale one. */
int socket_listen(const char *path, struct error *error);

#endif
