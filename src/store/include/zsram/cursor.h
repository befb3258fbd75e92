/* SPDX-License-Identifier: MIT */
/* Walking the index, and locking and replacing its entries. */
#ifndef ZSRAM_CURSOR_H
#define ZSRAM_CURSOR_H

#include "zsram/entry.h"

/*
 * A position in the index, with its stripe locked. If the block has no leaf,
 * `leaf` and `entry` are NULL.
 */
struct cursor {
	struct store *store;
	struct stripe *stripe;
	struct leaf *leaf;
	struct entry *entry;
	uint64_t block;
};

/* The number of the first leaf present from `from` on, or NO_LEAF. No lock. */
uint64_t store_next_leaf(const struct store *store, uint64_t from);

#define store_for_each_leaf(number, store)                                     \
	for (uint64_t number = 0;                                              \
	     ((number) = store_next_leaf(store, number)) != NO_LEAF;           \
	     (number)++)

void cursor_open(struct cursor *cursor, struct store *store, uint64_t block);
void cursor_close(struct cursor *cursor);

static inline struct entry cursor_get(const struct cursor *cursor)
{
	return cursor->entry ? *cursor->entry : (struct entry){ 0 };
}

/*
 * Read the block, inside a session. Closes the cursor before it decodes a
 * group. Returns 0 or -EIO.
 */
int cursor_read_and_close(struct cursor *cursor, struct session *session,
			  void *data);

/*
 * Point a block at a member that has the same bytes, unless the block has
 * changed since entry.copied was set. The caller has pinned the group. Returns
 * false only if the member cannot count another reference.
 */
bool store_remap(struct store *store, uint64_t block, struct group *group,
		 unsigned int member);

/*
 * Give an empty block its entry. Success takes over a hot entry's object, or
 * adds a reference to a cold entry's member. Returns 0, -ENOMEM, or -EOVERFLOW
 * if the member cannot count another reference.
 */
int store_insert(struct store *store, uint64_t block, struct entry entry);

#endif
