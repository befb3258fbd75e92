/* SPDX-License-Identifier: MIT */
/* The inside of the page source. */
#ifndef ZSMALLOC_SOURCE_H
#define ZSMALLOC_SOURCE_H

#include "zsram/list.h"
#include "zsram/lock.h"
#include "zsram/rebuild.h"
#include "zsram/slab.h"
#include "zsram/util.h"

#define BATCH_PAGES 64 /* one word of a chunk's bitmap */
#define MAX_LISTS 8

/*
 * The last pages of the reserve, which only reclaim may take: enough for one
 * group, a new zspage for its last piece, and their descriptors.
 */
#define RECLAIM_PAGES 40

struct chunk;

struct free_page {
	struct free_page *next;
};

struct free_list {
	pthread_mutex_t lock;
	struct free_page *top;
	atomic_size_t count;	/* written under the lock, read as a hint */
	atomic_long handed_out; /* negative if other lists' pages came here */
} CACHE_ALIGNED;

struct page_source {
	struct free_list lists[MAX_LISTS];
	unsigned int list_count;
	atomic_size_t list_reserve;
	struct page_guard guard;
	size_t per_system_page; /* 1, 4 or 16 of our pages */
	size_t header_pages;	/* at the start of each chunk */

	/*
	 * The start of the shared memory, or NULL. If it is set, it runs to
	 * `premapped_end`, and no chunk is mapped or unmapped.
	 */
	char *shared;

	pthread_mutex_t lock; /* the rest, and every chunk's bitmap */
	struct chunk *chunks;
	struct link partial;		 /* chunks with a vacant page */
	char *premapped, *premapped_end; /* mapped, not yet cut into chunks */
	size_t stranded;		 /* vacant pages that are resident */
	/* The stranded pages that the last merge could not fill. */
	size_t unmergeable;
};

static inline void free_list_push(struct free_list *list, void *page)
{
	struct free_page *ready = page;

	ready->next = list->top;
	list->top = ready;
	store_relaxed(&list->count, load_relaxed(&list->count) + 1);
}

/* mapping.c: free the memory of a range of whole system pages. */
void pages_discard(struct page_source *source, void *start, size_t bytes);

/* claims.c. The two about slabs are for a page that pages_contain() accepts. */
void pages_rebuild_begin(struct page_source *source);
enum claim pages_claim_for_slab(struct page_source *source, void *page);
bool pages_is_claimed_for_slab(const struct page_source *source,
			       const void *page);
void pages_rebuild_end(struct page_source *source, size_t reserve);

/* chunks.c */
void chunks_init(struct page_source *source);
void chunks_destroy(struct page_source *source);
void chunks_premap(struct page_source *source, size_t bytes);

/*
 * Take a run of up to `most` vacant pages, rounded up to a whole system page,
 * and make it resident.
 */
int chunks_take(struct page_source *source, size_t most, char **start,
		size_t *count);
void chunks_vacate(struct page_source *source, char *start, size_t count);

/*
 * Where system pages are larger than ours, pages in use are moved together so
 * that whole system pages come free. Only a page with an owner can be moved.
 * An owner is any word but 0.
 */
static inline bool pages_need_merging(const struct page_source *source)
{
	return source->per_system_page > 1;
}

void pages_set_owner(void *page, uint64_t owner);
uint64_t pages_owner(void *page);

/* Copy `from` to `to`, which takes its place. Returns false if it cannot. */
typedef bool page_mover(void *arg, void *from, void *to);
void pages_merge(struct page_source *source, page_mover *move, void *arg);

/* An estimate of the pages that pages_merge() would free. */
size_t pages_mergeable(struct page_source *source);

#endif
