/* SPDX-License-Identifier: MIT */
/* The page source: single 4 KiB pages, from the system and back to it. */
#ifndef ZSRAM_PAGES_H
#define ZSRAM_PAGES_H

#include <stdbool.h>
#include <stddef.h>

/* The pool's page. The system's may be larger: see system_page_bytes(). */
#define PAGE_BYTES ((size_t)4096)

/* Every address that the source hands out fits in this many bits. */
#define ADDRESS_BITS 48

struct page_source;
struct zs_pool;

/*
 * Brackets each call into the kernel's memory manager. enter() may refuse
 * `growth` more bytes with a negative errno, but never a growth of zero.
 *
 * is_reclaiming() says whether the calling thread allocates in order to free
 * more. Only such a thread gets the last pages of the reserve.
 */
struct page_guard {
	int (*enter)(size_t growth);
	void (*leave)(void);
	bool (*is_reclaiming)(void);
};

/* Returns 0 or -ENOMEM. */
int pages_create(struct page_source **source);
void pages_destroy(struct page_source *source);

/* The source behind a pool, for its owner's own bookkeeping. */
struct page_source *zs_page_source(struct zs_pool *pool);

/* To be called before the source is shared between threads. */
void pages_set_guard(struct page_source *source, struct page_guard guard);

/* The guard's brackets, for other calls that make the kernel allocate. */
int pages_enter_kernel(const struct page_source *source, size_t growth);
void pages_leave_kernel(const struct page_source *source);

/* Returns a resident page of any content, or NULL. May enter the kernel. */
void *pages_alloc(struct page_source *source);

/* Never enters the kernel: follow it with pages_trim() once no lock is held. */
void pages_free(struct page_source *source, void *page);

/* Give back this CPU's free pages, if they have piled up. */
void pages_trim(struct page_source *source);

/* Give back all free pages but the reserve. */
void pages_drain(struct page_source *source);

/*
 * Prepare for a machine with no memory: keep `reserve` bytes of free pages
 * resident, and map `span` bytes of addresses now, since mmap() waits for
 * any thread that is stuck in a page fault.
 */
void pages_protect(struct page_source *source, size_t reserve, size_t span);

/* Pages handed out and not yet freed. */
size_t pages_in_use(struct page_source *source);

/* Zeroed working memory, resident only where touched or populated. */
void *pages_map(struct page_source *source, size_t bytes);
int pages_populate(struct page_source *source, void *start, size_t bytes);
void pages_unmap(struct page_source *source, void *start, size_t bytes);

/* pages_map() and pages_populate() together. */
void *pages_map_resident(struct page_source *source, size_t bytes);

#endif
