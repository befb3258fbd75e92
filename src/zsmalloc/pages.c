// SPDX-License-Identifier: MIT
/*
 * A page is in one of three places:
 *
 *             refill: one batch of faults         pages_alloc()
 *   vacant  ------------------------------> free  ------------> in use
 *           <------------------------------       <------------
 *             release: madvise()                  pages_free()
 *
 * Vacant pages take no RAM and are bits in their chunk's first page. Free
 * pages are resident and on a free list, one for each few CPUs, so the common
 * case takes no shared lock. No lock is held across a system call.
 *
 * Known weakness: a chunk's first page and its page tables are never returned.
 */
#include "zsram/pages.h"

#include <errno.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "zsram/lock.h"
#include "zsram/util.h"

#define BATCH_PAGES 64 /* one word of a chunk's bitmap */
#define CHUNK_WORDS 64
#define CHUNK_BYTES (PAGE_BYTES * BATCH_PAGES * CHUNK_WORDS)
#define MAX_LISTS 8
#define LIST_SLACK ((size_t)2 * BATCH_PAGES)

/*
 * Enough for a group, a new zspage for its last piece, and their descriptors.
 */
#define RECLAIM_PAGES 40

struct chunk {
	struct chunk *next;	    /* among all chunks */
	struct chunk *next_partial; /* among those with vacant_words != 0 */
	uint64_t vacant_words;	    /* bit i: vacant[i] != 0 */
	uint64_t vacant[CHUNK_WORDS];
};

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

	pthread_mutex_t lock; /* the rest, and every chunk's bitmap */
	struct chunk *chunks, *partial;
	char *premapped, *premapped_end; /* mapped, not yet cut into chunks */
};

int pages_enter_kernel(const struct page_source *source, size_t growth)
{
	return source->guard.enter ? source->guard.enter(growth) : 0;
}

void pages_leave_kernel(const struct page_source *source)
{
	if (source->guard.leave)
		source->guard.leave();
}

void *pages_map(struct page_source *source, size_t bytes)
{
	void *start;

	pages_enter_kernel(source, 0);
	start = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
		     MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
	/* Fails only on kernels that have no huge pages to avoid. */
	if (start != MAP_FAILED)
		madvise(start, bytes, MADV_NOHUGEPAGE);
	pages_leave_kernel(source);
	return start == MAP_FAILED ? NULL : start;
}

void pages_unmap(struct page_source *source, void *start, size_t bytes)
{
	if (!start || !bytes)
		return;
	pages_enter_kernel(source, 0);
	munmap(start, bytes);
	pages_leave_kernel(source);
}

int pages_populate(struct page_source *source, void *start, size_t bytes)
{
	int err = pages_enter_kernel(source, bytes);

	if (err)
		return err;
	if (madvise(start, bytes, MADV_POPULATE_WRITE) < 0)
		err = errno == EINVAL ? -EINVAL : -ENOMEM;
	if (err == -EINVAL) { /* before Linux 5.14 */
		for (size_t at = 0; at < bytes; at += PAGE_BYTES)
			__atomic_fetch_or((volatile char *)start + at, 0,
					  __ATOMIC_RELAXED);
		err = 0;
	}
	pages_leave_kernel(source);
	return err;
}

void *pages_map_resident(struct page_source *source, size_t bytes)
{
	void *start = pages_map(source, bytes);

	if (start && pages_populate(source, start, bytes) < 0) {
		pages_unmap(source, start, bytes);
		return NULL;
	}
	return start;
}

