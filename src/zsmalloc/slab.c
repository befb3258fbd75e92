// SPDX-License-Identifier: MIT
#include "zsram/slab.h"

#include "source.h"

#define SLAB_WORDS (PAGE_BYTES / sizeof(uint64_t) / 64)

/*
 * At the start of each page, so that a cell finds it by rounding down. Only the
 * seal outlives the process. It comes first, where freeing the page breaks it.
 */
struct slab_page {
	uint64_t seal;
	struct link link;
	struct slab *slab;
	uint64_t used;
	uint64_t taken[SLAB_WORDS]; /* a bit for each cell */
};

void slab_init(struct slab *slab, struct page_source *source, unsigned int kind,
	       size_t cell_size)
{
	lock_init(&slab->lock);
	list_init(&slab->partial);
	slab->source = source;
	slab->kind = kind;
	slab->cell_size = cell_size;
	slab->cells = (PAGE_BYTES - sizeof(struct slab_page)) / cell_size;
}

/* Tells a page of this slab from any other page. */
static uint64_t seal_of(const struct slab *slab, const struct slab_page *page)
{
	return ((uint64_t)slab->kind << ADDRESS_BITS | (uintptr_t)page |
		slab->cell_size) *
	       0x9e3779b97f4a7c15;
}

static struct slab_page *page_of(const void *cell)
{
	return (void *)ROUND_DOWN((uintptr_t)cell, PAGE_BYTES);
}

/* Far beyond the last cell, for an address within the header. */
static uint32_t offset_of(const void *cell)
{
	return (uintptr_t)cell % PAGE_BYTES - sizeof(struct slab_page);
}

static bool is_taken(const struct slab_page *page, uint32_t number)
{
	return page->taken[number / 64] >> number % 64 & 1;
}

static void add_page(struct slab *slab, struct slab_page *page)
{
	page->seal = seal_of(slab, page);
	page->slab = slab;
	page->used = 0;
	for (size_t i = 0; i < SLAB_WORDS; i++)
		page->taken[i] = 0;
	list_insert_after(&slab->partial, &page->link);
}

static void take(struct slab_page *page, uint32_t number)
{
	page->taken[number / 64] |= (uint64_t)1 << number % 64;
	if (++page->used == page->slab->cells)
		list_remove(&page->link);
}

void *slab_alloc(struct slab *slab)
{
	struct slab_page *page;
	uint32_t word = 0, number;

	lock(&slab->lock);
	if (unlikely(list_is_empty(&slab->partial))) {
		unlock(&slab->lock);
		page = pages_alloc(slab->source);
		if (!page)
			return NULL;
		lock(&slab->lock);
		add_page(slab, page);
	}
	page = container_of(slab->partial.next, struct slab_page, link);
	while (page->taken[word] == UINT64_MAX)
		word++;
	number = word * 64 + __builtin_ctzll(~page->taken[word]);
	take(page, number);
	unlock(&slab->lock);
	return (char *)(page + 1) + number * slab->cell_size;
}

void slab_free(void *cell)
{
	struct slab_page *page = page_of(cell);
	struct slab *slab = page->slab;
	uint32_t number = offset_of(cell) / slab->cell_size;
	bool empty;

	lock(&slab->lock);
	/* Append, so that the first page fills and the others can empty. */
	if (page->used == slab->cells)
		list_insert_after(slab->partial.prev, &page->link);
	page->taken[number / 64] &= ~((uint64_t)1 << number % 64);
	empty = --page->used == 0;
	if (empty)
		list_remove(&page->link);
	unlock(&slab->lock);

	if (empty)
		pages_free(slab->source, page);
}

void slab_forget(struct slab *slab)
{
	list_init(&slab->partial);
}

bool slab_contains(const struct slab *slab, const void *cell)
{
	const struct slab_page *page = page_of(cell);

	return offset_of(cell) % slab->cell_size == 0 &&
	       offset_of(cell) / slab->cell_size < slab->cells &&
	       pages_contain(slab->source, page) &&
	       page->seal == seal_of(slab, page);
}

enum claim slab_claim(struct slab *slab, void *cell)
{
	struct slab_page *page = page_of(cell);
	uint32_t number = offset_of(cell) / slab->cell_size;
	enum claim claim = pages_claim_for_slab(slab->source, page);

	if (claim == CLAIM_REFUSED)
		return claim;
	if (claim == CLAIM_FIRST)
		add_page(slab, page);
	if (is_taken(page, number))
		return CLAIM_AGAIN;
	take(page, number);
	return CLAIM_FIRST;
}

bool slab_is_claimed(const struct slab *slab, const void *cell)
{
	const struct slab_page *page = page_of(cell);

	return pages_contain(slab->source, page) &&
	       pages_is_claimed_for_slab(slab->source, page) &&
	       slab_contains(slab, cell) &&
	       is_taken(page, offset_of(cell) / slab->cell_size);
}
