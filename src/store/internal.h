/* SPDX-License-Identifier: MIT */
/*
 *   write --> same-filled      (the word is in the index)
 *         \-> hot ---pass---> cold ---pass---> written back
 *              ^               |                    |
 *              '-- read again and again ------------'
 *
 * Requests (io.c) do the least they can. Everything else is a pass over the
 * index (pass.c), which the background thread (background.c) or a command runs.
 * A pass copies a block, works on the copy with no lock held, and swaps the
 * result in only if the entry is still claimed, so it never holds up a request
 * and never brings back old data.
 *
 * Locks, in the order taken:
 *   store.save_lock   one snapshot at a time; no request takes it
 *   store.gate        the list of sessions; held while writes are paused
 *   store.pass_lock   one pass at a time; no request takes it
 *   session.busy      the request in progress
 *   stripe.lock       leaves, by their number
 *   group_shard.lock  groups, by their serial
 *   then the pool's. store.tuning_lock and room.lock are leaves.
 *
 * Known weaknesses: a large request is not atomic, only each block of it; the
 * index is outside mem-limit, as zram's is.
 */
#ifndef STORE_INTERNAL_H
#define STORE_INTERNAL_H

#include "group.h"
#include "index.h"
#include "zsram/coder.h"
#include "zsram/lock.h"
#include "zsram/store.h"
#include "zsram/thread.h"

#define STRIPES 256
#define CACHE_WAYS 2

/* Sums over a stripe's entries. */
struct block_tally {
	uint64_t same, hot, hot_bytes, huge;
};

struct stripe {
	pthread_mutex_t lock;
	struct block_tally tally;
	uint64_t huge_since, notify_free;
} CACHE_ALIGNED;

/* A group, open for reading. */
struct cached_group {
	_Alignas(PAGE_BYTES) char packed[GROUP_MAX_BYTES];
	char plain[GROUP_MAX_BYTES];
	struct decoder decoder;
	uint64_t serial; /* 0 if none */
};

/* One mapping, with the codecs' own memory after it. */
struct session {
	struct store *store;
	pthread_mutex_t busy;
	struct link link;
	size_t bytes;
	bool is_client;	     /* its reads count as use, and in the counters */
	uint32_t now;	     /* the stamp of the request in progress */
	uint64_t next_block; /* after the last one read */
	unsigned int last_way, waited_ms;
	struct encoder encoder;
	struct decoder decoder;
	char packed[PACKED_BLOCK_BYTES];
	char block[BLOCK_BYTES];
	struct cached_group cache[CACHE_WAYS];
};

enum alarm {
	ALARM_QUIET,
	ALARM_RAISED,	/* a writer found the pool above alarm_pages */
	ALARM_ANSWERED, /* in vain; not to be raised again this tick */
};

/* Where writers wait for the background thread to write something back. */
struct room {
	pthread_mutex_t lock;
	pthread_cond_t made;
	uint64_t attempts, failures;
	atomic_bool wanted;  /* a writer waits */
	atomic_bool stalled; /* one has given up since the last attempt */
};

/*
 * What a save must still see. The first change to a block that the saver has
 * not passed moves the old entry here, claimed, instead of releasing it.
 */
struct snapshot {
	struct index before;
	_Atomic uint64_t passed; /* blocks below this are saved */
	atomic_bool spoiled;	 /* there was no memory to keep an entry */
};

struct store {
	/* Read by every request, and seldom written. */
	uint64_t size;
	size_t huge_size;
	struct zs_pool *pool;
	struct page_source *source;
	struct index index;
	_Atomic struct codec_choice algorithm;
	_Atomic uint64_t limit_pages; /* mem-limit, or UINT64_MAX */
	_Atomic uint64_t write_pages; /* the same, less room for a pass */
	_Atomic uint64_t alarm_pages; /* above this, the background hurries */
	_Atomic int64_t epoch;	      /* the monotonic second of stamp 0 */
	_Atomic uint64_t *marks;
	_Atomic uint64_t marked_blocks;
	_Atomic(struct snapshot *) snapshot;
	atomic_bool paused;
	atomic_bool changed; /* since the background thread's last tick */
	_Atomic enum alarm alarm;

	struct stripe stripes[STRIPES];
	struct groups groups;
	struct backing *backing;
	struct store_host host;
	bool dedup;
	atomic_bool hardened;
	_Atomic uint32_t idle_before;

	pthread_mutex_t gate;
	struct link sessions;

