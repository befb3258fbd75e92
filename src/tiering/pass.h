/* SPDX-License-Identifier: MIT */
/*
 * A pass walks the index and moves the blocks that its job selects:
 *
 *   scan.c          pass.c         batch.c, compress.c  evict.c
 *   list a window   copy a block   gather 16, compress  gather 1 MiB, write
 *   of candidates             \--> dedup.c: or share an equal member
 *
 * It sets entry.copied, works on its copy with no entry locked, and remaps the
 * block only if the bit is still set. So it never holds up a request, and never
 * brings back old data. That relies on one rule: a block is not copied again
 * while an earlier copy waits in a batch or in the writeback queue.
 *
 * To evacuate a group is to copy all its live members into new groups, after
 * which it is freed. A group has no list of its blocks, so the scan finds them.
 */
#ifndef TIERING_PASS_H
#define TIERING_PASS_H

#include <semaphore.h>

#include "policy.h"
#include "zsram/coder.h"
#include "zsram/cursor.h"
#include "zsram/session.h"
#include "zsram/thread.h"
#include "zsram/writeback.h"

#define BATCH_MAX_BLOCKS WRITEBACK_BLOCKS_AT_ONCE
#define WINDOW_BLOCKS 8192
#define WINDOW_SOURCES 512

/* The pages of a group, and of a new zspage for its last piece. */
#define ROOM_FOR_A_GROUP ((uint64_t)GROUP_MAX_BLOCKS + ZS_MAX_CHAIN)

/* From job.poll, and not an error: the job has reached its goal. */
#define JOB_DONE 1

struct job {
	enum job_id id;
	struct job_kind kind;	/* its row of job_kinds[] */
	uint32_t before;	/* take blocks last used before this stamp */
	unsigned int choice;	/* a command's enum block_choice */
	unsigned int max_units; /* of a group that is written back, unless 0 */
	bool is_command;	/* a user waits for its end */

	/* Called between batches, with no store lock held. Nonzero stops. */
	int (*poll)(void *arg);
	void *arg;

	uint64_t next, end; /* the blocks left; a stopped job can be resumed */
	uint64_t last_serial; /* later groups are the job's own */

	/* Results. */
	uint64_t copied;
	uint64_t gains;	      /* moves that no job would undo or repeat */
	uint32_t oldest_left; /* the oldest stamp left for the next such job */
};

enum action {
	ACTION_SKIP,
	ACTION_COPY,	   /* this block, into a new group */
	ACTION_EVACUATE,   /* every block of its group */
	ACTION_MERGE,	   /* the same, only because the group is small */
	ACTION_WRITE_BACK, /* its group, as it is */
};

/*
 * The candidates from one stretch of the index, and all other blocks of the
 * groups that they evacuate, their sources. It only sets the order of work:
 * each block is selected again when its turn comes, and no source is pinned.
 */
struct window {
	struct candidate {
		uint32_t block;
		uint16_t source; /* from 1, or 0 for none */
	} __attribute__((packed)) candidates[WINDOW_BLOCKS];
	const struct group *sources[WINDOW_SOURCES + 1];
	uint16_t source_by_hash[2 * WINDOW_SOURCES];
	size_t count, source_count;
	size_t in_stretch; /* candidates after these lie outside the stretch */
	uint64_t end;	   /* of the stretch, which starts at job.next */
	uint64_t source_pages;
	uint64_t missing; /* blocks of the sources that are not listed yet */
};

/* Copied blocks on their way to becoming a group. */
struct batch {
	char plain[GROUP_MAX_BYTES];
	uint32_t hashes[GROUP_MAX_BLOCKS];
	struct batch_block {
		uint32_t block, member;
	} blocks[BATCH_MAX_BLOCKS];
	unsigned int count, block_count;
	struct codec_choice codec;
	size_t hot_bytes, cold_bytes; /* what its members take now */
	enum filter old_filter;	      /* of the last member's group */
	bool is_deep, is_noise;
	bool has_cold;
	bool has_untried; /* some member did not come from a raw group */
	bool has_gain;	  /* some block did not come by ACTION_MERGE */
};

/* The largest group that is worth making of it. */
static inline size_t batch_room(const struct batch *batch)
{
	size_t plain_bytes = batch->count * BLOCK_BYTES;
	size_t room = plain_bytes - plain_bytes / GROUP_MIN_GAIN_ONE_IN;
	size_t gaining =
		batch->cold_bytes * (100 - DEEP_MIN_GAIN_PERCENT) / 100;

	return batch->is_deep ? MIN(MIN(room, gaining), DEEP_MAX_BYTES) : room;
}

/* The memory for compressing a batch, and the result. */
struct compressor {
	_Alignas(PAGE_BYTES) char filtered[GROUP_MAX_BYTES];
	char packed[GROUP_MAX_BYTES];
	struct encoder encoder;
	struct group_format format;
	const char *bytes; /* `packed`, or batch.plain if it did not shrink */
};

struct helper_config {
	struct page_source *source;
	void (*set_urgency)(bool urgent); /* if the helper is to be urgent */
	struct thread *idle_for; /* for an idle helper: the thread to wake */
};

