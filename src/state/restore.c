// SPDX-License-Identifier: MIT
/*
 * Restoring a state file into an empty store. Each group goes back to where it
 * was, so under the same settings it all fits as it did. Under others, reclaim
 * makes room as it would for a writer.
 *
 * The file is read twice. The first reading checks it, measures it, and finds
 * each group's last block. The second pins a group only until that block, since
 * reclaim cannot repack a pinned group.
 */
#include <inttypes.h>
#include <stdlib.h>

#include "footprint.h"
#include "reader.h"
#include "zsram/backing.h"
#include "zsram/cursor.h"
#include "zsram/session.h"
#include "zsram/state.h"
#include "zsram/writeback.h"

#define NO_BLOCK UINT64_MAX

struct saved_group {
	struct group *group; /* pinned, or NULL */
	uint64_t last_block; /* that refers to it, or NO_BLOCK */
};

struct loader {
	_Alignas(PAGE_BYTES) char copy[GROUP_MAX_BYTES]; /* for clone_group() */
	char frame[FRAME_MAX_BYTES];
	struct reader *reader;
	struct store *store;
	struct session *session;
	struct backing *backing;
	struct writeback *queue; /* if there is a backing store */

	struct saved_group *groups; /* by their number in the file */
	size_t group_count, group_room;
	struct footprint footprint;
	/* The limit that the saved data exceeded, or NO_BUDGET. */
	uint64_t exceeded_limit;
	uint64_t max_pages;
};

static int no_memory(struct error *error)
{
	return fail(error, ENOMEM, "the machine has no memory for it");
}

static int note_group(struct loader *loader, const struct record *record)
{
	if (loader->group_count == loader->group_room) {
		size_t room = loader->group_room * 2 + 64;
		struct saved_group *groups =
			reallocarray(loader->groups, room, sizeof(*groups));

		if (!groups)
			return no_memory(loader->reader->error);
		loader->groups = groups;
		loader->group_room = room;
	}
	loader->groups[loader->group_count++] =
		(struct saved_group){ .last_block = NO_BLOCK };
	footprint_add_group(&loader->footprint, &record->format,
			    record->written_back && loader->backing);
	return 0;
}

static int measure_record(struct loader *loader, const struct record *record)
{
	if (record->type == RECORD_GROUP)
		return note_group(loader, record);
	if (record->type == RECORD_HOT)
		footprint_add_hot(&loader->footprint, record->size);
	else if (record->type == RECORD_COLD)
		loader->groups[record->group].last_block = record->block;
	else if (record->type == RECORD_MEM_LIMIT)
		loader->exceeded_limit = record->limit_pages;
	return 0;
}

static void explain_limit(struct backing *backing, struct error *error)
{
	if (backing && !backing_is_ready(backing)) {
		backing_explain(backing, error);
		error_prefix(error, "it is too large for mem-limit, and ");
		return;
	}
	error_format(error, "it is too large for mem-limit: raise the limit%s",
		     backing ? "" : ", or add a backing store");
}

/*
 * Handle an allocation's result: wait for reclaim, or else raise the budget.
 * Returns whether to retry. If it gives up on -ENOSPC or -ENOMEM, it sets the
 * error.
 */
static bool make_room(struct loader *loader, int err)
{
	uint64_t limit = store_budget(loader->store, BUDGET_LIMIT);
	uint64_t before = loader->max_pages;

	if (err != -ENOSPC && err != -ENOMEM)
		return false;
	if (session_wait_for_room(loader->session, shortage_of(err)))
		return true;
	if (err == -ENOMEM) {
		no_memory(loader->reader->error);
		return false;
	}
	if (before < limit)
		loader->max_pages = limit;
	else if (loader->exceeded_limit <= limit)
		loader->max_pages = NO_BUDGET;
	if (loader->max_pages != before)
		return true;

	explain_limit(loader->backing, loader->reader->error);
	return false;
}

static int insert(struct loader *loader, uint64_t block, struct entry entry)
{
	int err;

	do
		err = store_insert(loader->store, block, entry);
	while (make_room(loader, err));
	return err;
}

static int put_in_pool(struct loader *loader, struct group *group,
		       const char *bytes)
{
	int err;

	do
		err = group_put_in_pool(loader->store, group, bytes,
					loader->max_pages);
	while (make_room(loader, err));
	return err;
}

