// SPDX-License-Identifier: MIT
/*
 * Where a system page holds several of our pages, move pages in use together so
 * that whole system pages can be freed.
 *
 * A page with no owner cannot move, so the system pages that hold one are
 * filled first. After that, pages move into the last system page that could not
 * be emptied.
 */
#include "chunk.h"

/* A system page, by the number of its first page. */
struct place {
	struct chunk *chunk;
	size_t first;
};

struct merge {
	struct page_source *source;
	page_mover *move;
	void *arg;
	struct place fixed; /* the next target that has an unmovable page */
	struct place kept;  /* the last system page that could not be emptied */
};

void pages_set_owner(void *page, uint64_t owner)
{
	store_relaxed(&chunk_of(page)->owners[page_number(page)], owner);
}

uint64_t pages_owner(void *page)
{
	return load_relaxed(&chunk_of(page)->owners[page_number(page)]);
}

static bool is_wanted(struct page_source *source, struct place place,
		      bool is_movable)
{
	size_t each = source->per_system_page, vacant = 0, owned = 0;

	for (size_t i = place.first; i < place.first + each; i++) {
		vacant += is_vacant(place.chunk, i);
		owned += pages_owner(chunk_page(place.chunk, i)) != 0;
	}
	return vacant && vacant < each &&
	       (vacant + owned == each) == is_movable;
}

/*
 * Advance `place`, if need be, to a partly vacant system page whose pages in
 * use are all movable, or not all, as `is_movable` says.
 */
static bool find(struct page_source *source, struct place *place,
		 bool is_movable)
{
	for (; place->chunk; *place = (struct place){ place->chunk->next }) {
		lock(&source->lock);
		while (place->first < CHUNK_PAGES &&
		       !is_wanted(source, *place, is_movable))
			place->first += source->per_system_page;
		unlock(&source->lock);
		if (place->first < CHUNK_PAGES)
			return true;
	}
	return false;
}

/* Returns NULL if the system page is full, or has been discarded. */
static char *take_stranded(struct page_source *source, struct place place)
{
	size_t end = place.first + source->per_system_page, found = end;
	bool is_resident = false;

	lock(&source->lock);
	for (size_t i = end; place.chunk && i-- > place.first;) {
		if (is_vacant(place.chunk, i))
			found = i;
		else
			is_resident = true;
	}
	if (is_resident && found < end)
		chunk_set_vacant(source, place.chunk, found, found + 1, false);
	unlock(&source->lock);
	return is_resident && found < end ? chunk_page(place.chunk, found) :
					    NULL;
}

static char *take_target(struct merge *merge)
{
	while (find(merge->source, &merge->fixed, false)) {
		char *page = take_stranded(merge->source, merge->fixed);

		if (page)
			return page;
	}
	return take_stranded(merge->source, merge->kept);
}

static bool empty(struct merge *merge, struct place place)
{
	for (size_t i = 0; i < merge->source->per_system_page; i++) {
		char *from = chunk_page(place.chunk, place.first + i), *to;
		bool moved;

		if (!pages_owner(from))
			continue;
		to = take_target(merge);
		if (!to)
			return false;
		moved = merge->move(merge->arg, from, to);
		chunks_vacate(merge->source, moved ? from : to, 1);
		if (!moved)
			return false;
	}
	return true;
}

void pages_merge(struct page_source *source, page_mover *move, void *arg)
{
	struct merge merge = { source, move, arg };
	struct place next;

	if (!pages_need_merging(source))
		return;
	lock(&source->lock);
	next = merge.fixed = (struct place){ source->chunks };
	unlock(&source->lock);

	for (; find(source, &next, true); next.first += source->per_system_page)
		if (!empty(&merge, next))
			merge.kept = next;

	lock(&source->lock);
	source->unmergeable = source->stranded;
	unlock(&source->lock);
}

size_t pages_mergeable(struct page_source *source)
{
	size_t count;

	lock(&source->lock);
	count = source->stranded - source->unmergeable;
	unlock(&source->lock);
	return ROUND_DOWN(count, source->per_system_page);
}
