// SPDX-License-Identifier: MIT
/*
 * Rebuilding the page source: see zsram/rebuild.h. Every page starts as vacant,
 * and a claim takes it. No lock is needed, as no other thread uses the source.
 */
#include <string.h>
#include <sys/mman.h>

#include "chunk.h"

_Static_assert(CHUNK_BYTES == ZS_SHARED_ALIGNMENT, "chunks fill the range");

static void set_bit(uint64_t *bitmap, size_t number)
{
	bitmap[number / BATCH_PAGES] |= (uint64_t)1 << number % BATCH_PAGES;
}

void pages_rebuild_begin(struct page_source *source)
{
	source->chunks = NULL;
	list_init(&source->partial);
	source->premapped = source->shared;
	source->stranded = source->unmergeable = 0;
	source->lists[0].handed_out = 0;
}

bool pages_contain(const struct page_source *source, const void *page)
{
	uintptr_t address = (uintptr_t)page;

	return address % PAGE_BYTES == 0 &&
	       address >= (uintptr_t)source->shared &&
	       address < (uintptr_t)source->premapped_end &&
	       page_number(page) >= source->header_pages;
}

/*
 * Map a chunk's resident pages, a run at a time. That is much quicker than a
 * fault for each, and no request will have to wait for a page table.
 */
static void map_in(struct page_source *source, struct chunk *chunk)
{
	size_t size = system_page_bytes(), count = CHUNK_BYTES / size;
	unsigned char resident[CHUNK_PAGES];

	if (mincore(chunk, CHUNK_BYTES, resident) < 0)
		return;
	for (size_t first = 0, end; first < count; first = end + 1) {
		for (end = first; end < count && resident[end] & 1;)
			end++;
		if (end > first)
			pages_populate(source, (char *)chunk + first * size,
				       (end - first) * size);
	}
}

static void open_next_chunk(struct page_source *source)
{
	struct chunk *chunk = (void *)source->premapped;

	source->premapped += CHUNK_BYTES;
	map_in(source, chunk);
	chunk_clear(source, chunk);
	chunk_add(source, chunk);
}

static enum claim claim(struct page_source *source, void *page, bool for_slab)
{
	struct chunk *chunk = chunk_of(page);
	size_t number = page_number(page);

	while ((char *)page >= source->premapped)
		open_next_chunk(source);
	if (has_bit(chunk->contested, number))
		return CLAIM_REFUSED;
	if (is_vacant(chunk, number)) {
		chunk_set_vacant(source, chunk, number, number + 1, false);
		add_relaxed(&source->lists[0].handed_out, 1);
		if (for_slab)
			set_bit(chunk->in_slab, number);
		return CLAIM_FIRST;
	}
	if (for_slab && has_bit(chunk->in_slab, number))
		return CLAIM_AGAIN;
	set_bit(chunk->contested, number);
	return CLAIM_REFUSED;
}

bool pages_claim(struct page_source *source, void *page)
{
	return pages_contain(source, page) &&
	       claim(source, page, false) == CLAIM_FIRST;
}

enum claim pages_claim_for_slab(struct page_source *source, void *page)
{
	return claim(source, page, true);
}

bool pages_is_claimed_for_slab(const struct page_source *source,
			       const void *page)
{
	return (const char *)page < source->premapped &&
	       has_bit(chunk_of((void *)page)->in_slab, page_number(page));
}

/* Is the whole system page that starts at page `first` vacant? */
static bool is_unused(const struct page_source *source,
		      const struct chunk *chunk, size_t first)
{
	return are_vacant(chunk, first, first + source->per_system_page);
}

/* Move up to `wanted` unclaimed, resident pages to the free lists. */
static size_t keep_resident(struct page_source *source, struct chunk *chunk,
			    size_t wanted)
{
	size_t each = source->per_system_page, kept = 0;
	unsigned char resident[CHUNK_PAGES];

	if (!wanted || mincore(chunk, CHUNK_BYTES, resident) < 0)
		return 0;
	for (size_t at = 0; at < CHUNK_PAGES && kept < wanted; at += each) {
		if (!(resident[at / each] & 1) || !is_unused(source, chunk, at))
			continue;
		chunk_set_vacant(source, chunk, at, at + each, false);
		for (size_t i = 0; i < each; i++, kept++)
			free_list_push(&source->lists[(wanted - kept) %
						      source->list_count],
				       chunk_page(chunk, at + i));
	}
	return MIN(kept, wanted);
}

static void discard_unused(struct page_source *source, struct chunk *chunk)
{
	size_t each = source->per_system_page;

	for (size_t first = 0, end; first < CHUNK_PAGES; first = end + each) {
		for (end = first;
		     end < CHUNK_PAGES && is_unused(source, chunk, end);)
			end += each;
		if (end > first)
			pages_discard(source, chunk_page(chunk, first),
				      (end - first) * PAGE_BYTES);
	}
}

/* A chunk that has been in use has a resident header. */
static bool next_chunk_was_used(const struct page_source *source)
{
	unsigned char resident = 0;

	return source->premapped != source->premapped_end &&
	       mincore(source->premapped, 1, &resident) == 0 && resident & 1;
}

void pages_rebuild_end(struct page_source *source, size_t reserve)
{
	size_t wanted = DIV_ROUND_UP(reserve / PAGE_BYTES + RECLAIM_PAGES,
				     source->list_count) *
			source->list_count;

	/* The reserve may be in a chunk that has nothing else. */
	while (next_chunk_was_used(source))
		open_next_chunk(source);
	for (struct chunk *chunk = source->chunks; chunk; chunk = chunk->next) {
		memset(chunk->contested, 0, sizeof(chunk->contested));
		wanted -= keep_resident(source, chunk, wanted);
		discard_unused(source, chunk);
	}
	pages_discard(source, source->premapped,
		      source->premapped_end - source->premapped);
}