/* Groups that the backing store does not take go to the pool. */
static int flush_queue(struct loader *loader)
{
	struct writeback *queue = loader->queue;
	int err = 0;

	if (!queue)
		return 0;
	while (writeback_write(queue, loader->session) &&
	       backing_wait_to_retry(loader->backing))
		;
	for (size_t i = 0; !err && i < queue->group_count; i++)
		if (queue->groups[i].group->place == GROUP_UNPLACED)
			err = put_in_pool(loader, queue->groups[i].group,
					  queue->groups[i].bytes);
	for (size_t i = 0; !err && i < queue->block_count; i++)
		err = insert(loader, queue->blocks[i].block,
			     cold_entry(queue->blocks[i].group,
					queue->blocks[i].member));
	writeback_clear(queue, loader->session);
	return err;
}

static int flush_queue_if_full(struct loader *loader)
{
	return writeback_is_full(loader->queue) ? flush_queue(loader) : 0;
}

/* A group that finds the pool full goes straight to the backing store too. */
static int place_group(struct loader *loader, struct group *group,
		       const struct record *record)
{
	if (!loader->backing || !backing_is_ready(loader->backing))
		return put_in_pool(loader, group, record->bytes);
	if (!record->written_back &&
	    !group_put_in_pool(loader->store, group, record->bytes,
			       loader->max_pages))
		return 0;
	writeback_add_group(loader->queue, loader->session, group,
			    record->bytes);
	return flush_queue_if_full(loader);
}

static void unpin(struct loader *loader, struct saved_group *saved)
{
	if (saved->group)
		group_unpin(loader->store, saved->group);
	saved->group = NULL;
}

/* Both readings see the same groups, unless the file is changed in between. */
static struct saved_group *find_group(struct loader *loader,
				      const struct record *record)
{
	return record->group < loader->group_count ?
		       &loader->groups[record->group] :
		       NULL;
}

static int load_group(struct loader *loader, const struct record *record)
{
	struct saved_group *saved = find_group(loader, record);

	if (!saved || saved->last_block == NO_BLOCK)
		return 0;
	do
		saved->group = group_create(loader->store, &record->format,
					    record->hashes);
	while (!saved->group && make_room(loader, -ENOMEM));
	return saved->group ? place_group(loader, saved->group, record) :
			      -ENOMEM;
}

/* Copy a group whose member's reference count would overflow. */
static int clone_group(struct loader *loader, uint64_t number)
{
	struct group *old = loader->groups[number].group;
	struct record record = { .group = number,
				 .format = old->format,
				 .written_back = old->place == GROUP_IN_BACKING,
				 .bytes = loader->copy };

	if (group_load(loader->session, old, loader->copy)) {
		backing_explain(loader->backing, loader->reader->error);
		return -EIO;
	}
	for (size_t i = 0; i < old->format.count; i++)
		record.hashes[i] = group_members(old)[i].hash;
	unpin(loader, &loader->groups[number]);
	return load_group(loader, &record);
}

static int load_cold(struct loader *loader, const struct record *record)
{
	struct saved_group *saved = find_group(loader, record);
	int err;

	if (!saved || !saved->group ||
	    record->member >= saved->group->format.count)
		return reader_corrupt(loader->reader, "a block with no group");
	if (saved->group->place == GROUP_UNPLACED) {
		writeback_add_block(loader->queue, record->block, saved->group,
				    record->member);
		err = flush_queue_if_full(loader);
	} else {
		err = insert(loader, record->block,
			     cold_entry(saved->group, record->member));
	}
	if (err == -EOVERFLOW) {
		err = clone_group(loader, record->group);
		return err ? err : load_cold(loader, record);
	}
	if (record->block == saved->last_block)
		unpin(loader, saved);
	return err;
}

static int load_hot(struct loader *loader, const struct record *record)
{
	struct entry entry;
	int err;

	do
		err = entry_from_object(loader->store, record->codec,
					record->bytes, record->size,
					loader->max_pages, &entry);
	while (make_room(loader, err));
	if (err)
		return err;
	err = insert(loader, record->block, entry);
	if (err)
		entry_release(loader->store, entry);
	return err;
}

