// SPDX-License-Identifier: MIT
/*
 * Checking the pool's invariants, one locked class at a time, so that other
 * threads can keep using the pool.
 */
#include "internal.h"

static const char *check_zspage(struct size_class *class, struct zspage *zspage)
{
	unsigned int used = 0, listed = 0;

	if (zspage->fresh > class->shape.objects)
		return "a zspage has more slots than its class";
	for (size_t i = 0; class->tracks_owners && i < class->shape.pages; i++)
		if (pages_owner(zspage->chain[i].page) != owner_word(zspage))
			return "a page names another owner";
	for (unsigned int slot = 0; slot < zspage->fresh; slot++) {
		uint64_t tag = *slot_tag(class, zspage, slot);

		if (tag & TAG_FREE)
			continue;
		if ((atomic_load(handle_word(tag)) & ~PIN_MASK) !=
		    location(zspage, slot))
			return "an object's handle leads elsewhere";
		used++;
	}
	if (used != zspage->used)
		return "a zspage miscounts its objects";

	for (unsigned int slot = zspage->first_free; slot != NO_SLOT;) {
		if (slot >= zspage->fresh || ++listed > zspage->fresh ||
		    !(*slot_tag(class, zspage, slot) & TAG_FREE))
			return "a free list is broken";
		slot = *slot_tag(class, zspage, slot) >> 1;
	}
	return used + listed == zspage->fresh ? NULL : "a free slot is lost";
}

static const char *check_class(struct size_class *class)
{
	uint64_t objects = 0, almost_empty = 0;

	for (int group = 0; group < ZS_FULLNESS_GROUPS; group++) {
		uint64_t length = 0;

		list_for_each(link, &class->groups[group]) {
			struct zspage *zspage =
				container_of(link, struct zspage, link);
			const char *broken = check_zspage(class, zspage);

			if (broken)
				return broken;
			if (!zspage->used || zspage->fullness != group ||
			    fullness_group(class, zspage->used) != group)
				return "a zspage is in the wrong fullness group";
			objects += zspage->used;
			almost_empty += is_almost_empty(class, zspage->used);
			length++;
		}
		if (length != class->zspages[group])
			return "a fullness group miscounts its zspages";
	}
	if (objects != class->objects_used ||
	    almost_empty != class->almost_empty)
		return "a class miscounts its objects";
	return NULL;
}

const char *zs_check(struct zs_pool *pool)
{
	const char *broken = NULL;

	for (unsigned int i = 0; !broken && i < pool->plan.count; i++) {
		lock(&pool->classes[i].lock);
		broken = check_class(&pool->classes[i]);
		unlock(&pool->classes[i].lock);
	}
	return broken;
}
