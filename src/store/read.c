// SPDX-License-Identifier: MIT
/* Reads, and promoting the cold blocks that they show to be in use. */
#include "request.h"

/* A cold block turns hot on its fourth read, each this soon after the last. */
#define PROMOTE_READS 3
#define PROMOTE_SECONDS 10

/*
 * A whole group turns hot on its second random read, as that is cheaper than
 * decoding it for each member. Its blocks are searched for within NEIGHBOURS on
 * each side of the one that was read.
 */
#define PROMOTE_GROUP_READS 2
#define NEIGHBOURS (4 * GROUP_MAX_BLOCKS)

/* While `seen`'s group is pinned, the same member means the same content. */
static bool is_unchanged(const struct cursor *cursor, const struct entry *seen)
{
	struct entry now = cursor_get(cursor);

	return now.kind == ENTRY_COLD && now.cold.group == seen->cold.group &&
	       now.cold.member == seen->cold.member;
}

int read_cold(struct cursor *cursor, struct session *session, void *data)
{
	struct store *store = session->store;
	struct entry seen = *cursor->entry;
	int err;

	group_pin(entry_group(&seen));
	cursor_close(cursor);
	err = group_read_member(session, entry_group(&seen), seen.cold.member,
				data);
	cursor_open(cursor, store, cursor->block);
	if (!err && !is_unchanged(cursor, &seen))
		err = -EAGAIN;
	group_unpin(store, entry_group(&seen));
	return err;
}

static int read_and_promote(struct cursor *cursor, struct session *session,
			    void *data)
{
	struct store *store = session->store;
	struct entry hot, old = { 0 };
	int err = read_cold(cursor, session, data);

	if (!err && !entry_encode(session, data, BUDGET_PROMOTE, &hot))
		old = cursor_move(cursor, hot);
	cursor_close(cursor);
	entry_release(store, old);
	notify_changed(store, 0);
	return err == -EAGAIN ? 0 : err;
}

/* Count a read of a cold block. Returns whether the block should turn hot. */
static bool count_cold_read(struct entry *entry, uint32_t now)
{
	unsigned int reads = entry->cold.reads;

	if (now > (uint32_t)entry->stamp + PROMOTE_SECONDS)
		reads = 0;

	entry->cold.reads = (reads + 1) % (PROMOTE_READS + 1);
	return reads == PROMOTE_READS;
}

/* Count a read that is out of order. Returns whether to promote the group. */
static bool count_random_read(struct session *session, struct group *group)
{
	struct store *store = session->store;
	unsigned int reads = load_relaxed(&group->random_reads) + 1;

	if (group->place != GROUP_IN_POOL || group_is_raw(group) ||
	    group_is_cached(session, group))
		return false;
	if (session->now > load_relaxed(&group->stamp) + PROMOTE_SECONDS)
		reads = 1;
	store_relaxed(&group->random_reads, reads % PROMOTE_GROUP_READS);
	return reads == PROMOTE_GROUP_READS &&
	       zs_total_pages(store->pool) <
		       load_relaxed(&store->budgets[BUDGET_SPARE]);
}

static int read_and_promote_group(struct cursor *cursor,
				  struct session *session, void *data)
{
	struct group *group = entry_group(cursor->entry);
	struct store *store = session->store;
	uint64_t wanted = cursor->block;
	uint64_t end = MIN(wanted + NEIGHBOURS, store_blocks(store));

	group_pin(group);
	cursor_close(cursor);
	for (uint64_t block = minus(wanted, NEIGHBOURS); block < end; block++) {
		cursor_open(cursor, store, block);
		if (block != wanted && cursor_get(cursor).kind == ENTRY_COLD &&
		    entry_group(cursor->entry) == group) {
			cursor->entry->stamp = session->now;
			read_and_promote(cursor, session, data);
		} else {
			cursor_close(cursor);
		}
	}
	group_unpin(store, group);
	cursor_open(cursor, store, wanted);
	return cursor_get(cursor).kind == ENTRY_COLD ?
		       read_and_promote(cursor, session, data) :
		       cursor_read_and_close(cursor, session, data);
}

/*
 * For a sequential reader, prefetch the next object while this one is decoded.
 */
static void read_ahead(const struct cursor *cursor, struct session *session)
{
	const struct entry *next = cursor->entry + 1;

	if (cursor->block == session->next_block &&
	    next < cursor->leaf->entries + LEAF_BLOCKS &&
	    next->kind == ENTRY_HOT)
		zs_prefetch(cursor->store->pool, next->hot.handle);
}

/*
 * Reads the whole block. Only a span from the block's start counts towards
 * promotion, so that reading a block in small pieces counts once.
 */
static int read_block(struct session *session, struct span span, void *data)
{
	struct cursor cursor;
	bool promote = false, promote_group = false;

	cursor_open(&cursor, session->store, span.block);
	if (cursor.entry && entry_is_compressed(cursor.entry)) {
		if (cursor.entry->kind == ENTRY_COLD) {
			struct group *group = entry_group(cursor.entry);

			promote_group = !span.start &&
					span.block != session->next_block &&
					count_random_read(session, group);
			group_touch(group, session->now);
			promote = !span.start &&
				  count_cold_read(cursor.entry, session->now);
		}
		cursor.entry->stamp = session->now;
		read_ahead(&cursor, session);
	}
	session->next_block = span.block + 1;
	if (unlikely(promote_group))
		return read_and_promote_group(&cursor, session, data);
	if (unlikely(promote))
		return read_and_promote(&cursor, session, data);
	return cursor_read_and_close(&cursor, session, data);
}

int store_read(struct session *session, void *data, uint64_t size,
	       uint64_t offset)
{
	struct span span;
	int err = 0;

	if (!validate_range(session->store, size, offset))
		return -EINVAL;

	begin_request(session);
	for (uint64_t done = 0; !err && done < size; done += span.size) {
		char *to = (char *)data + done;

		span = span_at(offset + done, size - done);
		if (span.size == BLOCK_BYTES) {
			err = read_block(session, span, to);
		} else {
			err = read_block(session, span, session->block);
			memcpy(to, session->block + span.start, span.size);
		}
	}
	session_end(session);
	if (unlikely(err))
		add_relaxed(&session->store->root->failed_reads, 1);
	return err;
}

int store_peek(struct store *store, uint64_t block, void *data)
{
	struct session *session;
	struct cursor cursor;
	int err = session_open_internal(store, &session);

	if (err)
		return err;
	session_begin(session);
	cursor_open(&cursor, store, block);
	err = cursor_read_and_close(&cursor, session, data);
	session_end(session);
	session_close(session);
	return err;
}
