/* SPDX-License-Identifier: MIT */
/*
 * A snapshot is the device's content at one instant, read in order while writes
 * go on. The first change to a block that has not been read yet keeps the old
 * entry, until it is read. A store has one snapshot at a time.
 *
 * A view is a snapshot that is read in any order, and so keeps each old entry
 * to its end. If a write runs out of room, those entries are freed, and the
 * view's reads fail from then on.
 *
 * Call these outside the session, all from one thread.
 */
#ifndef ZSRAM_SNAPSHOT_H
#define ZSRAM_SNAPSHOT_H

#include "zsram/entry.h"

/* Waits for an earlier snapshot to end. Returns 0 or -ENOMEM. */
int snapshot_begin(struct session *session);

/* The number of the first leaf from `from` on that had data, or NO_LEAF. */
uint64_t snapshot_next_leaf(struct session *session, uint64_t from);

/*
 * A block's entry as it was; blocks are read in rising order. A hot entry's
 * compressed bytes go to `object`. A cold entry's group is pinned for the
 * caller.
 */
struct entry snapshot_read(struct session *session, uint64_t block,
			   char object[BLOCK_BYTES]);

/*
 * Returns -ENOMEM if an old entry could not be kept. All that was read must
 * then be discarded.
 */
int snapshot_end(struct session *session);

/* Returns 0, -ENOMEM, or -EBUSY if an earlier snapshot does not end soon. */
int snapshot_begin_view(struct session *session);

/* As store_read(). Gives -ENOMEM once the view has failed. */
int snapshot_read_view(struct session *session, void *data, uint64_t size,
		       uint64_t offset);

/* Is a snapshot keeping old data, and still being read? Any thread may ask. */
bool snapshot_will_free_memory(const struct store *store);

#endif
