/* SPDX-License-Identifier: MIT */
/*
 * The index: an entry for each block, in leaves that exist only where data is.
 *
 *   top[] --> directory (a page of pointers) --> leaf (a page of entries)
 *
 * Pointers may be read with no lock, to skip what is absent. A leaf itself is
 * read, changed, added and removed under its stripe's lock.
 */
#ifndef STORE_INDEX_H
#define STORE_INDEX_H

#include "zsram/entry.h"

#define DIRECTORY_LEAVES (PAGE_BYTES / sizeof(void *))

typedef _Atomic(struct leaf *) leaf_pointer;

struct index {
	struct page_source *source;
	uint64_t directories;
	_Atomic(leaf_pointer *) *top;
};

static inline uint64_t index_directories(uint64_t blocks)
{
	return DIV_ROUND_UP(blocks, DIRECTORY_LEAVES * LEAF_BLOCKS);
}

/* Never 0, so that a recovery can tell a leaf from an unused page. */
static inline uint8_t leaf_seal(uint64_t number)
{
	return 1 + number % UINT8_MAX;
}

/* For a snapshot's index. The store's own has its top[] in the root. */
int index_init(struct index *index, struct page_source *source,
	       uint64_t blocks);

/* Frees leaves and directories, but not what the entries hold. */
void index_destroy(struct index *index);

static inline struct leaf *index_leaf(const struct index *index,
				      uint64_t number)
{
	leaf_pointer *directory = index->top[number / DIRECTORY_LEAVES];

	return directory ? directory[number % DIRECTORY_LEAVES] : NULL;
}

/* Needs no lock: prefetching from a leaf that was just freed is harmless. */
static inline void index_prefetch(const struct index *index, uint64_t block)
{
	const struct leaf *leaf = index_leaf(index, block / LEAF_BLOCKS);

	if (leaf) {
		__builtin_prefetch(leaf, 1);
		__builtin_prefetch(&leaf->entries[block % LEAF_BLOCKS], 1);
	}
}

/*
 * Allocate an empty leaf, and its directory if that is missing. Returns NULL if
 * there is no memory.
 */
struct leaf *index_new_leaf(struct index *index, uint64_t number);

/* The leaf's directory must exist: see index_new_leaf(). */
void index_set_leaf(struct index *index, uint64_t number, struct leaf *leaf);

/* The first leaf present in [from, end), or NO_LEAF. */
uint64_t index_next_leaf(const struct index *index, uint64_t from,
			 uint64_t end);

#define index_for_each_leaf(number, index)                                     \
	for (uint64_t number = 0;                                              \
	     ((number) = index_next_leaf(index, number, NO_LEAF)) != NO_LEAF;  \
	     (number)++)

#endif
