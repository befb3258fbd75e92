/* SPDX-License-Identifier: MIT */
/*
 * A chunk is an aligned 16 MiB of address space that starts with this header.
 */
#ifndef ZSMALLOC_CHUNK_H
#define ZSMALLOC_CHUNK_H

#include "source.h"

#define CHUNK_WORDS 64
#define CHUNK_PAGES ((size_t)BATCH_PAGES * CHUNK_WORDS)
#define CHUNK_BYTES (PAGE_BYTES * CHUNK_PAGES)

struct chunk {
	/*
	 * Pages that a rebuild saw claimed twice. This alone outlives the
	 * process, so that a rebuild that is begun again still refuses them.
	 */
	uint64_t contested[CHUNK_WORDS];

	struct chunk *next;    /* among all chunks; never changes */
	struct link partial;   /* listed while vacant_words != 0 */
	uint64_t vacant_words; /* bit i: vacant[i] != 0 */
	uint64_t vacant[CHUNK_WORDS];
	uint64_t in_slab[CHUNK_WORDS]; /* only for a rebuild */
	_Atomic uint64_t owners[];     /* of each page, if pages need merging */
};

static inline struct chunk *chunk_of(void *page)
{
	return (void *)((char *)page - (uintptr_t)page % CHUNK_BYTES);
}

static inline size_t page_number(const void *page)
{
	return (uintptr_t)page % CHUNK_BYTES / PAGE_BYTES;
}

static inline char *chunk_page(struct chunk *chunk, size_t number)
{
	return (char *)chunk + number * PAGE_BYTES;
}

static inline bool has_bit(const uint64_t bitmap[CHUNK_WORDS], size_t number)
{
	return bitmap[number / BATCH_PAGES] >> number % BATCH_PAGES & 1;
}

/* Zero a chunk's header, all but `contested`. */
void chunk_clear(struct page_source *source, struct chunk *chunk);

/* The rest need the page source's lock. */
static inline bool is_vacant(const struct chunk *chunk, size_t number)
{
	return has_bit(chunk->vacant, number);
}

static inline bool are_vacant(const struct chunk *chunk, size_t first,
			      size_t end)
{
	while (first < end && is_vacant(chunk, first))
		first++;
	return first == end;
}

/* Add a cleared chunk to the source, with all its pages vacant. */
void chunk_add(struct page_source *source, struct chunk *chunk);

/* Mark the pages in [first, end) as vacant or not. */
void chunk_set_vacant(struct page_source *source, struct chunk *chunk,
		      size_t first, size_t end, bool vacant);

#endif
