/* SPDX-License-Identifier: MIT */
/*
 * A write that timed out may still complete, and would overwrite newer data in
 * its units. So they stay allocated until the server closes that connection,
 * which it does only after finishing its requests.
 */
#ifndef BACKING_QUARANTINE_H
#define BACKING_QUARANTINE_H

#include "extents.h"

/* Initialise to zero. Only the thread that writes back uses it. */
struct quarantine {
	struct timed_out_write {
		int socket;
		uint64_t first;
		size_t units;
	} writes[16];
	size_t count;
};

/*
 * Takes ownership of the socket. If it is -1, or the table is full, the units
 * are never freed.
 */
void quarantine_add(struct quarantine *quarantine, int socket, uint64_t first,
		    size_t units);

/* Free the units of each write whose connection has closed. Never waits. */
void quarantine_reap(struct quarantine *quarantine, struct extents *extents);
void quarantine_destroy(struct quarantine *quarantine);

#endif
