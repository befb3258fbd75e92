// SPDX-License-Identifier: MIT
/*
 * Recovery: working out the rest of a store from what root.h lists.
 *
 * A walk goes through the index, carries out the intents that it meets, and
 * claims all that each entry leads to. That rebuilds the tallies, the groups'
 * references, the pool's classes and the map of the backing store. What nothing
 * claims is then freed: unfinished objects, old copies, and a snapshot's data.
 *
 * No pointer is followed before it is checked. What fails is marked as lost:
 *
 *   damage                                    lost
 *   an entry, its handle or its tag           the block
 *   a group or one of its pieces              the group's blocks
 *   a zspage, or a slab's page                the blocks that need it
 *   a leaf's count, or an entry's kind        the leaf's empty and same-filled
 *                                             blocks, which nothing confirms
 *   a pointer to a leaf or a directory        all the blocks below it
 *   two pointers to one object or page        the blocks of both
 *
 * A walk that loses anything is done again from the start, so no claim ever has
 * to be undone. A sound store takes one walk.
 *
 * Each store that a walk makes either repeats an intent, marks a loss, or goes
 * to a field that the next walk ignores. So a recovery may itself be cut short.
 *
 * Known weakness: nothing in RAM has a checksum. Damage goes unnoticed if it is
 * to a block's bytes, or leaves a value that is possible: a same-filled word, a
 * member's number, a group's filter, the address of another group, or a null
 * pointer in the index.
 */
#include "internal.h"

#define DIRECTORY_BLOCKS (DIRECTORY_LEAVES * LEAF_BLOCKS)

/* Takes the place of a refused leaf or directory until a new one is made. */
#define LOST_PAGE ((void *)1)

struct walk {
	struct store *store;
	uint64_t blocks; /* that the device had */
	uint32_t now;
	uint64_t kept, lost;
	bool has_lost; /* during this walk */
};

static bool claim_data(const struct walk *walk, const struct entry *entry)
{
	struct store *store = walk->store;
	struct group *group = entry_group(entry);

	switch (entry->kind) {
	case ENTRY_EMPTY:
	case ENTRY_LOST:
	case ENTRY_SAME:
		return true;
	case ENTRY_HOT:
		return (entry->hot.codec != CODEC_RAW ||
			entry->hot.size == BLOCK_BYTES) &&
		       zs_claim(store->pool, entry->hot.handle,
				entry->hot.size);
	case ENTRY_COLD:
		return group_claim(store, group, walk->now) &&
		       entry->cold.member < group->format.count &&
		       group_ref(store, group, entry->cold.member);
	default:
		return false;
	}
}

/* The kind is within one byte, and a lost entry has no other field. */
static void lose(struct walk *walk, struct entry *entry)
{
	entry->kind = ENTRY_LOST;
	walk->lost++;
	walk->has_lost = true;
}

/* The number of a leaf's entries that are within the device. */
static size_t blocks_in_leaf(const struct walk *walk, uint64_t number)
{
	return MIN(walk->blocks - number * LEAF_BLOCKS, LEAF_BLOCKS);
}

static uint16_t count_used(const struct leaf *leaf)
{
	uint16_t used = 0;

	for (size_t i = 0; i < LEAF_BLOCKS; i++)
		used += leaf->entries[i].kind != ENTRY_EMPTY;
	return used;
}

static void carry_out(struct entry_intent *intent, struct leaf *leaf)
{
	size_t offset = (uintptr_t)intent->target - (uintptr_t)leaf->entries;

	if (offset >= sizeof(leaf->entries) || offset % sizeof(struct entry))
		return;
	leaf->entries[offset / sizeof(struct entry)] = intent->entry;
	leaf->used = count_used(leaf);
	intent_set(&intent->target, NULL);
}

static bool was_overwritten(const struct leaf *leaf)
{
	for (size_t i = 0; i < LEAF_BLOCKS; i++) {
		const struct entry *entry = &leaf->entries[i];

		if (entry->kind > ENTRY_COLD ||
		    (entry->kind == ENTRY_EMPTY && entry->word))
			return true;
	}
	return leaf->used != count_used(leaf);
}

/* Lose the entries that lead to nothing which could confirm them. */
static void lose_unconfirmed(struct walk *walk, struct leaf *leaf, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (leaf->entries[i].kind == ENTRY_EMPTY ||
		    leaf->entries[i].kind == ENTRY_SAME)
			lose(walk, &leaf->entries[i]);
	order_for_successor();
	memset(leaf->entries + count, 0,
	       (LEAF_BLOCKS - count) * sizeof(struct entry));
	leaf->used = count;
}

static void walk_leaf(struct walk *walk, struct leaf *leaf, uint64_t number)
{
	struct stripe *stripe = &walk->store->stripes[number % STRIPES];
	size_t count = blocks_in_leaf(walk, number);
	bool reaches_beyond = false;

	carry_out(&stripe->record->intent, leaf);
	for (size_t i = count; i < LEAF_BLOCKS; i++)
		reaches_beyond |= leaf->entries[i].kind != ENTRY_EMPTY;
	if (reaches_beyond || was_overwritten(leaf))
		lose_unconfirmed(walk, leaf, count);
	order_for_successor();

	leaf_set_oldest(leaf, STAMP_NONE);
	leaf->uses_pool = false;
	for (size_t i = 0; i < count; i++) {
		struct entry *entry = &leaf->entries[i];

		if (!claim_data(walk, entry))
			lose(walk, entry);
		entry->copied = false;
		if (entry->stamp > walk->now)
			entry->stamp = walk->now;
		leaf_add_to_hints(leaf, entry);
		tally_entry(&stripe->tally, entry, 1);
		walk->kept += entry->kind > ENTRY_LOST;
	}
}

