// SPDX-License-Identifier: MIT
/*
 * Vacant pages. The kernel gives and takes only whole system pages, so:
 *
 *   a system page that is all vacant     takes no RAM
 *   a system page that is partly vacant  is resident, and its vacant pages
 *                                        are stranded until merge.c fills them
 *
 * Known weakness: a chunk's header and its page tables are never returned.
 */
#include <errno.h>
#include <string.h>

#include "chunk.h"

static size_t stranded_in(const struct page_source *source, uint64_t vacant)
{
	size_t each = source->per_system_page, count = 0;
	uint64_t all = UINT64_MAX >> (BATCH_PAGES - each);

	for (size_t at = 0; each > 1 && at < BATCH_PAGES; at += each)
		if ((vacant >> at & all) != all)
			count += __builtin_popcountll(vacant >> at & all);
	return count;
}

static void set_word(struct page_source *source, struct chunk *chunk,
		     size_t word, uint64_t vacant)
{
	bool was_listed = chunk->vacant_words;

	source->stranded += stranded_in(source, vacant);
	source->stranded -= stranded_in(source, chunk->vacant[word]);
	source->unmergeable = MIN(source->unmergeable, source->stranded);
	chunk->vacant[word] = vacant;
	chunk->vacant_words &= ~((uint64_t)1 << word);
	chunk->vacant_words |= (uint64_t)(vacant != 0) << word;
	if (was_listed && !chunk->vacant_words)
		list_remove(&chunk->partial);
	if (!was_listed && chunk->vacant_words)
		list_insert_after(&source->partial, &chunk->partial);
}

void chunk_set_vacant(struct page_source *source, struct chunk *chunk,
		      size_t first, size_t end, bool vacant)
{
	for (size_t count; first < end; first += count) {
		size_t word = first / BATCH_PAGES, bit = first % BATCH_PAGES;
		uint64_t bits;

		count = MIN(end - first, BATCH_PAGES - bit);
		bits = UINT64_MAX >> (BATCH_PAGES - count) << bit;
		set_word(source, chunk, word,
			 vacant ? chunk->vacant[word] | bits :
				  chunk->vacant[word] & ~bits);
	}
}

/* Map addresses for whole chunks, aligned so that a page can find its own. */
static char *map_chunks(struct page_source *source, size_t bytes)
{
	char *raw = pages_map(source, bytes + CHUNK_BYTES);
	size_t lead = -(uintptr_t)raw % CHUNK_BYTES;

	if (!raw)
		return NULL;
	if (((uint64_t)(uintptr_t)raw + bytes + CHUNK_BYTES) >> ADDRESS_BITS) {
		pages_unmap(source, raw, bytes + CHUNK_BYTES);
		return NULL;
	}
	pages_unmap(source, raw, lead);
	pages_unmap(source, raw + lead + bytes, CHUNK_BYTES - lead);
	return raw + lead;
}

void chunk_clear(struct page_source *source, struct chunk *chunk)
{
	memset((char *)chunk + sizeof(chunk->contested), 0,
	       source->header_pages * PAGE_BYTES - sizeof(chunk->contested));
}

void chunk_add(struct page_source *source, struct chunk *chunk)
{
	chunk->next = source->chunks;
	source->chunks = chunk;
	chunk_set_vacant(source, chunk, source->header_pages, CHUNK_PAGES,
			 true);
}

static int grow(struct page_source *source)
{
	struct chunk *chunk = NULL;

	lock(&source->lock);
	if (source->premapped != source->premapped_end) {
		chunk = (void *)source->premapped;
		source->premapped += CHUNK_BYTES;
	}
	unlock(&source->lock);

	if (!chunk && !source->shared)
		chunk = (void *)map_chunks(source, CHUNK_BYTES);
	if (!chunk)
		return -ENOMEM;

	/* Fault the header in now, and not under a lock. */
	pages_enter_kernel(source, 0);
	chunk_clear(source, chunk);
	pages_leave_kernel(source);

	lock(&source->lock);
	chunk_add(source, chunk);
	unlock(&source->lock);
	return 0;
}

/*
 * Take a run of vacant pages, and return its length. It may exceed `most`, so
 * as to end at a system page's boundary.
 */
