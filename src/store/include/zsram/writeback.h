/* SPDX-License-Identifier: MIT */
/*
 * A queue of groups on their way to the backing store, which it writes in few,
 * large transfers. A group is either in the pool, which it leaves once it is
 * written, or unplaced. So writing new groups back takes no room in the pool.
 *
 * One thread at a time writes back, and calls these inside its session.
 */
#ifndef ZSRAM_WRITEBACK_H
#define ZSRAM_WRITEBACK_H

#include "zsram/group.h"

#define WRITEBACK_PAGES 256

/*
 * The most blocks that may be added between two calls of writeback_is_full().
 */
#define WRITEBACK_BLOCKS_AT_ONCE 128

/* Initialise to zero. */
struct writeback {
	_Alignas(PAGE_BYTES) char bytes[WRITEBACK_PAGES * PAGE_BYTES];
	struct queued_group {
		struct group *group; /* pinned */
		char *bytes;
	} groups[WRITEBACK_PAGES];

	/*
	 * For the queue's user: blocks to point at a group once it is placed.
	 */
	struct queued_block {
		struct group *group;
		uint32_t block, member;
	} blocks[WRITEBACK_PAGES * GROUP_MAX_BLOCKS];

	size_t pages, group_count, block_count;
};

/* `bytes` is NULL for a group in the pool. The queue takes a pin of its own. */
void writeback_add_group(struct writeback *queue, struct session *session,
			 struct group *group, const char *bytes);
void writeback_add_block(struct writeback *queue, uint64_t block,
			 struct group *group, unsigned int member);
bool writeback_has(const struct writeback *queue, const struct group *group);
bool writeback_is_full(const struct writeback *queue);

/*
 * Write the groups that are not in the backing store yet; group.place tells
 * which of them got there. Returns 0 if all did, or -ENOSPC, -EDQUOT or -EIO.
 */
int writeback_write(struct writeback *queue, struct session *session);

/* Empty the queue, and drop its pins. */
void writeback_clear(struct writeback *queue, struct session *session);

#endif
