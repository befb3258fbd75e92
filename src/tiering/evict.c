// SPDX-License-Identifier: MIT
/* A pass's use of the writeback queue. Blocks leave RAM only once written. */
#include "pass.h"

/* Remap the queued blocks whose groups have a place. Returns how many. */
static size_t remap_placed(struct pass *pass)
{
	struct writeback *queue = pass->queue;
	size_t count = queue->block_count;

	queue->block_count = 0;
	for (size_t i = 0; i < count; i++) {
		struct queued_block queued = queue->blocks[i];

		if (queued.group->place == GROUP_UNPLACED)
			queue->blocks[queue->block_count++] = queued;
		else
			store_remap(pass->store, queued.block, queued.group,
				    queued.member);
	}
	return count - queue->block_count;
}

/* Put an unplaced group in the pool. Returns its members, or 0 if none went. */
static unsigned int put_one_in_pool(struct pass *pass)
{
	for (size_t i = 0; i < pass->queue->group_count; i++) {
		const struct queued_group *queued = &pass->queue->groups[i];

		if (queued->group->place != GROUP_UNPLACED)
			continue;
		if (group_put_in_pool(pass->store, queued->group, queued->bytes,
				      pass->max_pages))
			return 0;
		return queued->group->format.count;
	}
	return 0;
}

/*
 * When a full backing store is repacked, each remap frees units for the next
 * group. To free the first units, up to two old groups' members are put in the
 * pool instead. They can be many new groups, if cold-group has been lowered.
 */
static int write_queue(struct pass *pass)
{
	for (unsigned int in_pool = 0;;) {
		int err = writeback_write(pass->queue, pass->session);
		size_t remapped = remap_placed(pass);
		unsigned int members;

		if (err != -ENOSPC || !pass->job->kind.in_backing)
			return err;
		if (remapped)
			continue;
		members = in_pool < 2 * GROUP_MAX_BLOCKS ?
				  put_one_in_pool(pass) :
				  0;
		if (!members)
			return err;
		in_pool += members;
	}
}

int evict_flush(struct pass *pass)
{
	struct writeback *queue = pass->queue;
	int err;

	if (!queue || !queue->group_count)
		return 0;
	err = write_queue(pass);
	for (size_t i = 0; i < queue->group_count; i++)
		pass->job->gains +=
			queue->groups[i].group->place == GROUP_IN_BACKING;
	writeback_clear(queue, pass->session);
	pass->queued_bytes = 0;
	compact_if_worthwhile(store_pool(pass->store), COMPACT_AFTER_STEP);
	return err;
}

/* The caller has pinned the group, which is in the pool. */
int evict_group(struct pass *pass, struct group *group)
{
	if (writeback_has(pass->queue, group))
		return 0;
	writeback_add_group(pass->queue, pass->session, group, NULL);
	pass->queued_bytes += group->format.size;
	return writeback_is_full(pass->queue) ? evict_flush(pass) : 0;
}