static bool claim_leaf(struct store *store, struct leaf *leaf, uint64_t number)
{
	return pages_contain(store->source, leaf) &&
	       leaf->seal == leaf_seal(number) &&
	       pages_claim(store->source, leaf);
}

static void walk_directory(struct walk *walk, leaf_pointer *directory,
			   uint64_t first)
{
	for (uint64_t i = 0; i < DIRECTORY_LEAVES; i++) {
		struct leaf *leaf = directory[i];

		if (!leaf)
			continue;
		if ((first + i) * LEAF_BLOCKS >= walk->blocks) {
			directory[i] = NULL;
		} else if (claim_leaf(walk->store, leaf, first + i)) {
			walk_leaf(walk, leaf, first + i);
		} else if (leaf != LOST_PAGE) {
			directory[i] = LOST_PAGE;
			walk->has_lost = true;
		}
	}
}

static void walk_index(struct walk *walk)
{
	struct store *store = walk->store;

	walk->kept = 0;
	walk->has_lost = false;
	zs_rebuild_begin(store->pool);
	groups_forget(store);
	if (store->backing)
		backing_forget(store->backing);
	for (size_t i = 0; i < STRIPES; i++)
		store->stripes[i].tally = (struct block_tally){ 0 };

	for (uint64_t i = 0; i < store->index.directories; i++) {
		leaf_pointer *directory = store->index.top[i];

		if (!directory)
			continue;
		if (i * DIRECTORY_BLOCKS >= walk->blocks) {
			store->index.top[i] = NULL;
		} else if (pages_claim(store->source, (void *)directory)) {
			walk_directory(walk, directory, i * DIRECTORY_LEAVES);
		} else if (directory != LOST_PAGE) {
			store->index.top[i] = LOST_PAGE;
			walk->has_lost = true;
		}
	}
}

static int replace_directory(struct walk *walk, uint64_t number)
{
	uint64_t blocks = walk->blocks - number * DIRECTORY_BLOCKS;
	leaf_pointer *directory = pages_alloc(walk->store->source);

	if (!directory)
		return -ENOMEM;
	for (size_t i = 0; i < DIRECTORY_LEAVES; i++)
		directory[i] = i * LEAF_BLOCKS < blocks ? LOST_PAGE : NULL;
	walk->store->index.top[number] = directory;
	return 0;
}

static int replace_leaf(struct walk *walk, uint64_t number)
{
	struct store *store = walk->store;
	struct leaf *leaf = index_new_leaf(&store->index, number);

	if (!leaf)
		return -ENOMEM;
	lose_unconfirmed(walk, leaf, blocks_in_leaf(walk, number));
	store->stripes[number % STRIPES].tally.lost += leaf->used;
	index_set_leaf(&store->index, number, leaf);
	return 0;
}

/*
 * Now that pages can be allocated and freed: give each lost leaf a page of lost
 * entries, and free each leaf that died before it was filled or removed.
 */
static int mend_index(struct walk *walk)
{
	struct index *index = &walk->store->index;

	for (uint64_t i = 0; i < index->directories; i++)
		if (index->top[i] == LOST_PAGE && replace_directory(walk, i))
			return -ENOMEM;
	index_for_each_leaf(number, index) {
		struct leaf *leaf = index_leaf(index, number);

		if (leaf == LOST_PAGE) {
			if (replace_leaf(walk, number))
				return -ENOMEM;
		} else if (!leaf->used) {
			index_set_leaf(index, number, NULL);
			pages_free(index->source, leaf);
		}
	}
	return 0;
}

/* Any value would do for a counter, but not for these. */
static void check_root(struct root *root)
{
	int64_t now = (int64_t)(monotonic_ns() / NS_PER_SECOND);

	if (root->epoch >= now || root->epoch < now - STAMP_MAX)
		root_start_clock(root);
	if (root->last_serial >= MAX_SERIAL)
		root->last_serial = 0;

	/*
	 * A serial is a nonce too, and must not come again even if this field
	 * was damaged. A group takes over a nanosecond to make, so the clock is
	 * past every serial so far.
	 */
	if (root->last_serial < monotonic_ns())
		root->last_serial = monotonic_ns();
}

/* An intent that no walk met is for a group or a leaf that is being freed. */
static void drop_intents(struct root *root)
{
	for (size_t i = 0; i < STRIPES; i++)
		intent_set(&root->stripes[i].intent.target, NULL);
	for (size_t i = 0; i < GROUP_SHARDS; i++)
		intent_set(&root->evictions[i].target, NULL);
}

int store_rebuild(struct store *store, uint64_t blocks,
		  struct recovery *recovery)
{
	struct walk walk = { .store = store, .blocks = blocks };
	int err;

	check_root(store->root);
	walk.now = store_now(store);
	pages_populate(store->source, store->root,
		       root_bytes(store_blocks(store)));
	do
		walk_index(&walk);
	while (walk.has_lost);
	drop_intents(store->root);
	zs_rebuild_end(store->pool, RESERVE_BYTES);
	err = mend_index(&walk);
	recovery->kept_blocks = walk.kept;
	recovery->lost_blocks = walk.lost;
	return err;
}