/* While is_busy, the batch and the compressor belong to the thread. */
struct helper {
	struct compressor compressor;
	struct batch batch;
	struct helper_config config;
	struct thread thread;
	atomic_bool has_work, needs_urgency;
	sem_t done;
	bool is_busy;
};

/*
 * From a hash to a block that had it. Only a hint, checked against the index at
 * each use, so no request keeps it up to date and it can be freed at any time.
 */
struct dedup {
	struct dedup_slot {
		uint32_t hash, block;
	} * slots;
	size_t capacity, used;
	bool unavailable; /* no memory; not asked for again in this pass */
};

struct pass {
	struct compressor compressor;
	char block[BLOCK_BYTES], other[BLOCK_BYTES];
	struct batch ordinary, noise;
	struct window window;
	struct store *store;
	struct session *session;
	struct helper *helpers[MAX_HELPERS]; /* for urgent jobs */
	unsigned int helper_count;
	struct helper *idle_helper; /* for idle ones, or NULL */
	bool dedups;
	struct dedup dedup;
	struct writeback *queue; /* if there is a backing store */
	uint64_t queued_bytes;	 /* of the pool, that writing it will free */

	/* For the run in progress. */
	struct job *job;
	struct codec_choice codec, cold_codec, deep_codec;
	unsigned int helpers_usable, helpers_at_work;
	unsigned int capacity; /* members in a full group */
	uint64_t max_pages, groups_made;
	unsigned int since_poll; /* blocks */
	bool skips_hot;
	bool leaves_noise; /* hot: grouping it would gain only by dedup */
	bool is_tight;	   /* the pool is over thresholds.tight */
};

static inline struct job job_of(enum job_id id, uint32_t before)
{
	return (struct job){ id, job_kinds[id], before };
}

static inline bool job_has_copied_enough(const struct job *job)
{
	return job->kind.max_blocks && job->copied >= job->kind.max_blocks;
}

static inline void compact_if_worthwhile(struct zs_pool *pool,
					 enum compaction when)
{
	if (zs_freeable_pages(pool) >=
	    policy_compaction_threshold(when, zs_total_pages(pool)))
		zs_compact(pool);
}

/* pass.c. Aim a job at all the blocks and groups that the store has now. */
void job_begin(struct job *job, struct store *store);

/* Returns 0 at the job's end or goal, poll's error, or the pass's own. */
int pass_run(struct pass *pass, struct job *job);

/* select.c: under the entry's lock. */
enum action select_action(const struct pass *pass, const struct entry *entry);
bool select_evacuates(const struct pass *pass, const struct group *group);
bool is_in_pool(const struct entry *entry);

/* The least effort that could shrink the entry's data, or EFFORTS. */
enum effort effort_needed(const struct pass *pass, const struct entry *entry);

/* scan.c. Fills pass.window. Returns 0, or what job.poll did. */
int scan_window(struct pass *pass);

/* Make passes try again the blocks that earlier ones could not shrink. */
void scan_forget_hints(struct store *store);

/* compress.c. Fitting grows the encoder's memory, or returns -ENOMEM. */
int compressor_fit(struct compressor *compressor, struct page_source *source,
		   struct codec_choice choice);
void compressor_free(struct compressor *compressor, struct page_source *source);
void compress_batch(struct compressor *compressor, const struct batch *batch);

/* helper.c. Creating gives NULL if there is no memory, or no thread. */
struct helper *helper_create(const struct helper_config *config);
void helper_destroy(struct helper *helper);
void helper_renew_urgency(struct helper *helper); /* once protection is on */
void helper_give(struct helper *helper, const struct batch *batch);
bool helper_is_done(struct helper *helper);
void helper_wait(struct helper *helper);

/* The rest run inside pass.session. */

/* batch.c. The block's bytes are in pass.block, and came from here: */
struct origin {
	struct entry entry; /* its group may be gone */
	enum action action;
	bool is_raw_member;
	enum filter filter;  /* its group's */
	size_t pool_bytes;   /* its share of the pool */
	size_t member_bytes; /* its member's share of the group */
};
int batch_add(struct pass *pass, uint64_t block, const struct origin *origin);

/* End the batch, full or not. A helper may still have it afterwards. */
int batch_dispatch(struct pass *pass, struct batch *batch);

/* Commit this batch and the helpers', so that no copy is left waiting. */
int batch_flush(struct pass *pass, struct batch *batch);

/* dedup.c */
bool dedup_share(struct pass *pass, uint64_t block, uint32_t hash);
void dedup_remember(struct dedup *dedup, uint32_t hash, uint32_t block);
void dedup_free(struct pass *pass);
void dedup_begin(struct pass *pass);

/* headroom.c. Sets pass.skips_hot; and pads a group to save a zspage. */
void headroom_check(struct pass *pass);
void headroom_pad(struct pass *pass, struct compressor *compressor);

/* evict.c */
int evict_group(struct pass *pass, struct group *group);
int evict_flush(struct pass *pass);

#endif
