/* SPDX-License-Identifier: MIT */
/* The server's end of the control socket. protocol.h describes what is said. */
#ifndef ZSRAM_CONTROL_H
#define ZSRAM_CONTROL_H

#include "zsram/settings.h"

#define CONTROL_MAX_CLIENTS 32

struct control;
struct device;

/*
 * Takes the `listener` of an earlier server. For -1, it binds the socket, and
 * fills in `name` and `control` if they are empty.
 */
int control_open(struct settings *settings, int listener,
		 struct control **control, struct error *error);
int control_start(struct control *control, struct device *device,
		  struct error *error);

/* Cancels running commands. The socket stays bound until control_close(). */
void control_stop(struct control *control);
void control_close(struct control *control);

#endif
