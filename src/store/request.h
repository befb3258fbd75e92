/* SPDX-License-Identifier: MIT */
/* What reads and writes share. */
#ifndef STORE_REQUEST_H
#define STORE_REQUEST_H

#include "internal.h"

/* The part of one block that a request covers. */
struct span {
	uint64_t block;
	size_t start, size;
};

static inline struct span span_at(uint64_t offset, uint64_t left)
{
	size_t start = offset % BLOCK_BYTES;

	return (struct span){ offset / BLOCK_BYTES, start,
			      MIN(left, BLOCK_BYTES - start) };
}

/* Returns false, and counts invalid_io, if the range is outside the device. */
static inline bool validate_range(struct store *store, uint64_t size,
				  uint64_t offset)
{
	if (likely(size <= store->size && offset <= store->size - size))
		return true;
	add_relaxed(&store->root->invalid_io, 1);
	return false;
}

static inline void begin_request(struct session *session)
{
	session_begin(session);
	session->now = store_now(session->store);
}

/*
 * Read a cold block, dropping the cursor's lock meanwhile. Returns 0, -EIO, or
 * -EAGAIN if the entry changed while it was unlocked. `data` then has the old
 * content.
 */
int read_cold(struct cursor *cursor, struct session *session, void *data);

#endif