static void discard(void *start, size_t bytes)
{
	/* Before Linux 5.18, locked pages cannot be returned. */
	if (madvise(start, bytes, MADV_DONTNEED_LOCKED) < 0)
		madvise(start, bytes, MADV_DONTNEED);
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

static int add_chunk(struct page_source *source)
{
	struct chunk *chunk = NULL;

	lock(&source->lock);
	if (source->premapped != source->premapped_end) {
		chunk = (void *)source->premapped;
		source->premapped += CHUNK_BYTES;
	}
	unlock(&source->lock);

	if (!chunk)
		chunk = (void *)map_chunks(source, CHUNK_BYTES);
	if (!chunk)
		return -ENOMEM;

	pages_enter_kernel(source, 0);
	memset(chunk->vacant, 0xff, sizeof(chunk->vacant));
	pages_leave_kernel(source);
	chunk->vacant[0] &= ~(uint64_t)1;
	chunk->vacant_words = UINT64_MAX;

	lock(&source->lock);
	chunk->next = source->chunks;
	chunk->next_partial = source->partial;
	source->chunks = source->partial = chunk;
	unlock(&source->lock);
	return 0;
}

/* Take a run of adjacent vacant pages. Returns its length, or 0. */
static size_t take_vacant_run(struct page_source *source, size_t most,
			      char **start)
{
	struct chunk *chunk;
	size_t count = 0;

	lock(&source->lock);
	chunk = source->partial;
	if (chunk) {
		size_t word = __builtin_ctzll(chunk->vacant_words);
		uint64_t *bits = &chunk->vacant[word];
		size_t first = __builtin_ctzll(*bits);

		while (count < most && first + count < BATCH_PAGES &&
		       *bits >> (first + count) & 1)
			*bits &= ~((uint64_t)1 << (first + count++));
		if (!*bits)
			chunk->vacant_words &= ~((uint64_t)1 << word);
		if (!chunk->vacant_words)
			source->partial = chunk->next_partial;
		*start = (char *)chunk +
			 (word * BATCH_PAGES + first) * PAGE_BYTES;
	}
	unlock(&source->lock);
	return count;
}

static void vacate_run(struct page_source *source, char *start, size_t count)
{
	size_t offset = (uintptr_t)start % CHUNK_BYTES;
	struct chunk *chunk = (void *)(start - offset);
	size_t first = offset / PAGE_BYTES;

	pages_enter_kernel(source, 0);
	discard(start, count * PAGE_BYTES);
	pages_leave_kernel(source);

	lock(&source->lock);
	if (!chunk->vacant_words) {
		chunk->next_partial = source->partial;
		source->partial = chunk;
	}
	for (size_t i = first; i < first + count; i++) {
		chunk->vacant[i / BATCH_PAGES] |= (uint64_t)1
						  << i % BATCH_PAGES;
		chunk->vacant_words |= (uint64_t)1 << i / BATCH_PAGES;
	}
	unlock(&source->lock);
}

static void free_list_push(struct free_list *list, void *page)
{
	struct free_page *ready = page;

	ready->next = list->top;
	list->top = ready;
	store_relaxed(&list->count, load_relaxed(&list->count) + 1);
}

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
	/* A machine with no memory finds a small batch sooner. */
	size_t most = load_relaxed(&source->list_reserve) ? BATCH_PAGES / 4 :
							    BATCH_PAGES;
	size_t count;
	char *start;
	int err;

	while (!(count = take_vacant_run(source, most, &start))) {
		err = add_chunk(source);
		if (err)
			return err;
	}
	err = pages_populate(source, start, count * PAGE_BYTES);
	if (err) {
		vacate_run(source, start, count);
		return err;
	}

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
			vacate_run(source, pages[i], run);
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

/* With no memory to refill from, are the free pages left only for reclaim? */
static bool is_down_to_reclaim(struct page_source *source)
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
		if (err && is_down_to_reclaim(source) &&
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
	char *premapped;

	if (atomic_exchange(&source->list_reserve, each))
		return;

	/* If the span cannot be mapped, add_chunk() maps each chunk itself. */
	span = ROUND_UP(span, CHUNK_BYTES);
	premapped = map_chunks(source, span);
	if (premapped) {
		lock(&source->lock);
		source->premapped = premapped;
		source->premapped_end = premapped + span;
		unlock(&source->lock);
	}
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

	if (sysconf(_SC_PAGESIZE) != PAGE_BYTES)
		return -ENOTSUP;
	source = aligned_alloc(_Alignof(struct page_source), sizeof(*source));
	if (!source)
		return -ENOMEM;
	memset(source, 0, sizeof(*source));
	source->list_count = (unsigned int)MIN(MAX(cpus, 1), MAX_LISTS);
	for (unsigned int i = 0; i < source->list_count; i++)
		lock_init(&source->lists[i].lock);
	lock_init(&source->lock);
	*out = source;
	return 0;
}

void pages_destroy(struct page_source *source)
{
	while (source->chunks) {
		struct chunk *chunk = source->chunks;

		source->chunks = chunk->next;
		pages_unmap(source, chunk, CHUNK_BYTES);
	}
	pages_unmap(source, source->premapped,
		    (uintptr_t)source->premapped_end -
			    (uintptr_t)source->premapped);
	free(source);
}
