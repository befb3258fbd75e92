// SPDX-License-Identifier: MIT
/* A pool and its objects: allocate, map, free. */
#include <errno.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "internal.h"

int zs_create_pool(const char *name, unsigned int chain_size,
		   struct zs_pool **out)
{
	struct class_plan plan;
	struct zs_pool *pool;
	size_t bytes;
	int err;

	if (chain_size < ZS_MIN_CHAIN || chain_size > ZS_MAX_CHAIN)
		return -EINVAL;
	class_plan_init(&plan, chain_size);

	bytes = sizeof(*pool) + plan.count * sizeof(pool->classes[0]);
	pool = aligned_alloc(_Alignof(struct zs_pool), bytes);
	if (!pool)
		return -ENOMEM;
	memset(pool, 0, bytes);
	err = pages_create(&pool->source);
	if (err) {
		free(pool);
		return err;
	}

	pool->plan = plan;
	pool->history = &pool->own_history;
	snprintf(pool->name, sizeof(pool->name), "%s", name);
	lock_init(&pool->moving);
	for (size_t i = 0; i < ARRAY_SIZE(pool->handles); i++)
		slab_init(&pool->handles[i], pool->source, SLAB_OF_HANDLES + i,
			  sizeof(uint64_t));
	for (size_t i = 0; i < ARRAY_SIZE(pool->zspages); i++)
		slab_init(&pool->zspages[i], pool->source, SLAB_OF_ZSPAGES,
			  sizeof(struct zspage) + i * sizeof(uint64_t));
	for (unsigned int i = 0; i < plan.count; i++) {
		struct size_class *class = &pool->classes[i];

		lock_init(&class->lock);
		class->shape = plan.shapes[i];
		class->tracks_owners = pages_need_merging(pool->source);
		class_forget(class);
	}
	*out = pool;
	return 0;
}

void zs_destroy_pool(struct zs_pool *pool)
{
	pages_destroy(pool->source);
	free(pool);
}

int zs_malloc_within(struct zs_pool *pool, size_t size, uint64_t max_pages,
		     zs_handle *out)
{
	struct size_class *class;
	struct zspage *zspage;
	unsigned int number;
	zs_handle handle;
	void *word;

	if (!size || size > ZS_MAX_OBJECT)
		return -EINVAL;
	number = pool->plan.number[zs_size_index(size)];
	class = &pool->classes[number];
	word = slab_alloc(&pool->handles[number % HANDLE_SLABS]);
	if (!word)
		return -ENOMEM;
	handle = (uintptr_t)word;

	lock(&class->lock);
	zspage = class_fullest(class, NULL);
	if (!zspage) {
		int err;

		unlock(&class->lock);
		err = zspage_create(pool, class, max_pages, &zspage);
		if (err) {
			slab_free(word);
			return err;
		}
		lock(&class->lock);
	}
	store_relaxed(handle_word(handle),
		      location(zspage, slot_take(class, zspage, handle)));
	unlock(&class->lock);
	*out = handle;
	return 0;
}

int zs_malloc(struct zs_pool *pool, size_t size, zs_handle *handle)
{
	return zs_malloc_within(pool, size, UINT64_MAX, handle);
}

/* Stop compaction from moving the object. Returns its location word. */
static uint64_t pin(struct zs_pool *pool, zs_handle handle)
{
	_Atomic uint64_t *word = handle_word(handle);

	for (;;) {
		uint64_t seen = load_relaxed(word);

		if (unlikely(seen & MOVING)) {
			/* Wait on the mover's lock, lending it our priority. */
			lock(&pool->moving);
			unlock(&pool->moving);
		} else if (unlikely((seen & PIN_MASK) == PIN_MASK)) {
			sched_yield();
		} else if (atomic_compare_exchange_weak(word, &seen,
							seen + 1)) {
			return seen;
		}
	}
}

