/* SPDX-License-Identifier: MIT */
/*
 *   write --> same-filled      (the word is in the index)
 *         \-> hot ---pass---> cold ---pass---> written back
 *              ^               |                    |
 *              '-- read again and again ------------'
 *
 * The store owns the index, the groups, and every reference to them. It serves
 * requests (io.c), which do the least they can. It does not decide when a block
 * moves to another tier: that is src/tiering, which it knows only as its hooks.
 *
 * root.h says what outlives the process, and what each change must do for that.
 *
 * Locks, in the order taken:
 *   snapshot.lock        held for a snapshot's whole life; no request takes it
 *   store.sessions_lock  the list of sessions
 *   session.lock         the work in progress; never held across a wait
 *   snapshot.view_lock   held while a writer frees what a view has kept
 *   stripe.lock          leaves, by their number
 *   group_shard.lock     groups, by their serial
 *   then the pool's.
 *
 * Known weaknesses: a large request is not atomic, only each block of it; the
 * index is outside mem-limit, as zram's is.
 */
#ifndef STORE_INTERNAL_H
#define STORE_INTERNAL_H

#include "root.h"
#include "zsram/coder.h"
#include "zsram/cursor.h"
#include "zsram/group.h"
#include "zsram/lock.h"
#include "zsram/session.h"
#include "zsram/slab.h"

#define GROUP_SLABS 17
#define CACHE_WAYS 2

/* Free pages kept resident for when the machine has none. */
#define RESERVE_BYTES (2 * MIB)

/* Sums over a stripe's entries. */
struct block_tally {
	uint64_t lost, same, hot, hot_bytes, huge;
};

struct stripe {
	pthread_mutex_t lock;
	struct block_tally tally;
	struct stripe_record *record;
} CACHE_ALIGNED;

struct group_shard {
	pthread_mutex_t lock;
	struct group_tally tally[GROUP_PLACES];
} CACHE_ALIGNED;

/* A group, decoded as far as it has been read. */
struct cached_group {
	_Alignas(PAGE_BYTES) char packed[GROUP_MAX_BYTES];
	char plain[GROUP_MAX_BYTES];
	struct decoder decoder;
	uint64_t serial; /* 0 if none */
};

/* A session is one mapping: this struct, followed by the codecs' memory. */
struct session {
	struct store *store;
	pthread_mutex_t lock;
	struct link link;
	size_t bytes;
	bool is_client;	     /* its reads count as use, and in the counters */
	exemption *exempt;   /* or NULL */
	uint32_t now;	     /* the stamp of the request in progress */
	uint64_t next_block; /* after the last one read */
	unsigned int last_way;
	struct encoder encoder;
	struct decoder decoder;
	char packed[PACKED_BLOCK_BYTES];
	char block[BLOCK_BYTES];
	struct cached_group cache[CACHE_WAYS];
};

/*
 * `kept` has the old entries, each with entry.copied set. A hot one owns its
 * object. A cold one has a pin instead of a reference, so that its member
 * counts as the hole that it is.
 */
struct snapshot {
	pthread_mutex_t lock;
	struct index kept;
	_Atomic uint64_t kept_objects, kept_pins;
	_Atomic uint64_t last_read_ns;
	pthread_mutex_t view_lock;
	atomic_bool failed; /* there was no memory to keep an entry */
	atomic_bool is_view;
};

struct store {
	struct stripe stripes[STRIPES];
	struct group_shard shards[GROUP_SHARDS];
	struct slab group_slabs[GROUP_SLABS]; /* by size, in steps of 16 */

	/* Read by every request, and seldom written. */
	uint64_t size;
	size_t huge_size;
	struct zs_pool *pool;
	struct page_source *source;
	struct root *root;
	struct index index;
	struct store_hooks hooks;
	_Atomic struct codec_choice codec;
	_Atomic uint64_t budgets[BUDGETS];
	_Atomic uint64_t *freed;
	_Atomic uint64_t freed_blocks; /* the bits of `freed`, or 0 */
	/*
	 * The snapshot's next block, or UINT64_MAX. Writes to this block and
	 * later ones keep the old entry.
	 */
	_Atomic uint64_t snapshot_from;
	struct backing *backing;
	unsigned int chain_size;
	atomic_bool is_protected;
	bool is_standby;

	uint64_t segment_id;	/* 0 if the memory is private */
	struct segment segment; /* its `start` is NULL until it is attached */
	struct page_guard guard;

