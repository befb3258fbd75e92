/* SPDX-License-Identifier: MIT */
/*
 * What a store keeps for a successor. A store with no segment has the same
 * root, in private memory.
 *
 *   segment:  | root | unused to 16 MiB | chunk | chunk | ... of pool pages
 *
 *   root.top[] --> directory --> leaf --> handle --> zspage --> object
 *                                  \        ^
 *                                   '--> group --> units of the backing store
 *
 * These are the layout, and a change to any of them needs a new STORE_LAYOUT:
 *
 *   the root           all of this file, and struct backing_record
 *   a leaf             `used`, `seal` and the entries
 *   a group            `serial`, `format`, `stamp`, `place`, `where`, and the
 *                      members' hashes; what each codec and filter does
 *   a slab's page      its seal, and where its cells lie
 *   the pool           handles, tags, the size classes, each zspage's class and
 *                      chain, and each chunk's `contested`
 *
 * A successor works out all else again: see rebuild.c.
 *
 * Three rules keep what is reachable from the root whole at every instruction:
 *
 *   1. A thing is complete before a pointer to it is stored.
 *   2. A thing is freed only after the last pointer to it is gone.
 *   3. A change that takes several stores is first written down as an intent,
 *      which a successor carries out again. There are two such changes: that of
 *      an entry, and the eviction of a group.
 */
#ifndef STORE_ROOT_H
#define STORE_ROOT_H

#include "index.h"
#include "zsram/adopt.h"
#include "zsram/rebuild.h"
#include "zsram/recover.h"

#define STRIPES 256
#define GROUP_SHARDS 16

/* A group's serial is below this, unless it is damaged. */
#define MAX_SERIAL ((uint64_t)1 << 62)

#define ROOT_SPAN SEGMENT_ALIGNMENT
#define MAX_DIRECTORIES                                                        \
	DIV_ROUND_UP(STORE_MAX_SIZE / BLOCK_BYTES,                             \
		     DIRECTORY_LEAVES * LEAF_BLOCKS)

/* An intent is in force while it has a target. */
struct entry_intent {
	_Atomic(void *) target;
	struct entry entry;
};

struct eviction_intent {
	_Atomic(void *) target;
	uint64_t unit;
	struct backing_tag tag;
};

/* No store is moved across this one. */
static inline void intent_set(_Atomic(void *) *target, void *value)
{
	order_for_successor();
	store_relaxed(target, value);
	order_for_successor();
}

/* Changed under the stripe's lock. */
struct stripe_record {
	struct entry_intent intent;
	uint64_t huge_since, notify_free;
} CACHE_ALIGNED;

struct root {
	struct segment_label label;
	_Atomic uint64_t shape; /* see root_set_shape(); 0 until it is whole */
	_Atomic int64_t epoch;	/* the monotonic second of stamp 0 */
	_Atomic pid_t owner;	/* 0 after store_detach() */

	_Atomic uint64_t last_serial CACHE_ALIGNED;
	struct zs_history pool CACHE_ALIGNED;
	_Atomic uint64_t failed_reads CACHE_ALIGNED;
	_Atomic uint64_t failed_writes, invalid_io;
	_Atomic uint64_t bd_reads, bd_writes, cold_decodes;
	_Atomic uint64_t compacted_at_reset;
	struct backing_record backing;

	struct eviction_intent evictions[GROUP_SHARDS];
	struct stripe_record stripes[STRIPES];

	/* From here on, only what is in use is resident. */
	_Atomic(leaf_pointer *) top[MAX_DIRECTORIES];
	_Alignas(PAGE_BYTES) char lasting_counters[LASTING_COUNTERS_BYTES];
};

_Static_assert(sizeof(struct root) <= ROOT_SPAN, "the root has room");
_Static_assert(!(ROOT_SPAN & (ZS_SHARED_ALIGNMENT - 1)), "the pool is aligned");

/* The part of the root that requests use, for a device of `blocks`. */
static inline size_t root_bytes(uint64_t blocks)
{
	return ROUND_UP(offsetof(struct root, top) +
				index_directories(blocks) * sizeof(void *),
			PAGE_BYTES);
}

/* What a successor's config has to agree with. */
struct shape {
	uint64_t blocks;
	unsigned int chain_size;
	bool has_backing;
};

/* The shape is kept in one word, with a checksum. False if that fails. */
void root_set_shape(struct root *root, struct shape shape);
bool root_get_shape(const struct root *root, struct shape *shape);

/* Make this second stamp 1. */
void root_start_clock(struct root *root);

#endif