static void unpin(zs_handle handle)
{
	atomic_fetch_sub_explicit(handle_word(handle), 1, memory_order_release);
}

void zs_free(struct zs_pool *pool, zs_handle handle)
{
	struct size_class *class;
	struct zspage *zspage;
	uint64_t where;
	bool empty;

	if (!handle)
		return;
	where = pin(pool, handle);
	zspage = location_zspage(where);
	class = &pool->classes[zspage->class_number];

	lock(&class->lock);
	slot_release(class, zspage, location_slot(where));
	empty = !zspage->used;
	unlock(&class->lock);

	slab_free((void *)handle_word(handle));
	if (empty)
		zspage_destroy(pool, zspage);
}

void *zs_map(struct zs_pool *pool, zs_handle handle, enum zs_map_mode mode,
	     struct zs_mapping *mapping)
{
	uint64_t where = pin(pool, handle);
	const struct zspage *zspage = location_zspage(where);
	const struct class_shape *shape =
		&pool->plan.shapes[zspage->class_number];
	size_t offset = (size_t)location_slot(where) * shape->size + TAG_BYTES;
	size_t bytes = shape->size - TAG_BYTES;
	size_t head_bytes = PAGE_BYTES - offset % PAGE_BYTES;
	char *head, *tail;

	mapping->handle = handle;
	mapping->tail = NULL;
	if (is_huge(shape))
		return zspage->chain[0].page;

	head = zspage_byte(zspage, offset);
	if (bytes <= head_bytes)
		return head;
	tail = zspage_byte(zspage, offset + head_bytes);
	if (tail == head + head_bytes)
		return head;

	if (mode & ZS_MAP_READ) {
		memcpy(mapping->joined, head, head_bytes);
		memcpy(mapping->joined + head_bytes, tail, bytes - head_bytes);
	}
	if (mode & ZS_MAP_WRITE) {
		mapping->head = head;
		mapping->tail = tail;
		mapping->head_bytes = head_bytes;
		mapping->tail_bytes = bytes - head_bytes;
	}
	return mapping->joined;
}

void zs_unmap(struct zs_mapping *mapping)
{
	if (mapping->tail) {
		memcpy(mapping->head, mapping->joined, mapping->head_bytes);
		memcpy(mapping->tail, mapping->joined + mapping->head_bytes,
		       mapping->tail_bytes);
	}
	unpin(mapping->handle);
}

static void prefetch(const char *start, size_t bytes)
{
#pragma GCC unroll 4
	for (size_t at = 0; at < bytes; at += CACHE_LINE_BYTES)
		__builtin_prefetch(start + at);
}

void zs_prefetch(struct zs_pool *pool, zs_handle handle)
{
	uint64_t where = pin(pool, handle);
	const struct zspage *zspage = location_zspage(where);
	size_t size = pool->plan.shapes[zspage->class_number].size;
	size_t start = location_slot(where) * size;
	size_t head_bytes = MIN(size, PAGE_BYTES - start % PAGE_BYTES);

	prefetch(zspage_byte(zspage, start), head_bytes);
	if (head_bytes < size)
		prefetch(zspage_byte(zspage, start + head_bytes),
			 size - head_bytes);
	unpin(handle);
}

const char *zs_pool_name(const struct zs_pool *pool)
{
	return pool->name;
}

struct page_source *zs_page_source(struct zs_pool *pool)
{
	return pool->source;
}

uint64_t zs_total_pages(const struct zs_pool *pool)
{
	return load_relaxed(&pool->total_pages);
}

uint64_t zs_compacted_pages(const struct zs_pool *pool)
{
	return load_relaxed(&pool->history->compacted_pages);
}

uint64_t zs_peak_pages(const struct zs_pool *pool)
{
	return load_relaxed(&pool->history->peak_pages);
}

void zs_reset_peak(struct zs_pool *pool)
{
	store_relaxed(&pool->history->peak_pages, zs_total_pages(pool));
}
