/* SPDX-License-Identifier: MIT */
/*
 * A pool in shared memory, and rebuilding it in another process.
 *
 * Only handles, tags, and each zspage's class and chain are taken from the dead
 * process. The pool's user claims each object and page that it still needs, and
 * all else is then free. A claim checks every pointer before it follows it.
 *
 * If two claims name the same object or page, there is no telling which one is
 * right. The second is refused, and the thing is marked so that any later claim
 * is refused too. So after any refusal the user drops what it had claimed for,
 * and begins again, until a rebuild has had no refusal.
 *
 * One thread rebuilds, and no other uses the pool meanwhile. A rebuild may be
 * cut short at any instruction, and begun again by another process. The source
 * gets its guard only afterwards, as a rebuild cannot take a refusal.
 */
#ifndef ZSRAM_REBUILD_H
#define ZSRAM_REBUILD_H

#include "zsram/pages.h"
#include "zsram/util.h"
#include "zsram/zsmalloc.h"

/* The address and the size of shared memory are multiples of this. */
#define ZS_SHARED_ALIGNMENT (16 * MIB)

/*
 * Keep the stores before this ahead of those after it, as a successor sees
 * them. Only the compiler has to be held back: every store that a processor has
 * executed arrives, even if the process then dies.
 */
static inline void order_for_successor(void)
{
	atomic_signal_fence(memory_order_seq_cst);
}

/* The figures that cannot be worked out again. */
struct zs_history {
	_Atomic uint64_t peak_pages, compacted_pages;
};

/*
 * Make a new pool take its pages from a range of shared memory, and keep its
 * history at `history`. Neither is touched until the pool is used or rebuilt,
 * nor when it is destroyed.
 */
void zs_share(struct zs_pool *pool, void *start, size_t bytes,
	      struct zs_history *history);

/* Forget every claim. The user calls slab_forget() on its own slabs. */
void zs_rebuild_begin(struct zs_pool *pool);

/* Claim an object that was allocated with `size`. False if it is refused. */
bool zs_claim(struct zs_pool *pool, zs_handle handle, size_t size);

/* Is this the address of a page that the source could have handed out? */
bool pages_contain(const struct page_source *source, const void *page);

/* Claim a page from pages_alloc(). False if it is refused. */
bool pages_claim(struct page_source *source, void *page);

/*
 * Free all that is unclaimed; the rest is mapped. Up to `reserve` bytes of the
 * free pages that are resident stay so, for pages_protect().
 */
void zs_rebuild_end(struct zs_pool *pool, size_t reserve);

#endif
