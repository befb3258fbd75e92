// SPDX-License-Identifier: MIT
/* Compaction, a zspage at a time, so that no caller waits for more than one. */
#include <sched.h>
#include <string.h>

#include "internal.h"

/* How often a class is tried again when mapped objects are in the way. */
#define PINNED_RETRIES 8

static void copy_object(const struct size_class *class, struct zspage *to,
			size_t to_slot, const struct zspage *from,
			size_t from_slot)
{
	size_t size = class->shape.size, bytes;

	for (size_t done = TAG_BYTES; done < size; done += bytes) {
		size_t target = to_slot * size + done;
		size_t origin = from_slot * size + done;

		bytes = PAGE_BYTES -
			MAX(target % PAGE_BYTES, origin % PAGE_BYTES);
		bytes = MIN(bytes, size - done);
		memcpy(zspage_byte(to, target), zspage_byte(from, origin),
		       bytes);
	}
}

/* Set MOVING, which blocks zs_map(). Fails if the object is pinned. */
static bool begin_move(zs_handle handle, uint64_t unpinned)
{
	return atomic_compare_exchange_strong(handle_word(handle), &unpinned,
					      unpinned | MOVING);
}

/* Moves nothing if the slot is free or its object is pinned. */
static void move_object(struct size_class *class, struct zspage *from,
			unsigned int slot)
{
	zs_handle handle = *slot_tag(class, from, slot);
	struct zspage *to;
	unsigned int to_slot;

	if (handle & TAG_FREE || !begin_move(handle, location(from, slot)))
		return;

	/*
	 * The class has a whole zspage of unused slots, so `to` is never NULL.
	 */
	to = class_fullest(class, from);
	to_slot = slot_take(class, to, handle);
	copy_object(class, to, to_slot, from, slot);
	/* In this order, the handle always leads to a slot that has its tag. */
	atomic_store(handle_word(handle), location(to, to_slot));
	order_for_successor();
	slot_release(class, from, slot);
}

static struct zspage *emptiest(struct size_class *class)
{
	int group = FULLNESS_EMPTY + 1;

	while (!class->zspages[group])
		group++;
	return first_zspage(class, group);
}

static uint64_t compact_class(struct zs_pool *pool, struct size_class *class)
{
	uint64_t freed = 0;

	for (int retries = 0; retries < PINNED_RETRIES;) {
		struct zspage *from = NULL;
		bool emptied;

		lock(&pool->moving);
		lock(&class->lock);
		if (class_freeable(class))
			from = emptiest(class);
		for (unsigned int slot = 0; from && slot < from->fresh; slot++)
			move_object(class, from, slot);
		emptied = from && !from->used;
		unlock(&class->lock);
		unlock(&pool->moving);

		if (!from)
			break;
		if (emptied) {
			zspage_destroy(pool, from);
			freed += class->shape.pages;
			retries = 0;
		} else {
			sched_yield();
			retries++;
		}
	}
	return freed;
}

/* Does nothing if any of the zspage's objects is pinned. */
static bool replace_page(struct size_class *class, struct zspage *zspage,
			 char *from, char *to)
{
	unsigned int held = 0, link = 0;
	bool holds_all;

	for (; held < zspage->fresh; held++) {
		zs_handle handle = *slot_tag(class, zspage, held);

		if (!(handle & TAG_FREE) &&
		    !begin_move(handle, location(zspage, held)))
			break;
	}
	holds_all = held == zspage->fresh;
	if (holds_all) {
		while (zspage->chain[link].page != from)
			link++;
		memcpy(to, from, PAGE_BYTES);
		order_for_successor();
		zspage->chain[link].page = to;
		pages_set_owner(to, owner_word(zspage));
		pages_set_owner(from, 0);
	}
	while (held--) {
		zs_handle handle = *slot_tag(class, zspage, held);

		if (!(handle & TAG_FREE))
			atomic_store(handle_word(handle),
				     location(zspage, held));
	}
	return holds_all;
}

static bool move_page(void *arg, void *from, void *to)
{
	struct zs_pool *pool = arg;
	uint64_t owner = pages_owner(from);
	struct size_class *class = &pool->classes[(uint8_t)owner];
	bool moved;

	lock(&pool->moving);
	lock(&class->lock);
	moved = owner && pages_owner(from) == owner &&
		replace_page(class, location_zspage(owner), from, to);
	unlock(&class->lock);
	unlock(&pool->moving);
	return moved;
}

uint64_t zs_compact(struct zs_pool *pool)
{
	uint64_t freed = 0;

	for (unsigned int i = 0; i < pool->plan.count; i++)
		freed += compact_class(pool, &pool->classes[i]);
	add_relaxed(&pool->history->compacted_pages, freed);
	pages_drain(pool->source);
	pages_merge(pool->source, move_page, pool);
	return freed;
}
