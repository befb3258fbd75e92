/* SPDX-License-Identifier: MIT */
/*
 * A write that timed out may still complete, and would overwrite newer data in
 * its units. So they stay allocated until the server closes that connection,
 * which it does only after finishing its requests.
 *
 * The same goes for a write that was in flight when its sender died. The
 * successor has no connection to watch, so it waits for a fixed time instead.
 */
#ifndef BACKING_QUARANTINE_H
#define BACKING_QUARANTINE_H

#include "extents.h"
#include "zsram/adopt.h"

/*
 * Initialise to zero, but for `record`, which has each slot's units. Only the
 * thread that writes back uses it.
 */
struct quarantine {
	struct backing_record *record;
	struct quarantine_slot {
		bool has_socket;
		int socket;
		uint64_t ends_at; /* for a slot with no socket */
	} slots[QUARANTINE_SLOTS];
};

/* Call these around a write to a server. */
void quarantine_begin_write(struct quarantine *quarantine, uint64_t first,
			    size_t units);
void quarantine_end_write(struct quarantine *quarantine);

/*
 * Keep the units of the write in flight. Takes ownership of the socket, which
 * may be -1. If the table is full, this process never frees the units.
 */
void quarantine_add(struct quarantine *quarantine, int socket);

/* Allocate the units that the last owner's writes may still reach. */
void quarantine_inherit(struct quarantine *quarantine, struct extents *extents);

/* Free the units of each write that can no longer complete. Never waits. */
void quarantine_reap(struct quarantine *quarantine, struct extents *extents);
void quarantine_destroy(struct quarantine *quarantine);

#endif
