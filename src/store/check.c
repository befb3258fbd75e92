// SPDX-License-Identifier: MIT
/*
 * The store's invariants, checked with every session locked. Freed swap slots
 * are dropped outside any session, so while they are watched, the sums that
 * span the whole store are not compared.
 */
#include "internal.h"

/* Each entry accounts for a fraction of its group, in units of 1 / SHARE. */
#define SHARE ((uint64_t)1 << 31)

struct census {
	uint64_t blocks[GROUP_PLACES];
	uint64_t members, pages[GROUP_PLACES]; /* in shares */
};

static const char *check_group(struct store *store, struct group *group,
			       unsigned int member, struct census *census)
{
	struct group_shard *shard = shard_of(store, group);
	const struct member *members = group_members(group);
	uint64_t pages = group_pages(&group->format), blocks = 0, live = 0;
	bool sound;

	if (member >= group->format.count ||
	    group->format.count > GROUP_MAX_BLOCKS)
		return "an entry names a member that its group lacks";
	if (group->place == GROUP_UNPLACED)
		return "an entry names a group that has no bytes";
	lock(&shard->lock);
	for (size_t i = 0; i < group->format.count; i++) {
		blocks += members[i].refs;
		live += members[i].refs > 0;
	}
	sound = members[member].refs && blocks && blocks == group->blocks &&
		live == group->live;
	if (sound) {
		census->blocks[load_relaxed(&group->place)]++;
		census->members += SHARE / members[member].refs;
		census->pages[load_relaxed(&group->place)] +=
			pages * SHARE / blocks;
	}
	unlock(&shard->lock);
	return sound ? NULL : "a group miscounts its references";
}

static const char *check_leaf(struct store *store, const struct leaf *leaf,
			      struct block_tally *tally, struct census *census)
{
	uint32_t used = 0;

	for (size_t i = 0; i < LEAF_BLOCKS; i++) {
		const struct entry *entry = &leaf->entries[i];
		const char *broken = NULL;

		used += entry->kind != ENTRY_EMPTY;
		tally_entry(tally, entry, 1);
		if (entry->kind == ENTRY_COLD)
			broken = check_group(store, entry_group(entry),
					     entry->cold.member, census);
		else if (entry->kind == ENTRY_HOT && !leaf->uses_pool)
			broken = "a leaf's hint hides a hot block";
		else if (entry->kind == ENTRY_HOT && !entry->hot.no_gain &&
			 entry->stamp < leaf->oldest[EFFORT_FAST])
			broken = "a leaf's hint hides an old block";
		if (broken)
			return broken;
	}
	return used && used == leaf->used ? NULL :
					    "a leaf miscounts its entries";
}

static const char *check_stripe(struct store *store, size_t first,
				struct census *census)
{
	uint64_t leaves = DIV_ROUND_UP(store_blocks(store), LEAF_BLOCKS);
	struct stripe *stripe = &store->stripes[first];
	struct block_tally tally = { 0 };
	const char *broken = NULL;

	lock(&stripe->lock);
	for (uint64_t number = first; !broken && number < leaves;
	     number += STRIPES)
		if (index_leaf(&store->index, number))
			broken = check_leaf(store,
					    index_leaf(&store->index, number),
					    &tally, census);
	if (!broken && memcmp(&tally, &stripe->tally, sizeof(tally)) != 0)
		broken = "a stripe's counters differ from its entries";
	unlock(&stripe->lock);
	return broken;
}

static uint64_t whole(uint64_t shares)
{
	return (shares + SHARE / 2) / SHARE;
}

static const char *check_sums(struct store *store, const struct census *census)
{
	struct group_tally ram = store_tally_groups(store, GROUP_IN_POOL);
	struct group_tally out = store_tally_groups(store, GROUP_IN_BACKING);
	uint64_t pieces =
		whole(census->pages[GROUP_IN_POOL]) + ram.pinned_pages;
	uint64_t units =
		whole(census->pages[GROUP_IN_BACKING]) + out.pinned_pages;
	struct counters counters = { 0 };
	uint64_t objects = 0;

	for (unsigned int i = 0; i < zs_class_count(store->pool); i++) {
		struct zs_class_stats stats;

		zs_class_stats(store->pool, i, &stats);
		objects += stats.objects_used;
	}
	store_count(store, &counters);
	if (census->blocks[GROUP_IN_POOL] != ram.blocks ||
	    census->blocks[GROUP_IN_BACKING] != out.blocks ||
	    whole(census->members) != ram.live + out.live)
		return "the groups' counters differ from the index";
	if (objects !=
	    counters.hot_blocks + store->snapshot.kept_objects + pieces)
		return "the pool has an object that no block needs";
	if (counters.backing_used != units * PAGE_BYTES)
		return "the backing store has space that no block needs";
	return NULL;
}

const char *store_check(struct store *store)
{
	struct census census = { 0 };
	const char *broken;

	sessions_lock_all(store);
	broken = zs_check(store->pool);
	for (size_t i = 0; !broken && i < STRIPES; i++)
		broken = check_stripe(store, i, &census);
	if (!broken && !store->freed_blocks)
		broken = check_sums(store, &census);
	sessions_unlock_all(store);
	return broken;
}
