/* SPDX-License-Identifier: MIT */
/*
 * The store: a device's worth of bytes, kept compressed in a zsmalloc pool.
 * Errors are negative errno values. Each block is changed wholly or not at all.
 */
#ifndef ZSRAM_STORE_H
#define ZSRAM_STORE_H

#include "zsram/codec.h"
#include "zsram/counters.h"
#include "zsram/error.h"
#include "zsram/pages.h"
#include "zsram/zsmalloc.h"

#define STORE_MAX_SIZE (16 * TIB)
#define NEVER UINT64_MAX

struct store;

/* What a client's requests need: codec state, buffers, a cache of groups. */
struct session;

/* The settings that may change while the store runs. Times are seconds. */
struct store_tuning {
	struct codec_choice algorithm, cold_algorithm;
	uint64_t mem_limit;
	uint64_t cold_after, cold_group;
	uint64_t writeback_after, writeback_limit;
};

/* What the store asks of the machine. Any member may be zero. */
struct store_host {
	struct page_guard guard;
	uint64_t ram;
	bool (*memory_is_short)(void);
	void (*set_urgency)(bool urgent); /* of the calling background thread */
};

struct store_config {
	uint64_t size; /* a multiple of BLOCK_BYTES */
	unsigned int chain_size;
	bool dedup;
	const char *backing; /* or NULL */
	struct store_tuning tuning;
	struct store_host host;
};

/* Long work reports here, and ends with -ECANCELED if the answer is false. */
struct progress {
	bool (*report)(void *arg, uint64_t done, uint64_t total);
	void *arg;
};

int store_create(const struct store_config *config, struct store **store,
		 struct error *error);

/* Start and stop the background thread. The store works without it. */
int store_start(struct store *store);
void store_stop(struct store *store);

/* Every session must be closed. */
void store_destroy(struct store *store);

void store_tune(struct store *store, const struct store_tuning *tuning);
struct zs_pool *store_pool(struct store *store);

/* Fills the counters that are the store's, and leaves the others. */
void store_count(struct store *store, struct counters *counters);
const char *store_backing_state(struct store *store);

/* Make all that requests and the background thread need resident, for good. */
void store_protect(struct store *store);

/* Requests. A session serves one at a time; sessions run in parallel. */
int session_open(struct store *store, struct session **session);
void session_close(struct session *session);

/* These return 0, -EINVAL outside the device, -EIO, or -ENOSPC. */
int store_read(struct session *session, void *data, uint64_t size,
	       uint64_t offset);
int store_write(struct session *session, const void *data, uint64_t size,
		uint64_t offset);

/* Read one block with no session, and without it counting as a use. */
int store_peek(struct store *store, uint64_t block, void *data);

/* The range reads as zeroes afterwards, and its whole blocks take no memory. */
int store_trim(struct session *session, uint64_t size, uint64_t offset);

enum extent_kind {
	EXTENT_HOLE,
	EXTENT_ZERO,
	EXTENT_DATA,
};

/* Returns the length of the run of one kind at `offset`, at most `size`. */
uint64_t store_extent(struct store *store, uint64_t size, uint64_t offset,
		      enum extent_kind *kind);

/*
 * Freed swap slots. A set bit in `marks` means that its block is as good as
 * trimmed: the store clears the bit and drops the block when it next touches
 * it. The marks are given once, and last as long as the store.
 */
void store_watch_marks(struct store *store, _Atomic uint64_t *marks,
		       uint64_t blocks);

/* Touch the marked blocks of marks[word]. */
void store_sweep(struct store *store, uint64_t word);

/* Commands. */
enum block_choice {
	CHOOSE_ALL = 0,
	CHOOSE_IDLE = 1,
	CHOOSE_HUGE = 2,
	CHOOSE_INCOMPRESSIBLE = 4,
};

/* Blocks unused for `seconds` are idle until they are next used. */
void store_mark_idle(struct store *store, uint64_t seconds);
int store_recompress(struct store *store, unsigned int choice,
		     uint64_t max_blocks, const struct progress *progress,
		     struct error *error);
int store_writeback(struct store *store, unsigned int choice,
		    const struct progress *progress, struct error *error);

/* Drop all data and zero the counters. No session may be open. */
void store_reset(struct store *store);

/* How many hot objects of each size the data would make under some codecs. */
struct survey {
	struct codec_choice codec; /* set by the caller */
	uint64_t objects[ZS_SIZES];
	uint64_t ns_per_block;
};
int store_survey(struct store *store, struct survey *surveys, size_t count,
		 const struct progress *progress, struct error *error);

/* State files. state_size() and store_restore() give -ENOENT for no file. */
int store_save(struct store *store, const char *path,
	       const struct progress *progress, struct error *error);
int state_size(const char *path, uint64_t *size, struct error *error);
int store_restore(struct store *store, const char *path, struct error *error);

/* Better to hear of trouble at the start than when it would cost the data. */
int state_check_savable(const char *path, struct error *error);

/* The same, and returns a descriptor that keeps other servers off the file. */
int state_lock(const char *path, struct error *error);

/* Returns NULL, or an invariant that is broken. Requests wait meanwhile. */
const char *store_check(struct store *store);

#endif
