// SPDX-License-Identifier: MIT
/*
 * Directories are freed only with the index. Each is a page, and covers 680
 * MiB.
 */
#include "index.h"

#include <errno.h>
#include <string.h>

static size_t top_bytes(const struct index *index)
{
	return ROUND_UP(index->directories * sizeof(*index->top), PAGE_BYTES);
}

int index_init(struct index *index, struct page_source *source, uint64_t blocks)
{
	index->source = source;
	index->directories = index_directories(blocks);
	index->top = pages_map_resident(source, top_bytes(index));
	return index->top ? 0 : -ENOMEM;
}

void index_destroy(struct index *index)
{
	if (!index->top)
		return;
	index_for_each_leaf(number, index)
		pages_free(index->source, index_leaf(index, number));
	for (uint64_t i = 0; i < index->directories; i++)
		if (index->top[i])
			pages_free(index->source, (void *)index->top[i]);
	pages_unmap(index->source, (void *)index->top, top_bytes(index));
}

static void *zeroed_page(struct index *index)
{
	void *page = pages_alloc(index->source);

	return page ? memset(page, 0, PAGE_BYTES) : NULL;
}

struct leaf *index_new_leaf(struct index *index, uint64_t number)
{
	_Atomic(leaf_pointer *) *place = &index->top[number / DIRECTORY_LEAVES];
	struct leaf *leaf;

	if (!*place) {
		leaf_pointer *directory = zeroed_page(index), *none = NULL;

		if (!directory)
			return NULL;
		if (!atomic_compare_exchange_strong(place, &none, directory))
			pages_free(index->source, (void *)directory);
	}
	leaf = zeroed_page(index);
	if (!leaf)
		return NULL;
	leaf_set_oldest(leaf, STAMP_NONE);
	leaf->seal = leaf_seal(number);
	return leaf;
}

void index_set_leaf(struct index *index, uint64_t number, struct leaf *leaf)
{
	/* In one expression, gcc would read top[] with a plain load. */
	leaf_pointer *directory = index->top[number / DIRECTORY_LEAVES];

	directory[number % DIRECTORY_LEAVES] = leaf;
}

uint64_t index_next_leaf(const struct index *index, uint64_t from, uint64_t end)
{
	end = MIN(end, index->directories * DIRECTORY_LEAVES);
	while (from < end) {
		if (!index->top[from / DIRECTORY_LEAVES])
			from = ROUND_UP(from + 1, DIRECTORY_LEAVES);
		else if (index_leaf(index, from))
			return from;
		else
			from++;
	}
	return NO_LEAF;
}
