// SPDX-License-Identifier: MIT
/*
 * Rebuilding a pool's zspages and classes: see zsram/rebuild.h.
 *
 * An object is vouched for if its handle leads to a slot whose tag leads back.
 * That holds at every instruction, since a move sets the new tag, then the
 * handle, and only then frees the old slot.
 */
#include "internal.h"

/* The class_number of a zspage whose chain was refused. */
#define NO_CLASS UINT8_MAX

void zs_share(struct zs_pool *pool, void *start, size_t bytes,
	      struct zs_history *history)
{
	struct page_source *source = pool->source;

	source->shared = source->premapped = start;
	source->premapped_end = source->shared + bytes;
	pool->history = history;
}

void zs_rebuild_begin(struct zs_pool *pool)
{
	pages_rebuild_begin(pool->source);
	for (size_t i = 0; i < ARRAY_SIZE(pool->handles); i++)
		slab_forget(&pool->handles[i]);
	for (size_t i = 0; i < ARRAY_SIZE(pool->zspages); i++)
		slab_forget(&pool->zspages[i]);
	for (unsigned int i = 0; i < pool->plan.count; i++)
		class_forget(&pool->classes[i]);
	pool->total_pages = 0;
}

static struct slab *handles_of(struct zs_pool *pool,
			       const struct size_class *class)
{
	return &pool->handles[(class - pool->classes) % HANDLE_SLABS];
}

/* Follow a handle to its slot and back, changing nothing. */
static bool leads_back(struct zs_pool *pool, struct size_class *class,
		       zs_handle handle)
{
	struct zspage *zspage;
	unsigned int slot;
	size_t link;

	if (!slab_contains(handles_of(pool, class),
			   (void *)handle_word(handle)))
		return false;
	zspage = location_zspage(load_relaxed(handle_word(handle)));
	slot = location_slot(load_relaxed(handle_word(handle)));
	link = (size_t)slot * class->shape.size / PAGE_BYTES;
	return slot < class->shape.objects &&
	       slab_contains(zspage_slab(pool, class), zspage) &&
	       zspage->class_number == class - pool->classes &&
	       pages_contain(pool->source, zspage->chain[link].page) &&
	       *slot_tag(class, zspage, slot) == handle;
}

static bool claim_zspage(struct zs_pool *pool, struct size_class *class,
			 struct zspage *zspage)
{
	enum claim claim = slab_claim(zspage_slab(pool, class), zspage);

	if (claim != CLAIM_FIRST)
		return claim == CLAIM_AGAIN;
	for (size_t i = 0; i < class->shape.pages; i++) {
		if (!pages_claim(pool->source, zspage->chain[i].page)) {
			zspage->class_number = NO_CLASS;
			return false;
		}
	}
	zspage->used = zspage->fresh = 0;
	zspage->first_free = NO_SLOT;
	zspage->fullness = FULLNESS_EMPTY;
	add_relaxed(&pool->total_pages, class->shape.pages);
	return true;
}

bool zs_claim(struct zs_pool *pool, zs_handle handle, size_t size)
{
	_Atomic uint64_t *word = handle_word(handle);
	struct size_class *class;
	struct zspage *zspage;
	unsigned int slot;
	enum claim claim;

	if (!size || size > ZS_MAX_OBJECT)
		return false;
	class = &pool->classes[pool->plan.number[zs_size_index(size)]];
	if (!leads_back(pool, class, handle))
		return false;
	claim = slab_claim(handles_of(pool, class), (void *)word);
	if (claim == CLAIM_AGAIN)
		store_relaxed(word, 0);
	if (claim != CLAIM_FIRST)
		return false;

	zspage = location_zspage(load_relaxed(word));
	slot = location_slot(load_relaxed(word));
	if (!claim_zspage(pool, class, zspage))
		return false;
	/* Drop the dead process's pins, and its moving flag. */
	store_relaxed(word, location(zspage, slot));
	zspage->fresh = MAX(zspage->fresh, slot + 1);
	zspage_set_used(class, zspage, zspage->used + 1);
	return true;
}

/* A free slot's tag may be anything, even the handle of a moved object. */
static void list_free_slots(struct zs_pool *pool, struct size_class *class,
			    struct zspage *zspage)
{
	if (zspage->used == zspage->fresh)
		return;
	for (unsigned int slot = zspage->fresh; slot--;) {
		_Atomic uint64_t *word =
			handle_word(*slot_tag(class, zspage, slot));

		if (!slab_is_claimed(handles_of(pool, class), (void *)word) ||
		    load_relaxed(word) != location(zspage, slot))
			slot_list_as_free(class, zspage, slot);
	}
}

void zs_rebuild_end(struct zs_pool *pool, size_t reserve)
{
	pages_rebuild_end(pool->source, reserve);
	for (unsigned int i = 0; i < pool->plan.count; i++) {
		struct size_class *class = &pool->classes[i];

		for (int group = FULLNESS_EMPTY; group < FULLNESS_FULL; group++)
			list_for_each(link, &class->groups[group])
				list_free_slots(pool, class,
						container_of(link,
							     struct zspage,
							     link));
	}
}
