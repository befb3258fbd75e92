// SPDX-License-Identifier: MIT
#include "zsram/writeback.h"

#include "internal.h"
#include "zsram/backing.h"

#define NO_UNIT UINT64_MAX

static size_t pages_of(const struct queued_group *queued)
{
	return group_pages(&queued->group->format);
}

void writeback_add_group(struct writeback *queue, struct session *session,
			 struct group *group, const char *bytes)
{
	struct queued_group *queued = &queue->groups[queue->group_count++];
	size_t size = group->format.size;

	group_pin(group);
	queued->group = group;
	queued->bytes = queue->bytes + queue->pages * PAGE_BYTES;
	queue->pages += pages_of(queued);
	if (bytes)
		memcpy(queued->bytes, bytes, size);
	else
		group_load(session, group, queued->bytes);
	memset(queued->bytes + size, 0, pages_of(queued) * PAGE_BYTES - size);
}

void writeback_add_block(struct writeback *queue, uint64_t block,
			 struct group *group, unsigned int member)
{
	queue->blocks[queue->block_count++] =
		(struct queued_block){ group, block, member };
}

bool writeback_has(const struct writeback *queue, const struct group *group)
{
	for (size_t i = queue->group_count; i--;)
		if (queue->groups[i].group == group)
			return true;
	return false;
}

bool writeback_is_full(const struct writeback *queue)
{
	return queue->pages + GROUP_MAX_BLOCKS > WRITEBACK_PAGES ||
	       queue->block_count + WRITEBACK_BLOCKS_AT_ONCE >
		       ARRAY_SIZE(queue->blocks);
}

/* Fills in units[], with NO_UNIT for a group that needs none or gets none. */
static int allocate_units(struct writeback *queue, struct store *store,
			  uint64_t *units)
{
	size_t refused_pages = SIZE_MAX;
	int err = 0;

	/* The map of free units is faulted in as it is used. */
	pages_enter_kernel(store->source, 0);
	for (size_t i = 0; i < queue->group_count; i++) {
		const struct queued_group *queued = &queue->groups[i];
		int refusal;

		units[i] = NO_UNIT;
		if (queued->group->place == GROUP_IN_BACKING ||
		    pages_of(queued) >= refused_pages)
			continue;
		refusal = backing_allocate(store->backing, pages_of(queued),
					   &units[i]);
		if (refusal) {
			refused_pages = pages_of(queued);
			err = refusal;
		}
	}
	pages_leave_kernel(store->source);
	return err;
}

/*
 * Write `count` groups that are adjacent from `unit` on, in one transfer. If it
 * fails, their bytes are as before, for another try or for the pool.
 */
static int write_run(struct session *session, const struct queued_group *run,
		     size_t count, uint64_t unit, size_t pages)
{
	struct store *store = session->store;
	struct backing_tag tags[WRITEBACK_PAGES];
	int err;

	session_end(session);
	for (size_t i = 0; i < count; i++)
		tags[i] = backing_seal(store->backing, run[i].group->serial,
				       run[i].bytes, pages_of(&run[i]));
	err = backing_write(store->backing, run->bytes, unit, pages);
	for (size_t i = 0; err && i < count; i++)
		backing_unseal(store->backing, run[i].group->serial,
			       run[i].bytes, pages_of(&run[i]), tags[i]);
	session_begin(session);
	for (size_t i = 0; !err && i < count; i++) {
		group_put_in_backing(store, run[i].group, unit, tags[i]);
		unit += pages_of(&run[i]);
	}
	return err;
}

int writeback_write(struct writeback *queue, struct session *session)
{
	struct backing *backing = session->store->backing;
	size_t count = queue->group_count, end;
	uint64_t units[WRITEBACK_PAGES];
	int no_space = allocate_units(queue, session->store, units), err = 0;

	for (size_t first = 0; first < count; first = end) {
		size_t pages = pages_of(&queue->groups[first]);

		end = first + 1;
		if (units[first] == NO_UNIT)
			continue;
		while (end < count && units[end] == units[first] + pages)
			pages += pages_of(&queue->groups[end++]);
		if (err)
			backing_cancel(backing, units[first], pages);
		else
			err = write_run(session, &queue->groups[first],
					end - first, units[first], pages);
	}
	return !err && no_space ? backing_report_no_space(backing, no_space) :
				  err;
}

void writeback_clear(struct writeback *queue, struct session *session)
{
	for (size_t i = 0; i < queue->group_count; i++)
		group_unpin(session->store, queue->groups[i].group);
	queue->pages = queue->group_count = queue->block_count = 0;
}
