// SPDX-License-Identifier: MIT
/* Listing a window's candidates, and renewing the leaves' hints on the way. */
#include "pass.h"

/* The slot of source_by_hash[] that has this group, or where it belongs. */
static uint16_t *source_slot(struct window *window, const struct group *group)
{
	const size_t slots = ARRAY_SIZE(window->source_by_hash);
	size_t at = ((uintptr_t)group * 0x9e3779b97f4a7c15 >> 32) % slots;

	while (window->source_by_hash[at] &&
	       window->sources[window->source_by_hash[at]] != group)
		at = (at + 1) % slots;
	return &window->source_by_hash[at];
}

static uint16_t add_source(struct window *window, const struct group *group)
{
	uint16_t *slot = source_slot(window, group);

	if (!*slot) {
		*slot = ++window->source_count;
		window->sources[*slot] = group;
		window->source_pages += group_pages(&group->format);
		window->missing += load_relaxed(&group->blocks);
	}
	return *slot;
}

static void add_candidate(struct window *window, uint64_t block,
			  uint16_t source)
{
	window->candidates[window->count++] =
		(struct candidate){ block, source };
	window->missing = minus(window->missing, source != 0);
}

/* The window keeps room for its sources' blocks that are not listed yet. */
static bool is_full(const struct window *window)
{
	return window->count + window->missing >= WINDOW_BLOCKS ||
	       window->source_count == WINDOW_SOURCES;
}

static void note_left(struct job *job, uint32_t stamp)
{
	job->oldest_left = MIN(job->oldest_left, stamp);
}

/*
 * Could the job want an entry that needs this effort? The deep pass also takes
 * a group that the cold pass has yet to redo.
 */
static bool wants(const struct job *job, enum effort effort)
{
	if (job->kind.deep)
		return effort != EFFORT_FAST;
	return effort <= (job->kind.fast ? EFFORT_FAST : EFFORT_COLD);
}

/* Add an entry to its leaf's hints. `is_left`: this job will not move it. */
static void renew_hints(struct pass *pass, struct leaf *leaf,
			const struct entry *entry, bool is_left)
{
	uint32_t stamp = entry->stamp;
	enum effort effort;

	if (!is_in_pool(entry))
		return;
	leaf->uses_pool = true;
	if (is_left && pass->job->kind.evict)
		note_left(pass->job, stamp);
	effort = effort_needed(pass, entry);
	if (effort == EFFORTS)
		return;

	/* A group is compressed again only when all its members are idle. */
	if (entry->kind == ENTRY_COLD)
		stamp = MAX(stamp, load_relaxed(&entry_group(entry)->stamp));
	leaf->oldest[effort] = MIN(leaf->oldest[effort], stamp);
	if (is_left && wants(pass->job, effort))
		note_left(pass->job, stamp);
}

static bool hints_rule_out(struct job *job, const struct leaf *leaf)
{
	uint32_t oldest = STAMP_NONE;

	if (!job->kind.in_backing && !leaf->uses_pool)
		return true;
	for (enum effort effort = 0; effort < EFFORTS; effort++)
		if (wants(job, effort))
			oldest = MIN(oldest, leaf->oldest[effort]);
	if (job->kind.evict || job->kind.repack || job->kind.merge ||
	    job->kind.thorough || oldest < job->before)
		return false;
	note_left(job, oldest);
	return true;
}

/* Extends the stretch over the leaf, or until the window is full. */
static void scan_leaf(struct pass *pass, struct leaf *leaf, uint64_t first)
{
	struct window *window = &pass->window;

	leaf_set_oldest(leaf, STAMP_NONE);
	leaf->uses_pool = false;
	for (uint64_t block = first; block < first + LEAF_BLOCKS; block++) {
		const struct entry *entry = &leaf->entries[block - first];
		enum action action = select_action(pass, entry);

		renew_hints(pass, leaf, entry, action == ACTION_SKIP);
		if (block < window->end || block >= pass->job->end ||
		    is_full(window))
			continue;
		window->end = block + 1;
		if (action == ACTION_EVACUATE || action == ACTION_MERGE)
			add_candidate(window, block,
				      add_source(window, entry_group(entry)));
		else if (action != ACTION_SKIP)
			add_candidate(window, block, 0);
	}
}

static int scan_stretch(struct pass *pass)
{
	struct window *window = &pass->window;
	struct job *job = pass->job;

	while (window->end < job->end && !is_full(window)) {
		uint64_t number =
			store_next_leaf(pass->store, window->end / LEAF_BLOCKS);
		struct cursor cursor;
		int status;

		if (number == NO_LEAF || number * LEAF_BLOCKS >= job->end) {
			window->end = job->end;
			break;
		}
		if (!window->count)
			job->next = window->end;
		status = job->poll(job->arg);
		if (status)
			return status;

		cursor_open(&cursor, pass->store, number * LEAF_BLOCKS);
		if (cursor.leaf && !hints_rule_out(job, cursor.leaf))
			scan_leaf(pass, cursor.leaf, cursor.block);
		else
			window->end = MIN(cursor.block + LEAF_BLOCKS, job->end);
		cursor_close(&cursor);
	}
	return 0;
}

static bool needs_more(const struct window *window)
{
	return window->missing && window->count < WINDOW_BLOCKS;
}

/* List the sources' blocks in [from, end). */
static void find_missing(struct pass *pass, uint64_t from, uint64_t end)
{
	struct window *window = &pass->window;
	uint64_t number = from / LEAF_BLOCKS;

	while (needs_more(window) &&
	       (number = store_next_leaf(pass->store, number)) != NO_LEAF &&
	       number * LEAF_BLOCKS < end) {
		uint64_t first = number++ * LEAF_BLOCKS;
		struct cursor cursor;

		cursor_open(&cursor, pass->store, first);
		for (uint64_t block = MAX(first, from);
		     cursor.leaf && needs_more(window) &&
		     block < MIN(first + LEAF_BLOCKS, end);
		     block++) {
			const struct entry *entry =
				&cursor.leaf->entries[block - first];
			uint16_t source =
				entry->kind == ENTRY_COLD ?
					*source_slot(window,
						     entry_group(entry)) :
					0;

			if (source)
				add_candidate(window, block, source);
		}
		cursor_close(&cursor);
	}
}

int scan_window(struct pass *pass)
{
	struct window *window = &pass->window;
	int status;

	window->count = window->source_count = 0;
	window->source_pages = window->missing = 0;
	window->end = pass->job->next;
	memset(window->source_by_hash, 0, sizeof(window->source_by_hash));

	status = scan_stretch(pass);
	if (status)
		return status;
	window->in_stretch = window->count;
	find_missing(pass, window->end, store_blocks(pass->store));
	find_missing(pass, 0, pass->job->next);
	return 0;
}

static void forget_no_gain(struct entry *entry)
{
	if (entry->kind == ENTRY_HOT)
		entry->hot.no_gain = false;
	else if (entry->kind == ENTRY_COLD)
		entry_group(entry)->no_gain = false;
}

void scan_forget_hints(struct store *store)
{
	store_for_each_leaf(number, store) {
		struct cursor cursor;

		cursor_open(&cursor, store, number * LEAF_BLOCKS);
		for (size_t i = 0; cursor.leaf && i < LEAF_BLOCKS; i++)
			forget_no_gain(&cursor.leaf->entries[i]);
		if (cursor.leaf)
			leaf_set_oldest(cursor.leaf, 0);
		cursor_close(&cursor);
	}
}
