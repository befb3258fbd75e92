// SPDX-License-Identifier: MIT
#include "group.h"

#include <errno.h>
#include <string.h>
#include <xxhash.h>

#include "zsram/backing.h"
#include "zsram/lock.h"

#define SLAB_STEP 16

/* where[] of a group that is written back */
enum {
	WHERE_UNIT,
	WHERE_CHECKSUM,
	WHERE_WRITTEN_WORDS
};

_Static_assert(sizeof(struct group) +
			       GROUP_MAX_BLOCKS * (8 + sizeof(struct member)) <=
		       (size_t)(GROUP_SLABS - 1) * SLAB_STEP,
	       "the largest group has a slab");

void groups_init(struct groups *groups, struct zs_pool *pool,
		 struct backing *backing)
{
	groups->pool = pool;
	groups->backing = backing;
	for (size_t i = 0; i < GROUP_SHARDS; i++)
		lock_init(&groups->shards[i].lock);
	for (size_t i = 0; i < GROUP_SLABS; i++)
		slab_init(&groups->slabs[i], zs_page_source(pool),
			  i * SLAB_STEP);
}

static size_t where_words(const struct group_format *format)
{
	return MAX(group_pages(format), WHERE_WRITTEN_WORDS);
}

struct member *group_members(struct group *group)
{
	return (void *)&group->where[where_words(&group->format)];
}

static struct group_shard *shard_of(struct groups *groups,
				    const struct group *group)
{
	return &groups->shards[group->serial % GROUP_SHARDS];
}

static void tally_add(struct group_tally *sum, const struct group_tally *part,
		      uint64_t times)
{
	sum->groups += times * part->groups;
	sum->bytes += times * part->bytes;
	sum->blocks += times * part->blocks;
	sum->live += times * part->live;
	sum->holes += times * part->holes;
	sum->raw_live += times * part->raw_live;
}

/* A group counts from its first block to its last, whatever pins it has. */
static void account(struct group_shard *shard, const struct group *group,
		    int sign)
{
	uint64_t live = load_relaxed(&group->live);
	struct group_tally own = {
		.groups = 1,
		.bytes = group->format.size,
		.blocks = group->blocks,
		.live = live,
		.holes = group->format.count - live,
		.raw_live = group_is_raw(group) ? live : 0,
	};

	if (group->blocks)
		tally_add(&shard->tally[load_relaxed(&group->written)], &own,
			  (uint64_t)sign);
}

void groups_tally(struct groups *groups, struct group_tally tally[2])
{
	memset(tally, 0, 2 * sizeof(*tally));
	for (size_t i = 0; i < GROUP_SHARDS; i++) {
		lock(&groups->shards[i].lock);
		tally_add(&tally[0], &groups->shards[i].tally[0], 1);
		tally_add(&tally[1], &groups->shards[i].tally[1], 1);
		unlock(&groups->shards[i].lock);
	}
}

static size_t piece_bytes(const struct group *group, size_t piece)
{
	return MIN(group->format.size - piece * PAGE_BYTES, PAGE_BYTES);
}

static void free_pieces(struct groups *groups, const uint64_t *handles,
			size_t count)
{
	while (count--)
		zs_free(groups->pool, handles[count]);
}

int group_create(struct groups *groups, const struct group_format *format,
		 const uint32_t *hashes, const char *bytes, uint64_t max_pages,
		 struct group **out)
{
	size_t size = sizeof(struct group) + where_words(format) * 8 +
		      format->count * sizeof(struct member);
	struct group *group =
		slab_alloc(&groups->slabs[DIV_ROUND_UP(size, SLAB_STEP)]);

	if (!group)
		return -ENOMEM;
	memset(group, 0, size);
	group->serial = ++groups->last_serial;
	group->format = *format;
	group->pins = 1;
	for (size_t i = 0; i < format->count; i++)
		group_members(group)[i].hash = hashes[i];

	for (size_t i = 0; i < group_pages(format); i++) {
		struct zs_mapping mapping;
		int err = zs_malloc_within(groups->pool, piece_bytes(group, i),
					   max_pages, &group->where[i]);

		if (err) {
			free_pieces(groups, group->where, i);
			slab_free(group);
			return err;
		}
		memcpy(zs_map(groups->pool, group->where[i], ZS_MAP_WRITE,
			      &mapping),
		       bytes + i * PAGE_BYTES, piece_bytes(group, i));
		zs_unmap(&mapping);
	}
	*out = group;
	return 0;
}

