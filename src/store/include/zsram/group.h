/* SPDX-License-Identifier: MIT */
/*
 * A group is up to 16 blocks, its members, compressed together. Its bytes never
 * change. They are in the pool, cut into pieces of a page, or in the backing
 * store. Several blocks may refer to one member. A member that none refers to
 * is a hole, whose space comes back only when the whole group is freed.
 *
 * A pin keeps a group alive without a block that refers to it. It does not keep
 * the group in RAM: a pinned group can still be written back.
 */
#ifndef ZSRAM_GROUP_H
#define ZSRAM_GROUP_H

#include "zsram/filter.h"
#include "zsram/store.h"

/* How to turn a group's bytes back into blocks. */
struct group_format {
	struct codec_choice choice;
	uint32_t size : 20;
	uint32_t count : 7;
	uint32_t filter : 4;
	uint32_t is_deep : 1; /* the deep pass made it */
};

struct member {
	uint32_t hash; /* of the block; only ever a hint */
	uint16_t refs;
} __attribute__((packed));

/* A group only moves down this list. */
enum group_place {
	GROUP_UNPLACED, /* its creator still has the bytes */
	GROUP_IN_POOL,
	GROUP_IN_BACKING,
	GROUP_PLACES,
};

/*
 * blocks = sum of the members' refs      live = members with refs
 * The group is freed when blocks = pins = 0. Each pin belongs to a thread or to
 * one block of a snapshot, and a snapshot has at most 16 * 65535 for a group.
 *
 * The fields from `blocks` on change under the shard's lock. Read without it,
 * they serve only to choose what to move.
 */
struct group {
	uint64_t serial;   /* never reused, and never 0 */
	uint64_t saved_as; /* private to the snapshot's reader */
	struct group_format format;
	_Atomic uint32_t stamp; /* the last use of any member */
	_Atomic uint32_t blocks, pins;
	_Atomic uint8_t live, place;
	_Atomic uint8_t
		random_reads; /* recent ones; a hint, changed unlocked */
	atomic_bool no_gain;  /* the deep pass could not improve on it */
	uint64_t where[];     /* handles, or a unit and a tag; then members */
};

/* Sums over the groups in one place. */
struct group_tally {
	uint64_t groups, bytes, blocks, live, holes, raw_live;
	uint64_t deep_groups, deep_bytes, deep_blocks; /* a part of the above */
	uint64_t repackable_holes; /* see group_gains_by_repacking() */
	/* Pages of groups that only pins keep alive. No other sum has them. */
	uint64_t pinned_pages;
};

struct group_tally store_tally_groups(struct store *store,
				      enum group_place place);

/* The serial of the newest group. */
uint64_t store_last_serial(const struct store *store);

/* Returns an unplaced group with one pin, or NULL. */
struct group *group_create(struct store *store,
			   const struct group_format *format,
			   const uint32_t *hashes);

/* For an unplaced group. Returns 0, -ENOSPC or -ENOMEM. */
int group_put_in_pool(struct store *store, struct group *group,
		      const char *bytes, uint64_t max_pages);

/* To pin, hold another pin or the lock of a block that refers to the group. */
void group_pin(struct group *group);
void group_unpin(struct store *store, struct group *group);

struct member *group_members(struct group *group);

/*
 * These two read a pinned group, inside a session and with no cursor open. They
 * leave the session while they wait for the backing store, and return 0 or
 * -EIO.
 *
 * group_load() puts the compressed bytes in `bytes`, which is page-aligned. It
 * gives -EBADMSG if they are read, but do not match their tag.
 */
int group_load(struct session *session, struct group *group,
	       char bytes[GROUP_MAX_BYTES]);
int group_read_member(struct session *session, struct group *group,
		      unsigned int member, void *block);

static inline size_t group_pages(const struct group_format *format)
{
	return DIV_ROUND_UP((size_t)format->size, PAGE_BYTES);
}

static inline bool group_is_raw(const struct group *group)
{
	return group->format.choice.codec == CODEC_RAW;
}

/* Is at least one in every `one_in` members a hole? */
static inline bool group_has_holes(const struct group *group,
				   unsigned int one_in)
{
	unsigned int count = group->format.count;

	return (count - load_relaxed(&group->live)) * one_in >= count;
}

/*
 * Repacking loses the deep pass's better compression, so a deep group is worth
 * it only once a third of its members are holes.
 */
static inline bool group_gains_by_repacking(const struct group *group)
{
	return !group->format.is_deep || group_has_holes(group, 3);
}

#endif
