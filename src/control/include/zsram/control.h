/* SPDX-License-Identifier: MIT */
/*
 * The control socket. A request is a line of words, in which \xNN stands for a
 * byte. The reply is lines of data, or "ok", or "error: " and a cause, which
 * starts with "usage: " if the request was at fault. A line of data that starts
 * with "warning: " tells of a success that the user should know more of. After
 * the request "framed", each reply ends with the line ".", and long work sends
 * "progress DONE TOTAL".
 */
#ifndef ZSRAM_CONTROL_H
#define ZSRAM_CONTROL_H

#include "zsram/settings.h"

#define CONTROL_MAX_LINE 8192
#define CONTROL_MAX_REPLY (48 * KIB)
#define CONTROL_MAX_CLIENTS 32
#define CONTROL_SUFFIX ".ctl"
#define SYSTEM_RUN_DIRECTORY "/run/zsram"

struct control;
struct device;

/* Binds the socket. Fills in `name` and `control` if they are empty. */
int control_open(struct settings *settings, struct control **control,
		 struct error *error);
int control_start(struct control *control, struct device *device,
		  struct error *error);

/* Long work in progress is cancelled. The socket stays ours until the close. */
void control_stop(struct control *control);
void control_close(struct control *control);

/* socket.c, which zsramctl shares. */
void run_directory(char path[PATH_MAX]);
int make_run_directory(char path[PATH_MAX], struct error *error);

/*
 * Returns a non-blocking socket; -EAGAIN means a live server with a full queue.
 */
int socket_connect(const char *path);
bool socket_is_live(const char *path);

/* Returns a socket; -EADDRINUSE if a server is there. Replaces a stale one. */
int socket_listen(const char *path, struct error *error);

#endif
