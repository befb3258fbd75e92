/* SPDX-License-Identifier: MIT */
/*
 * A write that timed out may still land, and must then find no newer data in
 * its place. So its units stay allocated until the server closes the connection
 * that carried it, which a server does only when it is done with the requests.
 */
#ifndef BACKING_QUARANTINE_H
#define BACKING_QUARANTINE_H

#include "extents.h"

/* Zero it to start. Only the thread that writes uses it. */
struct quarantine {
	struct timed_out_write {
		int socket;
		uint64_t first;
		size_t units;
	} writes[16];
	size_t count;
};

/* Takes over the socket. If it is -1, or too many wait, the units are lost. */
void quarantine_add(struct quarantine *quarantine, int socket, uint64_t first,
		    size_t units);

/* Free the units of each write whose connection has closed. Never waits. */
void quarantine_reap(struct quarantine *quarantine, struct extents *extents);
void quarantine_destroy(struct quarantine *quarantine);

#endif
