// SPDX-License-Identifier: MIT
/* A snapshot's reader. Writers keep old entries for it in cursor_change(). */
#include "zsram/snapshot.h"

#include "internal.h"

/* Writers stop waiting for a snapshot that has not advanced for this long. */
#define STALLED_NS (60 * NS_PER_SECOND)

int snapshot_begin(struct session *session)
{
	struct store *store = session->store;
	struct snapshot *snapshot = &store->snapshot;

	lock(&snapshot->lock);
	if (index_init(&snapshot->kept, store->source, store_blocks(store))) {
		unlock(&snapshot->lock);
		return -ENOMEM;
	}
	snapshot->failed = false;
	snapshot->last_read_ns = monotonic_ns();

	/* The instant falls between requests, or inside one that is waiting. */
	sessions_lock_all(store);
	store->snapshot_from = 0;
	sessions_unlock_all(store);
	return 0;
}

uint64_t snapshot_next_leaf(struct session *session, uint64_t from)
{
	struct store *store = session->store;
	/* In this order: a leaf's entries are kept before the leaf goes. */
	uint64_t live = index_next_leaf(&store->index, from, NO_LEAF);
	uint64_t kept = index_next_leaf(&store->snapshot.kept, from, live);

	store->snapshot.last_read_ns = monotonic_ns();
	return MIN(live, kept);
}

static void release_kept(struct store *store, struct entry *kept)
{
	if (kept->kind == ENTRY_HOT) {
		entry_release(store, *kept);
		store->snapshot.kept_objects--;
	} else if (kept->kind == ENTRY_COLD) {
		group_unpin(store, entry_group(kept));
		store->snapshot.kept_pins--;
	}
	*kept = (struct entry){ 0 };
}

struct entry snapshot_read(struct session *session, uint64_t block,
			   char object[BLOCK_BYTES])
{
	struct store *store = session->store;
	struct zs_mapping mapping;
	struct entry entry, *kept;
	struct cursor cursor;
	struct leaf *leaf;

	session_begin(session);
	cursor_open(&cursor, store, block);
	store->snapshot_from = block + 1;
	leaf = index_leaf(&store->snapshot.kept, block / LEAF_BLOCKS);
	kept = leaf ? &leaf->entries[block % LEAF_BLOCKS] : NULL;
	if (kept && !kept->copied)
		kept = NULL;
	entry = kept ? *kept : cursor_get(&cursor);
	if (entry.kind == ENTRY_HOT) {
		memcpy(object,
		       zs_map(store->pool, entry.hot.handle, ZS_MAP_READ,
			      &mapping),
		       entry.hot.size);
		zs_unmap(&mapping);
	} else if (entry.kind == ENTRY_COLD) {
		group_pin(entry_group(&entry));
	}
	cursor_close(&cursor);

	if (kept)
		release_kept(store, kept);
	session_end(session);
	if (kept)
		notify_changed(store, 0);
	return entry;
}

int snapshot_end(struct session *session)
{
	struct store *store = session->store;
	struct snapshot *snapshot = &store->snapshot;
	int err;

	/* Writers use the snapshot under a stripe's lock: wait for the last. */
	store->snapshot_from = UINT64_MAX;
	for (size_t i = 0; i < STRIPES; i++) {
		lock(&store->stripes[i].lock);
		unlock(&store->stripes[i].lock);
	}
	index_for_each_leaf(number, &snapshot->kept) {
		struct leaf *leaf = index_leaf(&snapshot->kept, number);

		session_begin(session);
		for (size_t i = 0; i < LEAF_BLOCKS; i++)
			release_kept(store, &leaf->entries[i]);
		session_end(session);
	}
	index_destroy(&snapshot->kept);
	err = snapshot->failed ? -ENOMEM : 0;
	unlock(&snapshot->lock);
	notify_changed(store, 0);
	return err;
}

bool snapshot_will_free_memory(const struct store *store)
{
	const struct snapshot *snapshot = &store->snapshot;

	return (snapshot->kept_objects || snapshot->kept_pins) &&
	       monotonic_ns() < snapshot->last_read_ns + STALLED_NS;
}
