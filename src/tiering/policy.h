/* SPDX-License-Identifier: MIT */
/*
 * The policy: at which pool sizes something happens, and what each kind of job
 * does. Its functions depend on their arguments alone. Sizes are in pages,
 * NO_BUDGET is a size that is never reached, and "one in N" is the share 1/N.
 */
#ifndef TIERING_POLICY_H
#define TIERING_POLICY_H

#include "zsram/group.h"
#include "zsram/tiering.h"

#define MAX_HELPERS 3

/* The deep pass replaces a group only if it gains this much. */
#define DEEP_MIN_GAIN_PERCENT 3

/* A larger deep group takes too long to decode, and is not kept. */
#define DEEP_MAX_BYTES (24 * KIB)
#define DEEP_MAX_INPUT_BYTES (30 * KIB) /* a larger one will not get there */
#define DEEP_LARGE_BYTES (16 * KIB)

/* A group that shrinks by less is stored raw, which saves decoding it. */
#define GROUP_MIN_GAIN_ONE_IN 64

/*
 * A fault decodes its group as far as its block. While RAM is spare, swap's
 * idle blocks go into small groups first, and into full ones when they are so
 * many times as old.
 */
#define SMALL_GROUP_BLOCKS 2
#define FULL_GROUP_AGE_FACTOR 10

/* Of the headroom that writes leave below mem-limit, passes keep this free. */
#define HEADROOM_KEPT_ONE_IN 2

/* A timer pauses for this share of its age, so that neighbours fill a group. */
#define TIMER_PAUSE_ONE_IN 8

/* A round has gained little if it made fewer groups than one in N pages. */
#define ROUND_MIN_GAIN_ONE_IN 256

/* After a pause of swap's writes, the pool may grow by so much without one. */
#define PAGES_BETWEEN_PAUSES 384

struct policy_input {
	struct tuning tuning;
	unsigned int roles, cpus;
	bool has_backing;
	uint64_t ram;
	/* How large the pool can get in each role, or 0 if not yet known. */
	uint64_t file_system_capacity, swap_capacity;
	uint64_t packed; /* the pool, when reclaim last gained too little */
};

struct thresholds {
	uint64_t spare;		/* below it, random reads promote groups */
	uint64_t fair_share;	/* above it, reclaim if the machine is short */
	uint64_t low_watermark; /* above it, reclaim early */
	uint64_t head_start;	/* above it, reclaim before swap must wait */
	uint64_t throttle;	/* above it, writes wait for reclaim */
	uint64_t nearly_full;	/* above it, repack deleted files' holes */
	uint64_t tight;		/* above it, swap is worth the last resorts */
	uint64_t no_relief;	/* above it, one pause follows another */
	uint64_t spent;		/* with so much packed, reclaim gives up */
	uint64_t for_metadata;	/* the part of mem-limit that data leaves */
	unsigned int helpers;	/* threads that compress for reclaim */
};

struct thresholds policy_thresholds(const struct policy_input *input);

/*
 * The pool size at which swap's writes pause again, after a pause that began
 * with the pool at `before`.
 */
uint64_t policy_next_pause(const struct thresholds *thresholds, uint64_t before,
			   uint64_t pool);

/* May writes pass that size, if the last pause has only just ended? */
bool policy_grants_free_time(const struct thresholds *thresholds,
			     uint64_t pool);

/* The pool size that a file system may count on. */
uint64_t policy_file_system_capacity(uint64_t write_budget, uint64_t pool,
				     uint64_t machine_room);

/* Why a round of reclaim is requested. One round serves several reasons. */
enum reason {
	REASON_EARLY = 1 << 0,	   /* over low_watermark, or the fair share */
	REASON_WATERMARK = 1 << 1, /* over BUDGET_PROMOTE */
	REASON_SWAP_THROTTLE = 1 << 2,
	REASON_FILE_SYSTEM_THROTTLE = 1 << 3,
	REASON_NEARLY_FULL = 1 << 4,
	REASON_LIMIT = 1 << 5,	   /* mem-limit has refused an allocation */
	REASON_NO_MEMORY = 1 << 6, /* the machine has refused a page */

	/* Without room a write fails, so the last resorts are taken. */
	REASONS_CRITICAL = REASON_FILE_SYSTEM_THROTTLE | REASON_NEARLY_FULL |
			   REASON_LIMIT | REASON_NO_MEMORY,
	/* A writer waits, or soon will. These interrupt any other round. */
	REASONS_URGENT = REASONS_CRITICAL | REASON_SWAP_THROTTLE,
};

struct round_plan {
	uint64_t compress_target, evict_target; /* pool sizes to stop at */
	uint32_t min_age; /* seconds; younger blocks are not compressed */
	bool is_urgent, is_critical;
};

/* `is_crowded`: the pool is over its fair share, and the machine is short. */
struct round_plan policy_plan_round(const struct thresholds *thresholds,
				    unsigned int reasons, uint64_t pool,
				    bool is_crowded);

enum job_id {
	/* The background thread's. Writeback is also a command. */
	JOB_COLD_SMALL,
	JOB_COLD,
	JOB_DEEP,
	JOB_WRITEBACK,
	JOB_REPACK_BUSY,
	JOB_REPACK_IDLE,
	JOB_REPACK_BACKING,
	JOB_REPACK_FULL_BACKING,
	/* The recompress command's. */
	JOB_RECOMPRESS_CHOSEN,
	JOB_RECOMPRESS_ALL,
	JOB_RECOMPRESS_DEEP,
	/* The steps of reclaim. JOB_LAST_* are its last resorts. */
	JOB_RECLAIM_REPACK,
	JOB_RECLAIM_COMPRESS,
	JOB_RECLAIM_EVICT,
	JOB_LAST_REPACK_BACKING,
	JOB_LAST_PACK,
	JOB_LAST_FILL_GAPS,
	JOB_LAST_DEEP,
	JOB_IDS,
};

struct job_kind {
	uint8_t repack;	 /* take groups with one hole in this many members */
	bool merge;	 /* take groups of half the capacity or less */
	bool in_backing; /* take those from the backing store, not the pool */
	bool thorough;	 /* take blocks that earlier passes could not shrink */
	bool evict;	 /* write them to the backing store */
	bool fast;	 /* use a low level; a later job compresses again */
	bool small;	 /* make groups of SMALL_GROUP_BLOCKS */
	bool deep;	 /* use deep-algorithm, on one group at a time */
	bool idle;	 /* compress only while a CPU has nothing else to do */
	bool stalls; /* too slow to keep up with swap; max-stall bounds it */
	bool urgent; /* use the helpers, and free pages early */
	uint64_t max_blocks; /* stop after copying so many, unless 0 */
};

extern const struct job_kind job_kinds[JOB_IDS];

/* Do these groups waste enough to start a job that repacks them? */
bool policy_should_repack(enum job_id job, const struct group_tally *groups,
			  uint64_t cold_group);
bool policy_should_merge(const struct group_tally *groups, uint64_t cold_group);

enum compaction {
	COMPACT_IN_PASS,
	COMPACT_IN_URGENT_PASS,
	COMPACT_AFTER_STEP, /* of reclaim, or a transfer to the backing store */
	COMPACT_WHEN_BUSY,  /* at a tick, if the store has changed */
	COMPACT_WHEN_IDLE,
};

/* How many pages compaction must be able to free, to be worth its copying. */
uint64_t policy_compaction_threshold(enum compaction when, uint64_t pool);

#endif