/* Unlock the shard, and free the group if nothing holds it. */
static void let_go(struct groups *groups, struct group *group)
{
	bool unheld = !group->blocks && !group->pins;

	unlock(&shard_of(groups, group)->lock);
	if (!unheld)
		return;
	if (group->written)
		backing_release(groups->backing, group->where[WHERE_UNIT],
				group_pages(&group->format));
	else
		free_pieces(groups, group->where, group_pages(&group->format));
	slab_free(group);
}

void group_pin(struct groups *groups, struct group *group)
{
	lock(&shard_of(groups, group)->lock);
	group->pins++;
	unlock(&shard_of(groups, group)->lock);
}

void group_unpin(struct groups *groups, struct group *group)
{
	lock(&shard_of(groups, group)->lock);
	group->pins--;
	let_go(groups, group);
}

static void add_refs(struct group_shard *shard, struct group *group,
		     struct member *member, int change)
{
	int live = load_relaxed(&group->live) - (member->refs > 0);

	account(shard, group, -1);
	member->refs += change;
	group->blocks += change;
	store_relaxed(&group->live, live + (member->refs > 0));
	account(shard, group, 1);
}

bool group_ref(struct groups *groups, struct group *group, unsigned int number)
{
	struct group_shard *shard = shard_of(groups, group);
	struct member *member = &group_members(group)[number];
	bool room;

	lock(&shard->lock);
	room = member->refs < MEMBER_MAX_REFS;
	if (room)
		add_refs(shard, group, member, 1);
	unlock(&shard->lock);
	return room;
}

void group_unref(struct groups *groups, struct group *group,
		 unsigned int number)
{
	struct group_shard *shard = shard_of(groups, group);

	lock(&shard->lock);
	add_refs(shard, group, &group_members(group)[number], -1);
	let_go(groups, group);
}

/* A lost race leaves the stamp a second old, which costs nothing. */
void group_touch(struct group *group, uint32_t stamp)
{
	if (load_relaxed(&group->stamp) < stamp)
		store_relaxed(&group->stamp, stamp);
}

/* Copy pieces out, unless the group is written back. */
static bool load_pieces(struct groups *groups, struct group *group,
			size_t first, size_t count, char *to)
{
	struct group_shard *shard = shard_of(groups, group);
	struct zs_mapping mapping;
	bool in_ram;

	lock(&shard->lock);
	in_ram = !group->written;
	for (size_t i = first; in_ram && i < first + count; i++) {
		memcpy(to + (i - first) * PAGE_BYTES,
		       zs_map(groups->pool, group->where[i], ZS_MAP_READ,
			      &mapping),
		       piece_bytes(group, i));
		zs_unmap(&mapping);
	}
	unlock(&shard->lock);
	return in_ram;
}

/* Seeded, so that no other group's bytes can pass for this one's. */
static uint64_t checksum(const struct group *group, const char *bytes)
{
	return XXH3_64bits_withSeed(bytes, group->format.size, group->serial);
}

int group_load(struct groups *groups, struct group *group, char *bytes)
{
	size_t pages = group_pages(&group->format);
	int err;

	if (load_pieces(groups, group, 0, pages, bytes))
		return 0;

	/* No lock: a written group never moves, and our pin keeps its space. */
	err = backing_read(groups->backing, bytes, group->where[WHERE_UNIT],
			   pages);
	if (!err && checksum(group, bytes) != group->where[WHERE_CHECKSUM])
		err = backing_report_corruption(groups->backing);
	return err;
}

bool group_load_raw(struct groups *groups, struct group *group,
		    unsigned int member, void *block)
{
	return load_pieces(groups, group, member, 1, block);
}

uint32_t group_set_written(struct groups *groups, struct group *group,
			   uint64_t unit, const char *bytes)
{
	struct group_shard *shard = shard_of(groups, group);
	size_t pages = group_pages(&group->format);
	uint64_t sum = checksum(group, bytes), handles[GROUP_MAX_BLOCKS];
	uint32_t blocks;

	lock(&shard->lock);
	memcpy(handles, group->where, pages * sizeof(*handles));
	account(shard, group, -1);
	group->where[WHERE_UNIT] = unit;
	group->where[WHERE_CHECKSUM] = sum;
	group->written = true;
	account(shard, group, 1);
	blocks = group->blocks;
	unlock(&shard->lock);

	free_pieces(groups, handles, pages);
	return blocks;
}
