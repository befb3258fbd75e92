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
 * Callbacks around each call into the kernel's memory manager. enter() may
 * refuse `growth` more bytes with a negative errno, but must accept a growth of
 * zero.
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

/* A pool's page source. The pool's user may allocate its own metadata there. */
struct page_source *zs_page_source(struct zs_pool *pool);

/* To be called before the source is shared between threads. */
void pages_set_guard(struct page_source *source, struct page_guard guard);

/*
 * Call the guard's enter() and leave(), around anything else that makes the
 * kernel allocate.
 */
int pages_enter_kernel(const struct page_source *source, size_t growth);
void pages_leave_kernel(const struct page_source *source);

/* Returns an uninitialised, resident page, or NULL. May make system calls. */
void *pages_alloc(struct page_source *source);

/* Makes no system call. Call pages_trim() later, with no lock held. */
void pages_free(struct page_source *source, void *page);

/* Return this CPU's free pages to the kernel, if it has too many. */
void pages_trim(struct page_source *source);

/* Return all free pages to the kernel, except the reserve. */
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
