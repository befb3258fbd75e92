// SPDX-License-Identifier: MIT
/* A snapshot's reader. Writers keep old entries for it in cursor_change(). */
#include "zsram/snapshot.h"

#include "request.h"
#include "zsram/thread.h"

/* Writers stop waiting for a snapshot that has not advanced for this long. */
#define STALLED_NS (60 * NS_PER_SECOND)

/* Enough for a client that has just hung up to end its view. */
#define VIEW_WAIT_NS (200 * NS_PER_MS)

/* Call with snapshot.lock held. Drops it on failure. */
static int begin_locked(struct store *store)
{
	struct snapshot *snapshot = &store->snapshot;

	if (index_init(&snapshot->kept, store->source, store_blocks(store))) {
		unlock(&snapshot->lock);
		return -ENOMEM;
	}
	snapshot->failed = false;
	snapshot->last_read_ns = monotonic_ns();

	/*
	 * With every session locked, each request has finished or is waiting
	 * between blocks. This is the instant that the snapshot shows.
	 */
	sessions_lock_all(store);
	store->snapshot_from = 0;
	sessions_unlock_all(store);
	return 0;
}

int snapshot_begin(struct session *session)
{
	lock(&session->store->snapshot.lock);
	return begin_locked(session->store);
}

int snapshot_begin_view(struct session *session)
{
	struct snapshot *snapshot = &session->store->snapshot;
	uint64_t deadline = monotonic_ns() + VIEW_WAIT_NS;
	int err;

	while (pthread_mutex_trylock(&snapshot->lock)) {
		if (monotonic_ns() > deadline)
			return -EBUSY;
		sleep_ms(1);
	}
	err = begin_locked(session->store);
	if (!err)
		snapshot->is_view = true;
	return err;
}

uint64_t snapshot_next_leaf(struct session *session, uint64_t from)
{
	struct store *store = session->store;
	/*
	 * Search the live index first: a writer saves a leaf's entries in
	 * `kept` before it frees the leaf, so one of the searches sees it.
	 */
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

/* Under the block's lock. NULL if the block has not changed. */
static struct entry *find_kept(struct store *store, uint64_t block)
{
	struct leaf *leaf =
		index_leaf(&store->snapshot.kept, block / LEAF_BLOCKS);
	struct entry *kept = leaf ? &leaf->entries[block % LEAF_BLOCKS] : NULL;

	return kept && kept->copied ? kept : NULL;
}

struct entry snapshot_read(struct session *session, uint64_t block,
			   char object[BLOCK_BYTES])
{
	struct store *store = session->store;
	struct zs_mapping mapping;
	struct entry entry, *kept;
	struct cursor cursor;

	session_begin(session);
	cursor_open(&cursor, store, block);
	store->snapshot_from = block + 1;
	kept = find_kept(store, block);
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

static int read_view_block(struct session *session, uint64_t block)
{
	struct store *store = session->store;
	struct cursor cursor;
	int err;

	cursor_open(&cursor, store, block);
	if (store->snapshot.failed) {
		cursor_close(&cursor);
		return -ENOMEM;
	}
	cursor.entry = find_kept(store, block) ?: cursor.entry;
	err = cursor_read_and_close(&cursor, session, session->block);
	if (err)
		add_relaxed(&store->root->failed_reads, 1);
	return err;
}

int snapshot_read_view(struct session *session, void *data, uint64_t size,
		       uint64_t offset)
{
	struct span span;
	int err = 0;

	if (!validate_range(session->store, size, offset))
		return -EINVAL;
	session_begin(session);
	for (uint64_t done = 0; !err && done < size; done += span.size) {
		span = span_at(offset + done, size - done);
		err = read_view_block(session, span.block);
		memcpy((char *)data + done, session->block + span.start,
		       span.size);
	}
	session_end(session);
	return err;
}

static void release_kept_leaf(struct store *store, uint64_t number)
{
	struct leaf *leaf = index_leaf(&store->snapshot.kept, number);
	struct stripe *stripe = &store->stripes[number % STRIPES];

	lock(&stripe->lock);
	for (size_t i = 0; i < LEAF_BLOCKS; i++)
		release_kept(store, &leaf->entries[i]);
	unlock(&stripe->lock);
}

bool snapshot_abandon_view(struct store *store)
{
	struct snapshot *snapshot = &store->snapshot;
	bool frees = snapshot->kept_objects || snapshot->kept_pins;

	lock(&snapshot->view_lock);
	frees &= snapshot->is_view;
	if (frees) {
		snapshot->failed = true;
		index_for_each_leaf(number, &snapshot->kept)
			release_kept_leaf(store, number);
	}
	unlock(&snapshot->view_lock);
	if (frees)
		notify_changed(store, 0);
	return frees;
}

int snapshot_end(struct session *session)
{
	struct store *store = session->store;
	struct snapshot *snapshot = &store->snapshot;
	int err;

	lock(&snapshot->view_lock);
	snapshot->is_view = false;
	unlock(&snapshot->view_lock);

	/*
	 * Writers use the snapshot only under a stripe's lock, so taking each
	 * lock once waits for all of them.
	 */
	store->snapshot_from = UINT64_MAX;
	for (size_t i = 0; i < STRIPES; i++) {
		lock(&store->stripes[i].lock);
		unlock(&store->stripes[i].lock);
	}
	index_for_each_leaf(number, &snapshot->kept) {
		session_begin(session);
		release_kept_leaf(store, number);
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
	       !snapshot->is_view &&
	       monotonic_ns() < snapshot->last_read_ns + STALLED_NS;
}