	pthread_mutex_t tuning_lock;
	struct store_tuning tuning;

	pthread_mutex_t save_lock;
	uint64_t groups_saved;

	pthread_mutex_t pass_lock;
	atomic_uint commands; /* that hold pass_lock, or wait for it */
	atomic_bool retuned;
	struct pass *pass; /* its memory, while there is work */
	struct thread background;
	struct room room;

	_Atomic uint64_t failed_reads, failed_writes, invalid_io;
	_Atomic uint64_t bd_reads, bd_writes, cold_decodes;
	_Atomic uint64_t compacted_at_reset;
};

/* A locked place in the index. `leaf` and `entry` are NULL if it has no leaf.
 */
struct cursor {
	struct store *store;
	struct stripe *stripe;
	struct leaf *leaf;
	struct entry *entry;
	uint64_t block;
};

static inline uint64_t store_blocks(const struct store *store)
{
	return store->size / BLOCK_BYTES;
}

static inline uint32_t store_now(const struct store *store)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
	return (uint32_t)MIN(now.tv_sec - load_relaxed(&store->epoch),
			     STAMP_MAX);
}

/* Stamps below the result have been unused for at least `seconds`. */
static inline uint32_t stamp_before(const struct store *store, uint64_t seconds)
{
	return seconds ? (uint32_t)minus(store_now(store), seconds) :
			 STAMP_NONE;
}

static inline struct group *entry_group(const struct entry *entry)
{
	return (struct group *)(uintptr_t)entry->cold.group;
}

static inline struct entry cold_entry(struct group *group, unsigned int member,
				      uint32_t stamp)
{
	return (struct entry){
		.cold = { .group = (uintptr_t)group, .member = member },
		.kind = ENTRY_COLD,
		.stamp = stamp,
	};
}

static inline bool progress_report(const struct progress *progress,
				   uint64_t done, uint64_t total)
{
	return !progress || progress->report(progress->arg, done, total);
}

/* store.c */
struct store_tuning store_tuning(struct store *store);
struct block_tally store_tally(struct store *store);

/* entry.c */
void cursor_open(struct cursor *cursor, struct store *store, uint64_t block);
int cursor_create(struct cursor *cursor, struct store *store, uint64_t block);
void cursor_close(struct cursor *cursor);
struct entry cursor_get(const struct cursor *cursor);
struct entry cursor_move(struct cursor *cursor, struct entry entry);
struct entry cursor_change(struct cursor *cursor, struct entry entry);
void tally_entry(struct block_tally *tally, const struct entry *entry,
		 int sign);
int entry_from_object(struct store *store, enum codec codec, const void *bytes,
		      size_t size, uint64_t max_pages, struct entry *entry);
int entry_encode(struct session *session, const void *data, uint64_t max_pages,
		 struct entry *entry);
int entry_decode(struct session *session, const struct entry *entry,
		 void *data);
void entry_release(struct store *store, struct entry entry);

/* session.c */
int session_create(struct store *store, struct session **session);
void session_destroy(struct session *session);
void session_make_resident(struct session *session);
void session_begin(struct session *session, bool writing);
void session_end(struct session *session);
void writes_pause(struct store *store);
void writes_resume(struct store *store);
int session_read_member(struct session *session, struct group *group,
			unsigned int member, void *block);
int cursor_read_and_close(struct cursor *cursor, struct session *session,
			  void *data);

/* io.c */
void drop_blocks(struct store *store, uint64_t first, uint64_t end);

/* snapshot.c */
bool snapshot_keep(struct snapshot *snapshot, struct cursor *cursor,
		   struct entry old);
int snapshot_begin(struct store *store, struct snapshot *snapshot);
uint64_t snapshot_next_leaf(struct store *store, uint64_t from);
struct entry snapshot_entry(struct cursor *cursor);
void snapshot_end(struct store *store);

/* background.c */
void background_notify(struct store *store);
void background_nudge(struct store *store);

/* room.c. After a failed allocation, room_wait() says whether to try again. */
bool room_wait(struct store *store);
void room_keep_pace(struct store *store);
void room_made(struct store *store, bool any);

/* pressure.c */
void compact_if_worthwhile(struct store *store, unsigned int one_part_in);
void compress_in_haste(struct store *store, uint64_t target_pages,
		       uint32_t min_age, const struct progress *progress);
void evict_oldest(struct store *store, uint64_t target_pages,
		  const struct progress *progress);
bool make_room(struct store *store, bool starved,
	       const struct progress *progress);

#endif
