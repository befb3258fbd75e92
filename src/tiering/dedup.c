// SPDX-License-Identifier: MIT
/* Finding a member in RAM that already has a block's bytes. */
#include "pass.h"

#define MIN_SLOTS 4096

/* The slot that has this hash, or the free one where it belongs. */
static struct dedup_slot *find(const struct dedup *dedup, uint32_t hash)
{
	size_t at = (uint64_t)hash * dedup->capacity >> 32;

	while (dedup->slots[at].hash && dedup->slots[at].hash != hash)
		at = at + 1 < dedup->capacity ? at + 1 : 0;
	return &dedup->slots[at];
}

static bool is_full(const struct dedup *dedup)
{
	return dedup->used >= dedup->capacity - dedup->capacity / 8;
}

/* A hash of 0 looks like a free slot, so such a block is never shared. */
void dedup_remember(struct dedup *dedup, uint32_t hash, uint32_t block)
{
	struct dedup_slot *slot;

	if (!hash || is_full(dedup))
		return;
	slot = find(dedup, hash);
	dedup->used += !slot->hash;
	*slot = (struct dedup_slot){ hash, block };
}

void dedup_free(struct pass *pass)
{
	struct dedup *dedup = &pass->dedup;

	pages_unmap(store_page_source(pass->store), dedup->slots,
		    dedup->capacity * sizeof(*dedup->slots));
	*dedup = (struct dedup){ 0 };
}

static uint64_t slots_for(uint64_t members)
{
	return MIN(members * 3 / 2 + MIN_SLOTS, UINT32_MAX);
}

/* When memory is tight, drop a table that takes more than dedup has saved. */
void dedup_begin(struct pass *pass)
{
	struct group_tally groups;

	pass->dedup.unavailable = false;
	if (!pass->is_tight)
		return;
	groups = store_tally_groups(pass->store, GROUP_IN_POOL);
	if ((groups.blocks - groups.live) *
		    (groups.bytes / MAX(groups.live, 1)) <
	    slots_for(groups.live) * sizeof(struct dedup_slot)) {
		dedup_free(pass);
		pass->dedup.unavailable = true;
	}
}

static void remember_leaf(struct pass *pass, uint64_t number)
{
	struct cursor cursor;

	cursor_open(&cursor, pass->store, number * LEAF_BLOCKS);
	for (size_t i = 0; cursor.leaf && i < LEAF_BLOCKS; i++) {
		const struct entry *entry = &cursor.leaf->entries[i];
		struct group *group = entry_group(entry);

		if (entry->kind == ENTRY_COLD && group->place == GROUP_IN_POOL)
			dedup_remember(
				&pass->dedup,
				group_members(group)[entry->cold.member].hash,
				number * LEAF_BLOCKS + i);
	}
	cursor_close(&cursor);
}

static void rebuild(struct pass *pass)
{
	struct store *store = pass->store;
	struct dedup *dedup = &pass->dedup;
	struct counters counters = { 0 };
	uint64_t capacity;

	dedup_free(pass);
	store_count(store, &counters);
	capacity = slots_for(store_tally_groups(store, GROUP_IN_POOL).live +
			     counters.hot_blocks);
	dedup->slots = pages_map_resident(store_page_source(store),
					  capacity * sizeof(*dedup->slots));
	if (dedup->slots) {
		dedup->capacity = capacity;
		store_for_each_leaf(number, store)
			remember_leaf(pass, number);
	}
	dedup->unavailable = is_full(dedup);
}

/* Returns the block's group, pinned, if its member may match and be shared. */
static struct group *pin_candidate(struct pass *pass, uint64_t block,
				   uint32_t hash, unsigned int *member)
{
	struct group *group = NULL;
	struct cursor cursor;

	cursor_open(&cursor, pass->store, block);
	if (cursor_get(&cursor).kind == ENTRY_COLD) {
		group = entry_group(cursor.entry);
		*member = cursor.entry->cold.member;
		if (group->place != GROUP_IN_POOL ||
		    select_evacuates(pass, group) ||
		    (group->format.is_deep && pass->job->kind.urgent) ||
		    group_members(group)[*member].hash != hash)
			group = NULL;
		else
			group_pin(group);
	}
	cursor_close(&cursor);
	return group;
}

/* True if `block`, whose bytes are in pass->block, needs no new member. */
bool dedup_share(struct pass *pass, uint64_t block, uint32_t hash)
{
	struct dedup *dedup = &pass->dedup;
	const struct dedup_slot *slot;
	struct group *group = NULL;
	unsigned int member;
	bool shared;

	if (is_full(dedup) && !dedup->unavailable)
		rebuild(pass);
	if (!dedup->slots)
		return false;
	slot = find(dedup, hash);
	if (slot->hash)
		group = pin_candidate(pass, slot->block, hash, &member);
	if (!group)
		return false;

	shared =
		!group_read_member(pass->session, group, member, pass->other) &&
		!memcmp(pass->other, pass->block, BLOCK_BYTES) &&
		store_remap(pass->store, block, group, member);
	group_unpin(pass->store, group);
	return shared;
}