static int load_same(struct loader *loader, const struct record *record)
{
	uint64_t word;

	memcpy(&word, record->bytes, sizeof(word));
	return insert(loader, record->block,
		      (struct entry){ .word = word, .kind = ENTRY_SAME });
}

static int load_record(struct loader *loader, const struct record *record)
{
	switch (record->type) {
	case RECORD_SAME:
		return load_same(loader, record);
	case RECORD_HOT:
		return load_hot(loader, record);
	case RECORD_GROUP:
		return load_group(loader, record);
	case RECORD_COLD:
		return load_cold(loader, record);
	case RECORD_LOST:
		return insert(loader, record->block,
			      (struct entry){ .kind = ENTRY_LOST });
	case RECORD_END:
		return flush_queue(loader);
	default:
		return 0;
	}
}

static int each_record(struct loader *loader,
		       int (*visit)(struct loader *, const struct record *))
{
	struct record record = { 0 };
	int err = 0;

	reader_rewind(loader->reader, loader->frame);
	while (!err && record.type != RECORD_END) {
		err = reader_next(loader->reader, &record);
		if (!err)
			err = visit(loader, &record);
	}
	return err;
}

static uint64_t first_budget(struct loader *loader)
{
	struct store *store = loader->store;
	uint64_t limit = store_budget(store, BUDGET_LIMIT);

	if (footprint_fits(&loader->footprint, store))
		return limit;
	if (loader->exceeded_limit == limit)
		return NO_BUDGET; /* it was over this limit when saved */

	/*
	 * The data must be recompressed to fit, so leave reclaim its headroom.
	 */
	return store_budget(store, BUDGET_WRITE);
}

static int load(struct loader *loader)
{
	int err;

	loader->exceeded_limit = NO_BUDGET;
	err = each_record(loader, measure_record);
	if (err)
		return err;
	loader->max_pages = first_budget(loader);

	/* writeback-limit must not refuse data that was already accepted. */
	if (loader->backing)
		backing_suspend_daily_limit(loader->backing, true);
	session_begin(loader->session);
	err = each_record(loader, load_record);
	if (loader->queue)
		writeback_clear(loader->queue, loader->session);
	for (size_t i = 0; i < loader->group_count; i++)
		unpin(loader, &loader->groups[i]);
	session_end(loader->session);
	if (loader->backing)
		backing_suspend_daily_limit(loader->backing, false);
	return err;
}

static int restore_from(struct reader *reader, struct store *store)
{
	struct page_source *source = store_page_source(store);
	uint64_t size = store_blocks(store) * BLOCK_BYTES;
	struct loader *loader;
	int err;

	if (reader->size > size)
		return fail(reader->error, EFBIG,
			    "it is too large for size=%" PRIu64
			    ": it holds a device of %" PRIu64
			    " bytes; leave size out, or raise it",
			    size, reader->size);
	loader = pages_map_resident(source, sizeof(*loader));
	if (!loader)
		return no_memory(reader->error);
	loader->reader = reader;
	loader->store = store;
	loader->backing = store_backing(store);
	if (loader->backing)
		loader->queue =
			pages_map_resident(source, sizeof(*loader->queue));

	if ((loader->backing && !loader->queue) ||
	    session_open_internal(store, &loader->session)) {
		err = no_memory(reader->error);
	} else {
		err = load(loader);
		session_close(loader->session);
	}
	free(loader->groups);
	pages_unmap(source, loader->queue, sizeof(*loader->queue));
	pages_unmap(source, loader, sizeof(*loader));
	return err;
}

static int name_file(int err, const char *path, struct error *error)
{
	if (err)
		error_prefix(error, "state file %s: ", path);
	return err;
}

int state_size(const char *path, uint64_t *size, struct error *error)
{
	struct reader reader;
	int err = reader_open(&reader, path, error);

	*size = reader.size;
	if (!err)
		reader_close(&reader);
	return name_file(err, path, error);
}

int state_restore(struct store *store, const char *path, struct error *error)
{
	struct reader reader;
	int err = reader_open(&reader, path, error);

	if (!err) {
		err = restore_from(&reader, store);
		reader_close(&reader);
	}
	return name_file(err, path, error);
}
