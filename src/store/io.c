// SPDX-License-Identifier: MIT
/*
 * Writes, trims and extents. Like read.c, it calls no malloc() and takes no
 * lock that the whole store shares. A whole block is compressed before its lock
 * is taken, and the old data is freed after the lock is dropped.
 */
#include "request.h"

static int write_block(struct session *session, uint64_t block,
		       const void *data, enum budget budget)
{
	struct store *store = session->store;
	struct cursor cursor;
	struct entry entry;
	int err;

	index_prefetch(&store->index, block);
	err = entry_encode(session, data, budget, &entry);
	if (unlikely(err))
		return err;
	err = cursor_create(&cursor, store, block);
	if (likely(!err)) {
		entry = cursor_change(&cursor, entry);
		cursor_close(&cursor);
	}
	entry_release(store, entry);
	return err;
}

/*
 * Read, modify and write part of a block, under its lock. If `data` is NULL the
 * part is zeroed, and may use the headroom below mem-limit.
 */
static int patch_block(struct session *session, struct span span,
		       const void *data)
{
	struct store *store = session->store;
	enum budget budget = data ? BUDGET_WRITE : BUDGET_LIMIT;
	struct entry entry, old = { 0 };
	struct cursor cursor;
	int err = 0;

	if (data)
		err = cursor_create(&cursor, store, span.block);
	else
		cursor_open(&cursor, store, span.block);
	if (err)
		return err;
	entry = cursor_get(&cursor);
	if (!data && entry.kind == ENTRY_EMPTY)
		goto unlock;

	err = entry.kind == ENTRY_COLD ?
		      read_cold(&cursor, session, session->block) :
		      entry_decode(session, &entry, session->block);
	if (err)
		goto unlock;
	if (data)
		memcpy(session->block + span.start, data, span.size);
	else
		memset(session->block + span.start, 0, span.size);

	err = entry_encode(session, session->block, budget, &entry);
	if (err)
		goto unlock;
	if (!data && entry.kind == ENTRY_SAME && !entry.word)
		entry = (struct entry){ 0 };
	old = cursor_change(&cursor, entry);
unlock:
	cursor_close(&cursor);
	entry_release(store, old);
	return err;
}

static int write_if_exempt(struct session *session, struct span span,
			   const void *data)
{
	enum budget budget = BUDGET_WRITE;

	if (session->exempt && span.size == BLOCK_BYTES) {
		session_end(session);
		budget = session->exempt(session, span.block, data);
		session_begin(session);
	}
	return budget == BUDGET_WRITE ?
		       -ENOSPC :
		       write_block(session, span.block, data, budget);
}

static int change_block(struct session *session, struct span span,
			const void *data)
{
	/* Try once more after reclaim gives up: a trim may have made room. */
	for (bool has_waited = false, is_last_try = false;;) {
		int err = span.size == BLOCK_BYTES ?
				  write_block(session, span.block, data,
					      BUDGET_WRITE) :
				  patch_block(session, span, data);

		/*
		 * Clear reclaim's "exhausted" state now, or a later block of
		 * this request would fail without waiting.
		 */
		if (unlikely(has_waited) && !err)
			notify_changed(session->store, 0);
		if (likely(!err) || err == -EIO)
			return err;
		if (err == -EAGAIN)
			continue;
		if (is_last_try && !write_if_exempt(session, span, data))
			return 0;
		if (is_last_try && !snapshot_abandon_view(session->store))
			return -ENOSPC;
		is_last_try = !session_wait_for_room(session, shortage_of(err));
		has_waited = true;
	}
}

static int end_change(struct session *session, int err, bool changed,
		      uint64_t stored)
{
	session_end(session);
	if (changed)
		notify_changed(session->store, stored);
	if (unlikely(err))
		add_relaxed(&session->store->root->failed_writes, 1);
	return err;
}

static bool is_throttled(struct store *store)
{
	return zs_total_pages(store->pool) >
	       load_relaxed(&store->budgets[BUDGET_THROTTLE]);
}

