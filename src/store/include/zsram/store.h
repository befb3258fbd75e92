/* SPDX-License-Identifier: MIT */
/*
 * The store: a device's worth of bytes, kept compressed in a zsmalloc pool.
 * Errors are negative errno values. Each block is changed wholly or not at all.
 *
 * This header serves requests. The others serve tiering, saves and takeovers.
 */
#ifndef ZSRAM_STORE_H
#define ZSRAM_STORE_H

#include "zsram/codec.h"
#include "zsram/counters.h"
#include "zsram/error.h"
#include "zsram/pages.h"
#include "zsram/zsmalloc.h"

#define STORE_MAX_SIZE (16 * TIB)

struct backing;
struct store;
struct session; /* one thread's codec state, buffers and cache */

struct store_config {
	uint64_t size; /* a multiple of BLOCK_BYTES */
	unsigned int chain_size;
	const char *backing;   /* or NULL */
	bool skips_encryption; /* of the backing store */
	struct page_guard guard;
	uint64_t segment; /* see recover.h; 0 for private memory */
};

/* A new store compresses with lz4, and has no limit. */
int store_create(const struct store_config *config, struct store **store,
		 struct error *error);

/* Every session must be closed. */
void store_destroy(struct store *store);

void store_set_codec(struct store *store, struct codec_choice choice);

uint64_t store_blocks(const struct store *store);
unsigned int store_chain_size(const struct store *store);
struct zs_pool *store_pool(struct store *store);
struct page_source *store_page_source(struct store *store);
struct backing *store_backing(struct store *store); /* or NULL */

/* Fills the counters that are the store's, and leaves the others. */
void store_count(struct store *store, struct counters *counters);
const char *store_backing_state(struct store *store);

/*
 * Make everything that requests need resident, permanently. `ram` is the
 * machine's RAM in bytes.
 */
void store_protect(struct store *store, uint64_t ram);

/* Drop all data and zero the counters. */
void store_reset(struct store *store);

/* Returns NULL, or an invariant that is broken. Requests wait meanwhile. */
const char *store_check(struct store *store);

/*
 * A budget is the size, in pages, up to which one class of caller may grow the
 * pool.
 */
enum budget {
	BUDGET_PROMOTE, /* a read that makes a block hot; reclaim starts here */
	BUDGET_WRITE,	/* a client's write */
	BUDGET_LIMIT,	/* mem-limit itself: passes, restores, partial trims */
	BUDGET_THROTTLE, /* writes above it wait for reclaim, but never fail */
	BUDGET_HALF_MARGIN, /* this and the next two: see exemption */
	BUDGET_MARGIN,
	BUDGET_UNLIMITED,
	BUDGET_SPARE, /* below it RAM is not scarce: groups may be promoted */
	BUDGETS,
};

#define NO_BUDGET UINT64_MAX

/*
 * These take bytes, and 0 means no limit or no throttle. store_set_limit() sets
 * every budget that derives from mem-limit. Ordinary writes leave
 * `kept_for_exempt` bytes of the limit to exempt blocks.
 */
void store_set_limit(struct store *store, uint64_t bytes,
		     uint64_t kept_for_exempt);
void store_set_throttle(struct store *store, uint64_t bytes);
void store_set_spare(struct store *store, uint64_t bytes);
uint64_t store_budget(const struct store *store, enum budget budget);

/* Why a caller needs room. These are bits, so that they can be combined. */
enum shortage {
	SHORTAGE_LIMIT = 1 << 0,    /* an allocation would exceed its budget */
	SHORTAGE_MEMORY = 1 << 1,   /* the machine has refused a page */
	SHORTAGE_THROTTLE = 1 << 2, /* the pool is over BUDGET_THROTTLE */
};

/* Callbacks into tiering. No stripe is locked during them. */
struct store_hooks {
	/* Blocks have changed, `stored` of them by a write. Must not block. */
	void (*changed)(void *arg, uint64_t stored);
	/* Wait until there may be room. False if no more can be made. */
	bool (*wait_for_room)(void *arg, enum shortage shortage);
	void *arg;
};

/* Call with no request in progress. Without hooks, nothing makes room. */
void store_set_hooks(struct store *store, struct store_hooks hooks);

/* Requests. A session serves one at a time; sessions run in parallel. */
int session_open(struct store *store, struct session **session);
void session_close(struct session *session);
struct store *session_store(const struct session *session);

/*
 * Called before a write of a whole block fails with ENOSPC. It returns a larger
 * budget to retry with, or BUDGET_WRITE to let the write fail. It may read
 * through the session.
 */
typedef enum budget exemption(struct session *session, uint64_t block,
			      const char *data);
void session_set_exemption(struct session *session, exemption *exempt);

/* These return 0, -EINVAL outside the device, -EIO, or -ENOSPC. */
int store_read(struct session *session, void *data, uint64_t size,
	       uint64_t offset);
int store_write(struct session *session, const void *data, uint64_t size,
		uint64_t offset);

/* The range reads as zeroes afterwards, and its whole blocks take no memory. */
int store_trim(struct session *session, uint64_t size, uint64_t offset);

/* Read one block with no session, and without it counting as a use. */
int store_peek(struct store *store, uint64_t block, void *data);

enum extent_kind {
	EXTENT_HOLE,
	EXTENT_ZERO,
	EXTENT_DATA,
};

/* Returns the length of the run of one kind at `offset`, at most `size`. */
uint64_t store_extent(struct store *store, uint64_t size, uint64_t offset,
		      enum extent_kind *kind);

/*
 * The BPF program sets a block's bit in `bitmap` when the kernel frees that
 * swap slot. The store clears the bit and drops the block when it next locks
 * the block. The bitmap is given once, and must last as long as the store is in
 * use.
 */
void store_watch_freed(struct store *store, _Atomic uint64_t *bitmap,
		       uint64_t blocks);

/* Drop the freed blocks of bitmap[word] now. */
void store_drop_freed(struct store *store, uint64_t word);

#endif