static size_t take_run(struct page_source *source, size_t most, char **start)
{
	size_t first = 0, end = 0;

	lock(&source->lock);
	if (!list_is_empty(&source->partial)) {
		struct chunk *chunk = container_of(source->partial.next,
						   struct chunk, partial);
		size_t word = __builtin_ctzll(chunk->vacant_words), limit;

		first = word * BATCH_PAGES +
			__builtin_ctzll(chunk->vacant[word]);
		limit = MIN(ROUND_UP(first + most, source->per_system_page),
			    (word + 1) * BATCH_PAGES);
		for (end = first; end < limit && is_vacant(chunk, end);)
			end++;
		chunk_set_vacant(source, chunk, first, end, false);
		*start = chunk_page(chunk, first);
	}
	unlock(&source->lock);
	return end - first;
}

int chunks_take(struct page_source *source, size_t most, char **start,
		size_t *count)
{
	size_t each = source->per_system_page, first, end;
	int err = 0;

	while (!(*count = take_run(source, most, start))) {
		err = grow(source);
		if (err)
			return err;
	}

	/* Stranded pages at either end are resident already. */
	first = ROUND_UP(page_number(*start), each);
	end = ROUND_DOWN(page_number(*start) + *count, each);
	if (first < end)
		err = pages_populate(source,
				     chunk_page(chunk_of(*start), first),
				     (end - first) * PAGE_BYTES);
	if (err)
		chunks_vacate(source, *start, *count);
	return err;
}

/*
 * Mark a run vacant, and change [first, end) to the system pages that are now
 * wholly vacant. Those are marked as taken again, so that no other thread
 * allocates them before the caller has discarded them.
 */
static void round_to_system_pages(struct page_source *source,
				  struct chunk *chunk, size_t *first,
				  size_t *end)
{
	size_t each = source->per_system_page;

	lock(&source->lock);
	chunk_set_vacant(source, chunk, *first, *end, true);
	*first = ROUND_DOWN(*first, each);
	*end = ROUND_UP(*end, each);
	if (!are_vacant(chunk, *first, *first + each))
		*first += each;
	if (*first < *end && !are_vacant(chunk, *end - each, *end))
		*end -= each;
	chunk_set_vacant(source, chunk, *first, *end, false);
	unlock(&source->lock);
}

void chunks_vacate(struct page_source *source, char *start, size_t count)
{
	struct chunk *chunk = chunk_of(start);
	size_t first = page_number(start), end = first + count;

	if (pages_need_merging(source))
		round_to_system_pages(source, chunk, &first, &end);
	if (first == end)
		return;
	pages_discard(source, chunk_page(chunk, first),
		      (end - first) * PAGE_BYTES);
	lock(&source->lock);
	chunk_set_vacant(source, chunk, first, end, true);
	unlock(&source->lock);
}

/* If the span cannot be mapped, grow() maps each chunk itself. */
void chunks_premap(struct page_source *source, size_t bytes)
{
	size_t span = ROUND_UP(bytes, CHUNK_BYTES);
	char *premapped = source->shared ? NULL : map_chunks(source, span);

	if (!premapped)
		return;
	lock(&source->lock);
	source->premapped = premapped;
	source->premapped_end = premapped + span;
	unlock(&source->lock);
}

void chunks_init(struct page_source *source)
{
	size_t header = sizeof(struct chunk);

	source->per_system_page = system_page_bytes() / PAGE_BYTES;
	if (pages_need_merging(source))
		header += CHUNK_PAGES * sizeof(uint64_t);
	source->header_pages =
		ROUND_UP(header, system_page_bytes()) / PAGE_BYTES;
	lock_init(&source->lock);
	list_init(&source->partial);
}

void chunks_destroy(struct page_source *source)
{
	if (source->shared)
		return;
	while (source->chunks) {
		struct chunk *chunk = source->chunks;

		source->chunks = chunk->next;
		pages_unmap(source, chunk, CHUNK_BYTES);
	}
	pages_unmap(source, source->premapped,
		    (uintptr_t)source->premapped_end -
			    (uintptr_t)source->premapped);
}
