/* SPDX-License-Identifier: MIT */
/*
 * Workarounds for what nbdkit does not tell a plugin, and for its memory use.
 */
#ifndef PLUGIN_NBDKIT_H
#define PLUGIN_NBDKIT_H

#include <sys/socket.h>
#include <sys/types.h>

#include "zsram/device.h"

/* huge_pages.c. Call only while the process has one thread. */
void huge_pages_give_back(void);

/*
 * peer.c. Is it root or our own user, on this machine? If not, `who` names it.
 */
bool tcp_peer_is_owner(const struct sockaddr *peer, struct text *who);

/* listeners.c: where this process takes NBD connections. */
struct listeners {
	struct address address; /* of one of them */
	char path[108];		/* of the Unix socket, if there is one */
	ino_t inode;
};

void listeners_find(const char *control, struct listeners *found);

/* Our end of an open connection from `peer` to the Unix socket, or -1. */
int listeners_find_connection(const struct listeners *listeners, pid_t peer);

/* Remove the Unix socket, unless another file has taken its name. */
void listeners_remove_socket(const struct listeners *listeners);

#endif
