/* SPDX-License-Identifier: MIT */
/*
 * A store that outlives its process. Given store_config.segment, an id from
 * segment_new_id(), store_create() keeps the data in that new segment. The
 * process that owns the store may then die at any instruction, and another one
 * takes it over:
 *
 *   store_create() ----------------------------.          .--> store_destroy()
 *                                              +-> owner -+--> store_detach()
 *   store_prepare() --> standby --> recover ---'          '--> death
 *
 * Every block whose write had returned reads back. A block that was being
 * written or trimmed has its old content or its new one.
 *
 * Neither an owner nor a standby may fork into the background.
 *
 * A process that does not link the store can inspect and remove the memory:
 * see zsram/segment.h.
 *
 * The segment is locked by SHM_LOCK, if the process has the right, which
 * segment_inspect() tells. mlockall() may be called at any time, but only with
 * MCL_ONFAULT, or it would allocate the whole segment. Pages under mlock cannot
 * be freed, so the store takes that lock off its range again when it has to.
 */
#ifndef ZSRAM_RECOVER_H
#define ZSRAM_RECOVER_H

#include "zsram/segment.h"
#include "zsram/store.h"

/* The version of all that the store keeps in a segment. */
#define STORE_LAYOUT 2

/*
 * Become a standby for the store in config.segment. This checks the layout,
 * attaches the segment and allocates what store_recover() needs. It changes
 * nothing in the segment or the backing store, so the owner may be alive, and
 * there may be several standbys.
 *
 * config.size may be larger than the store's, which then grows at the recovery.
 * The chain size must be the same, and config.backing must name the same place.
 *
 * Until store_recover(), the caller may open sessions, create a tiering without
 * starting it, map working memory and use the store_set_ functions. It may not
 * make requests, run passes, count, or call store_protect().
 *
 * Returns 0, an error of segment_attach() such as -EPROTO for an unknown
 * layout, -EBADMSG if the store's header is damaged, or -EINVAL if `config`
 * does not fit the store.
 */
int store_prepare(const struct store_config *config, struct store **store,
		  struct error *error);

struct recovery {
	uint64_t kept_blocks;
	uint64_t lost_blocks; /* by this recovery; reading one gives -EIO */
	bool was_detached;    /* the last owner called store_detach() */
};

/*
 * Make a standby the owner. If the last owner has neither detached nor ended,
 * this waits a second for it to end, and then gives -EBUSY and may be called
 * again. After any other error, only store_detach() may be called.
 *
 * The only new memory that it needs is page tables, as many as the last owner
 * gave up, and 32 KiB for each GiB in the backing store. The last owner's
 * reserve of free pages is kept for store_protect(), if that is called before
 * the first request.
 *
 * The store's counters, its clock and the backing store carry over. A backing
 * store that cannot be reached does not fail the recovery: it is tried again
 * when it is needed. A snapshot does not carry over, nor does anything that was
 * given to store_set_ functions, store_protect() or store_watch_freed().
 */
int store_recover(struct store *store, struct recovery *recovery,
		  struct error *error);

/*
 * Free this process's share of the store, and leave the segment and the backing
 * store to a successor. Every session must be closed. store_destroy() does the
 * same for a standby; for an owner it erases both.
 */
void store_detach(struct store *store);

/*
 * Memory for the user's counters, which it updates in place, a word at a time.
 * It starts as zeroes, is aligned to a page, and is resident only where it has
 * been touched. Nothing checks it, so it must not hold pointers or indexes.
 */
#define LASTING_COUNTERS_BYTES (32 * KIB)
void *store_lasting_counters(struct store *store);

#endif