	pthread_mutex_t sessions_lock;
	struct link sessions; /* the internal ones first */
	struct snapshot snapshot;
};

static inline struct group_shard *shard_of(struct store *store,
					   const struct group *group)
{
	return &store->shards[group->serial % GROUP_SHARDS];
}

static inline struct shape store_shape(const struct store *store)
{
	return (struct shape){ store->size / BLOCK_BYTES, store->chain_size,
			       store->backing != NULL };
}

static inline void notify_changed(struct store *store, uint64_t stored)
{
	if (store->hooks.changed)
		store->hooks.changed(store->hooks.arg, stored);
}

/*
 * store.c. store_alloc() makes a store with no root, and store_set_root() gives
 * it one without touching it. store_free() takes a store at any stage, and
 * leaves its segment and its backing store as they are.
 */
int store_alloc(const struct store_config *config, struct store **store,
		struct error *error);
void store_set_root(struct store *store, struct root *root);

/* `open` is backing_open() or backing_prepare(). */
int store_open_backing(struct store *store, const struct store_config *config,
		       typeof(backing_open) *open, struct error *error);
void store_free(struct store *store);

/*
 * rebuild.c. Work out all that is not kept, for a store that had `blocks`.
 * Returns 0 or -ENOMEM.
 */
int store_rebuild(struct store *store, uint64_t blocks,
		  struct recovery *recovery);

/* session.c. Between these two calls, no other thread is inside a session. */
void sessions_lock_all(struct store *store);
void sessions_unlock_all(struct store *store);

/* group_cache.c */
bool group_is_cached(const struct session *session, const struct group *group);

/* group.c */
void groups_init(struct store *store);
void group_touch(struct group *group, uint32_t stamp);

/* False if the member has all the references that it can count. */
bool group_ref(struct store *store, struct group *group, unsigned int member);
void group_unref(struct store *store, struct group *group, unsigned int member);

/*
 * For a rebuild: claim a group, which may be any address, and its bytes. False
 * if it cannot be vouched for. Its first claim leaves it with no reference.
 */
bool group_claim(struct store *store, struct group *group, uint32_t now);
void groups_forget(struct store *store); /* every claim */

/* Copy one member of a raw group. False if the group is not in the pool. */
bool group_load_raw(struct store *store, struct group *group,
		    unsigned int member, void *block);

/*
 * Record that the group has been sealed and written at `unit`, and free its
 * pieces in the pool, if it has any.
 */
void group_put_in_backing(struct store *store, struct group *group,
			  uint64_t unit, struct backing_tag tag);

/* entry.c */
void tally_entry(struct block_tally *tally, const struct entry *entry,
		 int sign);

/* Make an entry that holds a block's data. Returns 0, -ENOSPC or -ENOMEM. */
int entry_encode(struct session *session, const void *data, enum budget budget,
		 struct entry *entry);

/* For any entry but a cold one, under its lock. Returns 0 or -EIO. */
int entry_decode(struct session *session, const struct entry *entry,
		 void *data);

/* Loosen a leaf's hints, so that they hold for one more entry. */
static inline void leaf_add_to_hints(struct leaf *leaf,
				     const struct entry *entry)
{
	/* Assume that a group needs the cold pass; a scan corrects the hint. */
	enum effort effort =
		entry->kind == ENTRY_HOT ? EFFORT_FAST : EFFORT_COLD;

	if (!entry_is_compressed(entry))
		return;
	leaf->oldest[effort] =
		MIN(leaf->oldest[effort], (uint32_t)entry->stamp);
	leaf->uses_pool = true;
}

/* cursor.c. As cursor_open(), with a leaf. On -ENOMEM nothing is locked. */
int cursor_create(struct cursor *cursor, struct store *store, uint64_t block);

/* Move an open cursor. Within a leaf, it keeps its lock. */
void cursor_seek(struct cursor *cursor, uint64_t block);

/*
 * These replace the entry, and return the old one for entry_release().
 * cursor_move() is for the same content in a new place. cursor_change() is for
 * new content, so a snapshot may keep the old entry.
 */
struct entry cursor_move(struct cursor *cursor, struct entry entry);
struct entry cursor_change(struct cursor *cursor, struct entry entry);

/*
 * snapshot.c. Free the entries that a view has kept, which makes it fail. Call
 * inside a session. Returns whether anything was freed.
 */
bool snapshot_abandon_view(struct store *store);

/* io.c */
void drop_blocks(struct store *store, uint64_t first, uint64_t end);

#endif