int store_write(struct session *session, const void *data, uint64_t size,
		uint64_t offset)
{
	uint64_t stored = 0;
	struct span span;
	int err = 0;

	if (!validate_range(session->store, size, offset))
		return -EINVAL;

	begin_request(session);
	while (unlikely(is_throttled(session->store)) &&
	       session_wait_for_room(session, SHORTAGE_THROTTLE))
		;
	for (uint64_t done = 0; !err && done < size; done += span.size) {
		span = span_at(offset + done, size - done);
		err = change_block(session, span, (const char *)data + done);
		stored += !err;
	}
	return end_change(session, err, stored, stored);
}

/* The first block of [block, end) that has a leaf, or `end`. */
static uint64_t skip_absent(struct store *store, uint64_t block, uint64_t end)
{
	uint64_t number = index_next_leaf(&store->index, block / LEAF_BLOCKS,
					  DIV_ROUND_UP(end, LEAF_BLOCKS));

	return number == NO_LEAF ? end : MAX(block, number * LEAF_BLOCKS);
}

void drop_blocks(struct store *store, uint64_t block, uint64_t end)
{
	for (; (block = skip_absent(store, block, end)) < end; block++) {
		struct entry old = { 0 };
		struct cursor cursor;

		cursor_open(&cursor, store, block);
		if (cursor_get(&cursor).kind != ENTRY_EMPTY) {
			old = cursor_change(&cursor, old);
			cursor.stripe->record->notify_free++;
		}
		cursor_close(&cursor);
		entry_release(store, old);
	}
}

int store_trim(struct session *session, uint64_t size, uint64_t offset)
{
	uint64_t end = offset + size;
	uint64_t head_end = MIN(ROUND_UP(offset, BLOCK_BYTES), end);
	uint64_t tail = MAX(end - end % BLOCK_BYTES, head_end);
	int err = 0;

	if (!validate_range(session->store, size, offset))
		return -EINVAL;

	/* Whole blocks first: they make the room that the edges may need. */
	begin_request(session);
	drop_blocks(session->store, head_end / BLOCK_BYTES, tail / BLOCK_BYTES);
	if (offset < head_end)
		err = change_block(session, span_at(offset, size), NULL);
	if (!err && tail < end)
		err = change_block(session, span_at(tail, end - tail), NULL);
	return end_change(session, err, true, 0);
}

static enum extent_kind kind_of(struct store *store, uint64_t block)
{
	struct cursor cursor;
	struct entry entry;

	cursor_open(&cursor, store, block);
	entry = cursor_get(&cursor);
	cursor_close(&cursor);
	if (entry.kind == ENTRY_EMPTY)
		return EXTENT_HOLE;
	return entry.kind == ENTRY_SAME && !entry.word ? EXTENT_ZERO :
							 EXTENT_DATA;
}

uint64_t store_extent(struct store *store, uint64_t size, uint64_t offset,
		      enum extent_kind *kind)
{
	uint64_t block = offset / BLOCK_BYTES;
	uint64_t end = DIV_ROUND_UP(offset + size, BLOCK_BYTES);

	*kind = kind_of(store, block);
	do {
		block++;
		if (*kind == EXTENT_HOLE)
			block = skip_absent(store, block, end);
	} while (block < end && kind_of(store, block) == *kind);
	return MIN(block * BLOCK_BYTES - offset, size);
}

void store_watch_freed(struct store *store, _Atomic uint64_t *bitmap,
		       uint64_t blocks)
{
	store->freed = bitmap;
	store->freed_blocks = MIN(blocks, store_blocks(store));
}

void store_drop_freed(struct store *store, uint64_t word)
{
	struct cursor cursor;

	if (word * 64 >= store->freed_blocks)
		return;
	cursor_open(&cursor, store, word * 64);
	for (uint64_t bits = store->freed[word]; bits; bits &= bits - 1) {
		uint64_t block = word * 64 + __builtin_ctzll(bits);

		if (block < store->freed_blocks)
			cursor_seek(&cursor, block);
	}
	cursor_close(&cursor);
	notify_changed(store, 0);
}
