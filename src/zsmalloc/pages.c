// SPDX-License-Identifier: MIT
/*
 * A page is in one of three places:
 *
 *             refill: one batch of faults         pages_alloc()
 *   vacant  ------------------------------> free  ------------> in use
 *           <------------------------------       <------------
 *             release: madvise()                  pages_free()
 *
 * Vacant pages are bits in their chunk: see chunks.c. Free pages are resident
 * and on a free list, one for each few CPUs, so the common case takes no shared
 * lock. No lock is held across a system call.
 */
#include <errno.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>

#include "source.h"

#define LIST_SLACK ((size_t)2 * BATCH_PAGES)

static void *free_list_pop(struct free_list *list)
{
	struct free_page *ready = list->top;

	if (ready) {
		list->top = ready->next;
		store_relaxed(&list->count, load_relaxed(&list->count) - 1);
	}
	return ready;
}

static int refill(struct page_source *source, struct free_list *list)
{
	/*
	 * As swap, refill in small batches, which are likelier to be granted.
	 */
	size_t most = load_relaxed(&source->list_reserve) ? BATCH_PAGES / 4 :
							    BATCH_PAGES;
	size_t count;
	char *start;
	int err = chunks_take(source, most, &start, &count);

	if (err)
		return err;

	/*
	 * Push in reverse, so that pages are allocated in address order. An
	 * object that crosses two adjacent pages is mapped with no copy.
	 */
	lock(&list->lock);
	while (count--)
		free_list_push(list, start + count * PAGE_BYTES);
	unlock(&list->lock);
	return 0;
}

/* Return all but `keep` pages to the system, each run of them in one call. */
static void release(struct page_source *source, struct free_list *list,
		    size_t keep)
{
	while (load_relaxed(&list->count) > keep) {
		char *pages[BATCH_PAGES];
		size_t count = 0, run;

		lock(&list->lock);
		while (count < BATCH_PAGES && load_relaxed(&list->count) > keep)
			pages[count++] = free_list_pop(list);
		unlock(&list->lock);

		/* An insertion sort, as qsort() may call malloc(). */
		for (size_t i = 1; i < count; i++) {
			char *page = pages[i];
			size_t j = i;

			for (; j && pages[j - 1] > page; j--)
				pages[j] = pages[j - 1];
			pages[j] = page;
		}
		for (size_t i = 0; i < count; i += run) {
			for (run = 1; i + run < count; run++)
				if (pages[i + run] !=
				    pages[i] + run * PAGE_BYTES)
					break;
			chunks_vacate(source, pages[i], run);
		}
	}
}

static struct free_list *local_list(struct page_source *source)
{
	return &source->lists[(unsigned int)sched_getcpu() %
			      source->list_count];
}

static void *take_from(struct free_list *list)
{
	void *page;

	lock(&list->lock);
	page = free_list_pop(list);
	unlock(&list->lock);
	if (page)
		add_relaxed(&list->handed_out, 1);
	return page;
}

/* Is the reserve down to the pages that only reclaim may take? */
static bool only_reclaim_pages_remain(struct page_source *source)
{
	size_t count = 0;

	if (!load_relaxed(&source->list_reserve) ||
	    !source->guard.is_reclaiming)
		return false;
	for (unsigned int i = 0; i < source->list_count; i++)
		count += load_relaxed(&source->lists[i].count);
	return count <= RECLAIM_PAGES;
}

void *pages_alloc(struct page_source *source)
{
	struct free_list *list = local_list(source);
	void *page;
	int err = 0;

	do {
		if (load_relaxed(&list->count) <=
		    load_relaxed(&source->list_reserve))
			err = refill(source, list);
		if (err && only_reclaim_pages_remain(source) &&
		    !source->guard.is_reclaiming())
			return NULL;
		page = take_from(list);
	} while (!page && !err);

	for (unsigned int i = 0; !page && i < source->list_count; i++)
		page = take_from(&source->lists[i]);
	return page;
}

void pages_free(struct page_source *source, void *page)
{
	struct free_list *list = local_list(source);

	lock(&list->lock);
	free_list_push(list, page);
	unlock(&list->lock);
	add_relaxed(&list->handed_out, -1);
}

void pages_trim(struct page_source *source)
{
	struct free_list *list = local_list(source);
	size_t most = load_relaxed(&source->list_reserve) + LIST_SLACK;

	if (load_relaxed(&list->count) > most)
		release(source, list, most - BATCH_PAGES);
}

void pages_drain(struct page_source *source)
{
	for (unsigned int i = 0; i < source->list_count; i++)
		release(source, &source->lists[i],
			load_relaxed(&source->list_reserve));
}

void pages_protect(struct page_source *source, size_t reserve, size_t span)
{
	size_t each = DIV_ROUND_UP(reserve / PAGE_BYTES + RECLAIM_PAGES,
				   source->list_count);

	if (atomic_exchange(&source->list_reserve, each))
		return;

	chunks_premap(source, span);
	for (unsigned int i = 0; i < source->list_count; i++)
		while (load_relaxed(&source->lists[i].count) < each)
			if (refill(source, &source->lists[i]) < 0)
				return;
}

size_t pages_in_use(struct page_source *source)
{
	long sum = 0;

	for (unsigned int i = 0; i < source->list_count; i++)
		sum += load_relaxed(&source->lists[i].handed_out);
	return (size_t)MAX(sum, 0);
}

void pages_set_guard(struct page_source *source, struct page_guard guard)
{
	source->guard = guard;
}

int pages_create(struct page_source **out)
{
	long cpus = sysconf(_SC_NPROCESSORS_CONF);
	struct page_source *source;

	source = aligned_alloc(_Alignof(struct page_source), sizeof(*source));
	if (!source)
		return -ENOMEM;
	memset(source, 0, sizeof(*source));
	source->list_count = (unsigned int)MIN(MAX(cpus, 1), MAX_LISTS);
	for (unsigned int i = 0; i < source->list_count; i++)
		lock_init(&source->lists[i].lock);
	chunks_init(source);
	*out = source;
	return 0;
}

void pages_destroy(struct page_source *source)
{
	chunks_destroy(source);
	free(source);
}
