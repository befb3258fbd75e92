/* SPDX-License-Identifier: MIT */
/*
 * A group is up to 16 blocks, its members, compressed together. Its bytes
 * never change: they are cut into pieces of a page in the pool, until they move
 * to the backing store. Several blocks may refer to one member. A member that
 * none refers to is a hole, which only repacking the others can reclaim.
 */
#ifndef STORE_GROUP_H
#define STORE_GROUP_H

#include "zsram/codec.h"
#include "zsram/filter.h"
#include "zsram/slab.h"
#include "zsram/zsmalloc.h"

#define GROUP_SHARDS 16
#define GROUP_SLABS 18
#define MEMBER_MAX_REFS UINT16_MAX

struct backing;

/* How to turn a group's bytes back into blocks. */
struct group_format {
	struct codec_choice choice;
	uint32_t size;
	uint8_t count, filter;
};

struct member {
	uint32_t hash; /* of the block; only ever a hint */
	uint16_t refs;
} __attribute__((packed));

/*
 * blocks = sum of members' refs      live = members with refs
 * It is freed when blocks + pins = 0.
 *
 * The fields from `blocks` on change under the shard's lock.
 */
struct group {
	uint64_t serial;   /* never reused, and never 0 */
	uint64_t saved_as; /* the saver's own */
	struct group_format format;
	_Atomic uint32_t stamp; /* the last use of any member */
	uint32_t blocks;
	uint16_t pins;
	_Atomic uint8_t live;
	atomic_bool written;
	uint64_t where[]; /* handles, or a unit and a checksum; then members */
};

/* Sums over groups, of those in RAM or of those written back. */
struct group_tally {
	uint64_t groups, bytes, blocks, live, holes, raw_live;
};

struct group_shard {
	pthread_mutex_t lock;
	struct group_tally tally[2]; /* by group.written */
} CACHE_ALIGNED;

struct groups {
	struct group_shard shards[GROUP_SHARDS];
	struct slab slabs[GROUP_SLABS]; /* by size, in steps of 16 */
	struct zs_pool *pool;
	struct backing *backing;
	_Atomic uint64_t last_serial;
};

void groups_init(struct groups *groups, struct zs_pool *pool,
		 struct backing *backing);
void groups_tally(struct groups *groups, struct group_tally tally[2]);

/* Returns the group pinned, with no block referring to it yet. */
int group_create(struct groups *groups, const struct group_format *format,
		 const uint32_t *hashes, const char *bytes, uint64_t max_pages,
		 struct group **group);

/* To pin, hold another pin or the lock of a block that refers to the group. */
void group_pin(struct groups *groups, struct group *group);
void group_unpin(struct groups *groups, struct group *group);

/* False if the member has all the references that it can count. */
bool group_ref(struct groups *groups, struct group *group, unsigned int member);
void group_unref(struct groups *groups, struct group *group,
		 unsigned int member);

void group_touch(struct group *group, uint32_t stamp);
struct member *group_members(struct group *group);

/* Copy out its bytes. `bytes` is page-aligned and has GROUP_MAX_BYTES. */
int group_load(struct groups *groups, struct group *group, char *bytes);

/* Copy one member of an uncompressed group. False if it is written back. */
bool group_load_raw(struct groups *groups, struct group *group,
		    unsigned int member, void *block);

/* The bytes are safely at `unit` of the backing store: free the pieces. */
uint32_t group_set_written(struct groups *groups, struct group *group,
			   uint64_t unit, const char *bytes);

static inline size_t group_pages(const struct group_format *format)
{
	return DIV_ROUND_UP(format->size, PAGE_BYTES);
}

static inline bool group_is_raw(const struct group *group)
{
	return group->format.choice.codec == CODEC_RAW;
}

#endif
