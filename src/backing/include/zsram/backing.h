/* SPDX-License-Identifier: MIT */
/*
 * The backing store: space in units of 4 KiB, transfers that are retried, and
 * its health. It knows nothing of what the units hold.
 *
 *   free --allocate--> allocated --write, commit--> stored --release--> free
 *
 * One thread at a time allocates and writes; any may read or release.
 */
#ifndef ZSRAM_BACKING_H
#define ZSRAM_BACKING_H

#include "zsram/counters.h"
#include "zsram/error.h"
#include "zsram/pages.h"

struct backing;
struct backing_record;

struct backing_config {
	const char *where;
	bool encrypts;
	uint64_t device_size;
	struct page_source *source;
	struct backing_record *record; /* must outlast the store: see adopt.h */
};

/* Drops what the medium holds. */
int backing_open(const struct backing_config *config, struct backing **backing,
		 struct error *error);

/*
 * backing_open() does this too. Call it after a fork(), which a memory lock
 * does not pass through, and after a takeover. A standby must not; see
 * segment_is_shared().
 */
void backing_lock_key(struct backing *backing);

/*
 * Would backing_open() take this file or disk? Only reads, and makes no file.
 */
int backing_check(const char *path, struct error *error);

/* Forgets the key, or with none, erases all that was ever written. */
void backing_close(struct backing *backing);

void backing_set_daily_limit(struct backing *backing, uint64_t bytes);

/* While the daily limit is suspended, writes do not count against it. */
void backing_suspend_daily_limit(struct backing *backing, bool suspended);

/* Returns 0, -ENOSPC, or -EDQUOT when the day's limit is reached. */
int backing_allocate(struct backing *backing, size_t units, uint64_t *first);

/* Give back allocated units that will not be written. */
void backing_cancel(struct backing *backing, uint64_t first, size_t units);

/*
 * Sealing encrypts units in place, before they are written. A serial must never
 * be given with other bytes. Unsealing is false if they are not what was
 * sealed.
 */
struct backing_tag {
	uint64_t words[2];
};
struct backing_tag backing_seal(struct backing *backing, uint64_t serial,
				void *data, size_t units);
bool backing_unseal(struct backing *backing, uint64_t serial, void *data,
		    size_t units, struct backing_tag tag);

/* Buffers are page-aligned. A write that fails gives up its units. */
int backing_write(struct backing *backing, const void *data, uint64_t first,
		  size_t units);
int backing_read(struct backing *backing, void *data, uint64_t first,
		 size_t units);

/*
 * backing_commit() counts written units as stored; backing_release() frees
 * them.
 */
void backing_commit(struct backing *backing, size_t units);
void backing_release(struct backing *backing, uint64_t first, size_t units);

/*
 * Record a failure that the caller found. backing_report_no_space() returns
 * `err`.
 */
int backing_report_no_space(struct backing *backing, int err);
void backing_report_corruption(struct backing *backing);

/* False for a while after a write has failed or found no space. */
bool backing_is_ready(struct backing *backing);
bool backing_is_full(struct backing *backing);

/*
 * The first of most, most / 2, most / 4 ... for which that many adjacent units
 * are free, or 0. Only the thread that writes back may call this.
 */
size_t backing_longest_gap(struct backing *backing, size_t most);

/* Bytes that could be written now, within its size and the daily limit. */
uint64_t backing_room(struct backing *backing);

/* False if the last transfer found no connection, or got no answer. */
bool backing_is_reachable(struct backing *backing);

/*
 * If writes have only just begun to fail, sleep until the next may be tried,
 * and return true. False at once for a store that is full or has long been
 * failing.
 */
bool backing_wait_to_retry(struct backing *backing);

void backing_explain(struct backing *backing, struct error *error);
const char *backing_state_name(struct backing *backing);
void backing_count(struct backing *backing, struct counters *counters);

#endif
