// SPDX-License-Identifier: MIT
/* Locking a block's entry, and replacing it. */
#include "internal.h"

static const struct entry empty;

static void set_leaf(struct cursor *cursor, struct leaf *leaf)
{
	cursor->leaf = leaf;
	cursor->entry =
		leaf ? &leaf->entries[cursor->block % LEAF_BLOCKS] : NULL;
}

/*
 * Every access to a block calls this first. So a freed slot's bit is cleared
 * before new data is stored, and can never cause that data to be dropped. The
 * bitmap needs no lock: the kernel sets a bit before it reuses the slot.
 */
static void drop_if_freed(struct cursor *cursor)
{
	struct store *store = cursor->store;
	uint64_t block = cursor->block, bit = (uint64_t)1 << block % 64;

	if (likely(block >= store->freed_blocks ||
		   !(store->freed[block / 64] & bit)))
		return;
	if (cursor->entry && cursor->entry->kind != ENTRY_EMPTY)
		entry_release(store, cursor_change(cursor, empty));
	/* Last, so that no death leaves the block without its bit. */
	if (atomic_fetch_and(&store->freed[block / 64], ~bit) & bit)
		cursor->stripe->record->notify_free++;
}

void cursor_open(struct cursor *cursor, struct store *store, uint64_t block)
{
	uint64_t number = block / LEAF_BLOCKS;

	cursor->store = store;
	cursor->block = block;
	cursor->stripe = &store->stripes[number % STRIPES];
	lock(&cursor->stripe->lock);
	set_leaf(cursor, index_leaf(&store->index, number));
	drop_if_freed(cursor);
}

void cursor_seek(struct cursor *cursor, uint64_t block)
{
	if (block / LEAF_BLOCKS != cursor->block / LEAF_BLOCKS) {
		cursor_close(cursor);
		cursor_open(cursor, cursor->store, block);
		return;
	}
	cursor->block = block;
	set_leaf(cursor, cursor->leaf);
	drop_if_freed(cursor);
}

int cursor_create(struct cursor *cursor, struct store *store, uint64_t block)
{
	struct leaf *leaf;

	cursor_open(cursor, store, block);
	if (likely(cursor->leaf))
		return 0;
	cursor_close(cursor);

	leaf = index_new_leaf(&store->index, block / LEAF_BLOCKS);
	if (!leaf)
		return -ENOMEM;
	cursor_open(cursor, store, block);
	if (cursor->leaf) {
		pages_free(store->source, leaf);
	} else {
		index_set_leaf(&store->index, block / LEAF_BLOCKS, leaf);
		set_leaf(cursor, leaf);
	}
	return 0;
}

void cursor_close(struct cursor *cursor)
{
	struct store *store = cursor->store;
	bool emptied = cursor->leaf && !cursor->leaf->used;

	if (emptied)
		index_set_leaf(&store->index, cursor->block / LEAF_BLOCKS,
			       NULL);
	unlock(&cursor->stripe->lock);
	if (emptied) {
		pages_free(store->source, cursor->leaf);
		pages_trim(store->source);
	}
}

uint64_t store_blocks(const struct store *store)
{
	return store->size / BLOCK_BYTES;
}

uint64_t store_next_leaf(const struct store *store, uint64_t from)
{
	return index_next_leaf(&store->index, from, NO_LEAF);
}

struct entry cursor_move(struct cursor *cursor, struct entry entry)
{
	struct entry_intent *intent = &cursor->stripe->record->intent;
	struct leaf *leaf = cursor->leaf;
	struct entry old = *cursor->entry;

	tally_entry(&cursor->stripe->tally, &old, -1);
	tally_entry(&cursor->stripe->tally, &entry, 1);
	leaf_add_to_hints(leaf, &entry);

	intent->entry = entry;
	intent_set(&intent->target, cursor->entry);
	*cursor->entry = entry;
	leaf->used += (entry.kind != ENTRY_EMPTY) - (old.kind != ENTRY_EMPTY);
	intent_set(&intent->target, NULL);
	return old;
}

/*
 * Save `old`, which has just left the index, for the snapshot. Returns the
 * entry that the caller must release, which is empty if the snapshot took it
 * over.
 */
static struct entry keep_for_snapshot(struct cursor *cursor, struct entry old)
{
	struct snapshot *snapshot = &cursor->store->snapshot;
	uint64_t number = cursor->block / LEAF_BLOCKS;
	struct leaf *leaf = index_leaf(&snapshot->kept, number);
	struct entry *kept;

	if (snapshot->failed)
		return old;
	if (!leaf) {
		leaf = index_new_leaf(&snapshot->kept, number);
		if (!leaf) {
			snapshot->failed = true;
			return old;
		}
		index_set_leaf(&snapshot->kept, number, leaf);
	}
	kept = &leaf->entries[cursor->block % LEAF_BLOCKS];
	if (kept->copied)
		return old;
	*kept = old;
	kept->copied = true;
	if (old.kind == ENTRY_HOT) {
		snapshot->kept_objects++;
		return empty;
	}
	if (old.kind == ENTRY_COLD) {
		snapshot->kept_pins++;
		group_pin(entry_group(&old));
	}
	return old;
}

struct entry cursor_change(struct cursor *cursor, struct entry entry)
{
	struct entry old = cursor_move(cursor, entry);

	if (entry.kind == ENTRY_HOT && entry.hot.codec == CODEC_RAW)
		cursor->stripe->record->huge_since++;
	if (unlikely(cursor->block >= cursor->store->snapshot_from))
		return keep_for_snapshot(cursor, old);
	return old;
}

int cursor_read_and_close(struct cursor *cursor, struct session *session,
			  void *data)
{
	struct store *store = cursor->store;
	struct entry entry = cursor_get(cursor);
	int err;

	if (entry.kind != ENTRY_COLD) {
		err = entry_decode(session, &entry, data);
		cursor_close(cursor);
		return err;
	}
	group_pin(entry_group(&entry));
	cursor_close(cursor);
	err = group_read_member(session, entry_group(&entry), entry.cold.member,
				data);
	group_unpin(store, entry_group(&entry));
	return err;
}

/* Take the reference that a new cold entry needs. */
static bool ref_member(struct store *store, const struct entry *entry)
{
	struct group *group = entry_group(entry);

	if (!group_ref(store, group, entry->cold.member))
		return false;
	group_touch(group, entry->stamp);
	if (group->place == GROUP_IN_BACKING)
		add_relaxed(&store->root->bd_writes, 1);
	return true;
}

bool store_remap(struct store *store, uint64_t block, struct group *group,
		 unsigned int member)
{
	struct entry entry = cold_entry(group, member), old = empty;
	struct cursor cursor;
	bool counted = true;

	cursor_open(&cursor, store, block);
	if (cursor_get(&cursor).copied) {
		entry.stamp = cursor.entry->stamp;
		counted = ref_member(store, &entry);
		if (counted)
			old = cursor_move(&cursor, entry);
	}
	cursor_close(&cursor);
	entry_release(store, old);
	return counted;
}

int store_insert(struct store *store, uint64_t block, struct entry entry)
{
	struct cursor cursor;
	int err = cursor_create(&cursor, store, block);

	if (err)
		return err;
	entry.stamp = store_now(store);
	if (entry.kind == ENTRY_COLD && !ref_member(store, &entry))
		err = -EOVERFLOW;
	else
		cursor_change(&cursor, entry);
	cursor_close(&cursor);
	return err;
}
