// SPDX-License-Identifier: MIT
#include "zsram/slab.h"

#include "zsram/lock.h"

struct free_cell {
	struct free_cell *next;
};

/* At the start of each page, so that a cell finds it by rounding down. */
struct slab_page {
	struct link link;
	struct slab *slab;
	struct free_cell *free;
	uint64_t used;
};

void slab_init(struct slab *slab, struct page_source *source, size_t cell_size)
{
	lock_init(&slab->lock);
	list_init(&slab->partial);
	slab->source = source;
	slab->cell_size = cell_size;
}

static struct slab_page *new_page(struct slab *slab)
{
	struct slab_page *page = pages_alloc(slab->source);
	size_t cells = (PAGE_BYTES - sizeof(*page)) / slab->cell_size;

	if (!page)
		return NULL;
	*page = (struct slab_page){ .slab = slab };
	while (cells--) {
		struct free_cell *cell =
			(void *)((char *)(page + 1) + cells * slab->cell_size);

		cell->next = page->free;
		page->free = cell;
	}
	return page;
}

void *slab_alloc(struct slab *slab)
{
	struct slab_page *page;
	struct free_cell *cell;

	lock(&slab->lock);
	if (unlikely(list_is_empty(&slab->partial))) {
		unlock(&slab->lock);
		page = new_page(slab);
		if (!page)
			return NULL;
		lock(&slab->lock);
		list_insert_after(&slab->partial, &page->link);
	}
	page = container_of(slab->partial.next, struct slab_page, link);
	cell = page->free;
	/* NOLINTNEXTLINE(clang-analyzer-core.NullDereference): it is partial */
	page->free = cell->next;
	page->used++;
	if (!page->free)
		list_remove(&page->link);
	unlock(&slab->lock);
	return cell;
}

void slab_free(void *pointer)
{
	struct slab_page *page =
		(void *)((char *)pointer - (uintptr_t)pointer % PAGE_BYTES);
	struct slab *slab = page->slab;
	struct free_cell *cell = pointer;
	bool empty;

	lock(&slab->lock);
	/* Append, so that the first page fills and the others can empty. */
	if (!page->free)
		list_insert_after(slab->partial.prev, &page->link);
	cell->next = page->free;
	page->free = cell;
	empty = --page->used == 0;
	if (empty)
		list_remove(&page->link);
	unlock(&slab->lock);

	if (empty)
		pages_free(slab->source, page);
}
