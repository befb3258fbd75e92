/* SPDX-License-Identifier: MIT */
/* What nbdkit does not tell a plugin, or does that a swap server cannot have.
 */
#ifndef PLUGIN_NBDKIT_H
#define PLUGIN_NBDKIT_H

#include <sys/socket.h>
#include <sys/types.h>

#include "zsram/device.h"

/* huge_pages.c. Only while the process has one thread. */
void huge_pages_give_back(void);

/* peer.c */
bool address_is_loopback(const struct sockaddr *address);

/* Is it root or our own user, on this machine? `who` names it if not. */
bool tcp_peer_is_owner(const struct sockaddr *peer, struct text *who);

/* listeners.c: where this process takes NBD connections. */
struct listeners {
	struct address address; /* of one of them */
	char path[108];		/* of the Unix socket, if there is one */
	ino_t inode;
};

void listeners_find(const char *control, struct listeners *found);

/* Unless another file has taken its name. */
void listeners_remove_socket(const struct listeners *listeners);

#endif
