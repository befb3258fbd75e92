// SPDX-License-Identifier: MIT
/* Zspages, their slots, and their place in a class's fullness groups. */
#include <errno.h>

#include "internal.h"

static int charge(struct zs_pool *pool, uint64_t pages, uint64_t max_pages)
{
	uint64_t total = load_relaxed(&pool->total_pages);
	uint64_t peak = load_relaxed(&pool->history->peak_pages);

	do {
		if (total + pages > max_pages)
			return -ENOSPC;
	} while (!atomic_compare_exchange_weak(&pool->total_pages, &total,
					       total + pages));

	while (peak < total + pages &&
	       !atomic_compare_exchange_weak(&pool->history->peak_pages, &peak,
					     total + pages))
		;
	return 0;
}

int zspage_create(struct zs_pool *pool, struct size_class *class,
		  uint64_t max_pages, struct zspage **out)
{
	const struct class_shape *shape = &class->shape;
	struct zspage *zspage;
	unsigned int have = 0;
	int err;

	err = charge(pool, shape->pages, max_pages);
	if (err)
		return err;

	zspage = slab_alloc(zspage_slab(pool, class));
	if (!zspage)
		goto uncharge;
	*zspage = (struct zspage){ .first_free = NO_SLOT,
				   .class_number = class - pool->classes };
	for (; have < shape->pages; have++) {
		zspage->chain[have].page = pages_alloc(pool->source);
		if (!zspage->chain[have].page)
			goto free_pages;
	}
	*out = zspage;
	return 0;

free_pages:
	while (have--)
		pages_free(pool->source, zspage->chain[have].page);
	slab_free(zspage);
uncharge:
	atomic_fetch_sub(&pool->total_pages, shape->pages);
	return -ENOMEM;
}

void zspage_destroy(struct zs_pool *pool, struct zspage *zspage)
{
	unsigned int pages = pool->classes[zspage->class_number].shape.pages;

	for (unsigned int i = pages; i--;)
		pages_free(pool->source, zspage->chain[i].page);
	slab_free(zspage);
	atomic_fetch_sub(&pool->total_pages, pages);
	pages_trim(pool->source);
}

int fullness_group(const struct size_class *class, unsigned int used)
{
	return used ? (int)(1 + 10 * used / class->shape.objects) :
		      FULLNESS_EMPTY;
}

bool is_almost_empty(const struct size_class *class, unsigned int used)
{
	return used && 4 * used <= class->shape.objects;
}

static void set_owner(const struct size_class *class,
		      const struct zspage *zspage, uint64_t owner)
{
	for (size_t i = 0; class->tracks_owners && i < class->shape.pages; i++)
		pages_set_owner(zspage->chain[i].page, owner);
}

void zspage_set_used(struct size_class *class, struct zspage *zspage,
		     unsigned int used)
{
	int group = fullness_group(class, used);

	class->objects_used += (uint64_t)used - zspage->used;
	class->almost_empty += (uint64_t)is_almost_empty(class, used) -
			       is_almost_empty(class, zspage->used);
	zspage->used = used;
	if (group == zspage->fullness)
		return;

	if (zspage->fullness != FULLNESS_EMPTY) {
		list_remove(&zspage->link);
		class->zspages[zspage->fullness]--;
	} else {
		set_owner(class, zspage, owner_word(zspage));
	}
	if (group != FULLNESS_EMPTY) {
		list_insert_after(&class->groups[group], &zspage->link);
		class->zspages[group]++;
	} else {
		set_owner(class, zspage, 0);
	}
	zspage->fullness = group;
}

/* A zspage with room from the fullest group that has one, or NULL. */
struct zspage *class_fullest(struct size_class *class,
			     const struct zspage *except)
{
	for (int group = FULLNESS_FULL - 1; group > FULLNESS_EMPTY; group--) {
		if (!class->zspages[group])
			continue;
		list_for_each(link, &class->groups[group]) {
			struct zspage *zspage =
				container_of(link, struct zspage, link);

			if (zspage != except)
				return zspage;
		}
	}
	return NULL;
}

/* Leave the class with no zspage. */
void class_forget(struct size_class *class)
{
	class->objects_used = class->almost_empty = 0;
	for (int group = 0; group < ZS_FULLNESS_GROUPS; group++) {
		class->zspages[group] = 0;
		list_init(&class->groups[group]);
	}
}

uint64_t class_zspages(const struct size_class *class)
{
	uint64_t sum = 0;

	for (int group = 0; group < ZS_FULLNESS_GROUPS; group++)
		sum += class->zspages[group];
	return sum;
}

uint64_t class_freeable(const struct size_class *class)
{
	uint64_t unused = class_zspages(class) * class->shape.objects -
			  class->objects_used;

	return unused / class->shape.objects * class->shape.pages;
}

unsigned int slot_take(struct size_class *class, struct zspage *zspage,
		       zs_handle handle)
{
	unsigned int slot = zspage->first_free;

	if (slot == NO_SLOT)
		slot = zspage->fresh++;
	else
		zspage->first_free = *slot_tag(class, zspage, slot) >> 1;
	*slot_tag(class, zspage, slot) = handle;
	zspage_set_used(class, zspage, zspage->used + 1);
	return slot;
}

void slot_list_as_free(struct size_class *class, struct zspage *zspage,
		       unsigned int slot)
{
	*slot_tag(class, zspage, slot) =
		(uint64_t)zspage->first_free << 1 | TAG_FREE;
	zspage->first_free = slot;
}

void slot_release(struct size_class *class, struct zspage *zspage,
		  unsigned int slot)
{
	slot_list_as_free(class, zspage, slot);
	zspage_set_used(class, zspage, zspage->used - 1);
}
