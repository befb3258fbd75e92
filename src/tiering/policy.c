// SPDX-License-Identifier: MIT
/* The policy's numbers. docs/architecture.md shows them as one table. */
#include "policy.h"

/* Shares of the machine's RAM. */
#define SPARE_ONE_IN 5
#define FAIR_SHARE_ONE_IN 4
#define SWAP_SHARE_ONE_IN 2
#define RAM_FOR_A_HELPER (192 * MIB / PAGE_BYTES) /* one takes 1.5 MiB */

/* Shares of mem-limit. Promotion stops well below where reclaim undoes it. */
#define SPARE_OF_LIMIT_ONE_IN 2
#define METADATA_ONE_IN 64
#define MAX_METADATA (64 * MIB / PAGE_BYTES)

/* Reclaim starts when this share is left, of mem-limit or of a capacity. */
#define LOW_ONE_IN 4
#define TIGHT_ONE_IN 8	/* at this share, swap takes the last resorts */
#define SPENT_ONE_IN 32 /* and at this one, it lets the kill come */

/* A round frees this share more than it must, to put off the next round. */
#define OVERSHOOT_ONE_IN 8

/* The throttle stands above the packed pool by this share of the room left. */
#define THROTTLE_STEP_ONE_IN 3
#define MIN_FILE_SYSTEM_STEP 16
#define MIN_SWAP_STEP 128

/* With less than this left to programs, the kernel may kill at any moment. */
#define LAST_SWAP_PAGES 384

/* Between two pauses of a tight pool, at the least: over a queue of writes. */
#define MIN_BETWEEN_PAUSES 128

/*
 * Of what such a pause frees, the next writes leave this much. They overshoot
 * by a request, and metadata grows. So if they could take it all, the pool
 * would creep up to a kill, with much of it not yet packed.
 */
#define KEPT_OF_A_PAUSE 24

/*
 * A file system is late to learn of less room, so a margin of the budget is not
 * promised. Even a small one has to hold a few new zspages for metadata.
 */
#define MARGIN_ONE_IN 128
#define MIN_MARGIN 64
#define MAX_MARGIN_ONE_IN 8

/* Programs want the machine's free memory too, and its figure is not exact. */
#define MACHINE_ROOM_ONE_IN 2
#define MACHINE_MARGIN (4 * MIB / PAGE_BYTES)

/*
 * The share of holes that starts a repacking job. More is allowed in a busy
 * store, where more will come, and in a backing store, where it costs I/O.
 */
static const unsigned int holes_one_in[JOB_IDS] = {
	[JOB_REPACK_BUSY] = 4,	   [JOB_REPACK_IDLE] = 16,
	[JOB_REPACK_BACKING] = 2,  [JOB_REPACK_FULL_BACKING] = 5,
	[JOB_RECLAIM_REPACK] = 16, /* of the live members alone */
};

/* Merging starts under this average fill, not counting a few leftovers. */
#define MERGE_FILL_PERCENT 75
#define LEFTOVER_GROUPS 4

/* The share of the pool that compaction has to free. */
static const unsigned int compaction_one_in[] = {
	[COMPACT_IN_PASS] = 4,	   [COMPACT_IN_URGENT_PASS] = 32,
	[COMPACT_AFTER_STEP] = 64, [COMPACT_WHEN_BUSY] = 16,
	[COMPACT_WHEN_IDLE] = 128,
};
#define MIN_COMPACTION 32   /* and this many pages, */
#define SMALL_POOL_ONE_IN 8 /* or this share, if that is less */

/* Writers wait for whole pages, so reclaim frees them as it goes. */
#define MAX_URGENT_COMPACTION 64

#define ANY_HOLE GROUP_MAX_BLOCKS
#define WITHIN_BACKING .in_backing = true, .evict = true
#define FAST_STEP .urgent = true, .fast = true
/* A slow step moves only so much, and then the cheap ones get another turn. */
#define SLOW_STEP .urgent = true, .max_blocks = 1024

const struct job_kind job_kinds[JOB_IDS] = {
	[JOB_COLD_SMALL] = { .fast = true, .small = true },
	[JOB_COLD] = { 0 },
	[JOB_DEEP] = { .deep = true, .idle = true },
	[JOB_WRITEBACK] = { .repack = 4, .evict = true },
	[JOB_REPACK_BUSY] = { .repack = 4, .merge = true },
	[JOB_REPACK_IDLE] = { .repack = 8, .merge = true },
	[JOB_REPACK_BACKING] = { WITHIN_BACKING, .repack = 4, .merge = true },
	[JOB_REPACK_FULL_BACKING] = { WITHIN_BACKING, .repack = 4,
				      .merge = true },
	[JOB_RECOMPRESS_CHOSEN] = { .thorough = true },
	[JOB_RECOMPRESS_ALL] = { .repack = 8, .merge = true, .thorough = true },
	[JOB_RECOMPRESS_DEEP] = { .deep = true },
	[JOB_RECLAIM_REPACK] = { FAST_STEP, .repack = 4 },
	[JOB_RECLAIM_COMPRESS] = { FAST_STEP },
	[JOB_RECLAIM_EVICT] = { FAST_STEP, .repack = 4, .evict = true },
	[JOB_LAST_REPACK_BACKING] = { SLOW_STEP, WITHIN_BACKING,
				      .repack = ANY_HOLE },
	[JOB_LAST_PACK] = { SLOW_STEP, .stalls = true, .repack = ANY_HOLE,
			    .merge = true },
	[JOB_LAST_FILL_GAPS] = { FAST_STEP, .repack = 4, .evict = true },
	[JOB_LAST_DEEP] = { SLOW_STEP, .stalls = true, .deep = true,
			    .fast = true },
};

static uint64_t low_mark(uint64_t pages)
{
	return pages / LOW_ONE_IN * (LOW_ONE_IN - 1);
}

static uint64_t with_overshoot(uint64_t target)
{
	return target - target / OVERSHOOT_ONE_IN;
}

/*
 * At its capacity, a file system gets ENOSPC, or the kernel kills a program. So
 * the throttle rises with the packed pool, but leaves most of the rest free.
 */
static uint64_t above_packed(uint64_t packed, uint64_t capacity,
			     uint64_t min_step)
{
	return packed +
	       MAX(minus(capacity, packed) / THROTTLE_STEP_ONE_IN, min_step);
}

struct thresholds policy_thresholds(const struct policy_input *in)
{
	uint64_t limit = DIV_ROUND_UP(in->tuning.mem_limit, PAGE_BYTES);
	uint64_t files = in->file_system_capacity, swap = in->swap_capacity;
	uint64_t helpers = MIN(minus(in->cpus, 1), in->ram / RAM_FOR_A_HELPER);
	struct thresholds at = { .spare = in->ram / SPARE_ONE_IN,
				 .fair_share = in->ram / FAIR_SHARE_ONE_IN,
				 .helpers = MIN(helpers, MAX_HELPERS) };

	at.low_watermark = at.nearly_full = at.tight = NO_BUDGET;
	at.head_start = at.throttle = at.no_relief = at.spent = NO_BUDGET;
	if (limit) {
		at.spare = MIN(at.spare, limit / SPARE_OF_LIMIT_ONE_IN);
		at.low_watermark = low_mark(limit);
	}
	if (in->roles & ROLE_FILE_SYSTEM)
		at.for_metadata = MIN(limit / METADATA_ONE_IN, MAX_METADATA);
	if (in->roles & ROLE_FILE_SYSTEM && files) {
		at.nearly_full = low_mark(files);
		at.throttle =
			MAX(at.nearly_full, above_packed(in->packed, files,
							 MIN_FILE_SYSTEM_STEP));
	}
	/* Swapped pages are soon wanted again; the throttle packs in time. */
	if (in->roles & ROLE_SWAP && !in->has_backing)
		at.fair_share = in->ram / SWAP_SHARE_ONE_IN;
	if (in->roles & ROLE_SWAP && swap) {
		uint64_t first =
			MIN(in->ram / SWAP_SHARE_ONE_IN, low_mark(swap));
		uint64_t later = above_packed(in->packed, swap, MIN_SWAP_STEP);

		at.throttle = MIN(at.throttle, MAX(first, later));
		at.head_start =
			MAX(with_overshoot(first), (in->packed + later) / 2);
		at.tight = swap - swap / TIGHT_ONE_IN;
		/* Slow packing holds off a kill only while writes wait. */
		if (in->tuning.max_stall && in->packed <= at.tight)
			at.throttle = MIN(at.throttle, at.tight);
		at.no_relief = in->tuning.max_stall ?
				       at.tight :
				       minus(swap, LAST_SWAP_PAGES);
		if (!in->tuning.max_stall)
			at.spent = swap - swap / SPENT_ONE_IN;
	}
	return at;
}

/* A pool that is not tight may outgrow its packing, so that programs run. */
uint64_t policy_next_pause(const struct thresholds *at, uint64_t before,
			   uint64_t pool)
{
	uint64_t next = pool > at->tight ? MAX(minus(before, KEPT_OF_A_PAUSE),
					       pool + MIN_BETWEEN_PAUSES) :
					   pool + PAGES_BETWEEN_PAUSES;

	return MIN(next, at->no_relief);
}

/* A looser pool has long runs of writes anyway, and a fuller one no room. */
bool policy_grants_free_time(const struct thresholds *at, uint64_t pool)
{
	return pool > at->tight && pool < MIN(at->spent, at->no_relief);
}

uint64_t policy_file_system_capacity(uint64_t write_budget, uint64_t pool,
				     uint64_t machine_room)
{
	uint64_t margin =
		MAX(write_budget / MARGIN_ONE_IN,
		    MIN(MIN_MARGIN, write_budget / MAX_MARGIN_ONE_IN));
	uint64_t growth =
		minus(machine_room, MACHINE_MARGIN) / MACHINE_ROOM_ONE_IN;

	return MIN(write_budget - margin, pool + growth);
}

struct round_plan policy_plan_round(const struct thresholds *at,
				    unsigned int reasons, uint64_t pool,
				    bool is_crowded)
{
	bool is_tight = reasons & REASON_SWAP_THROTTLE && pool > at->tight;
	struct round_plan plan = {
		.is_urgent = reasons & REASONS_URGENT,
		.is_critical = reasons & REASONS_CRITICAL || is_tight,
	};
	uint64_t target = at->low_watermark;

	if (plan.is_urgent)
		target = MIN(target,
			     pool - DIV_ROUND_UP(pool, OVERSHOOT_ONE_IN));
	plan.compress_target = plan.evict_target = target;
	if (reasons != REASON_EARLY)
		return plan;

	/* Early reclaim spares new blocks, and evicts only for the machine. */
	plan.min_age = 1;
	plan.evict_target =
		is_crowded ? with_overshoot(at->fair_share) : NO_BUDGET;
	plan.compress_target = MIN(with_overshoot(target), plan.evict_target);
	return plan;
}

bool policy_should_merge(const struct group_tally *groups, uint64_t cold_group)
{
	uint64_t places = minus(groups->groups, LEFTOVER_GROUPS) *
			  (cold_group / BLOCK_BYTES);

	return groups->live * 100 < places * MERGE_FILL_PERCENT;
}

bool policy_should_repack(enum job_id job, const struct group_tally *groups,
			  uint64_t cold_group)
{
	uint64_t members =
		groups->live + (job == JOB_RECLAIM_REPACK ? 0 : groups->holes);

	return groups->repackable_holes * holes_one_in[job] > members ||
	       (job_kinds[job].merge && !job_kinds[job].in_backing &&
		policy_should_merge(groups, cold_group));
}

uint64_t policy_compaction_threshold(enum compaction when, uint64_t pool)
{
	uint64_t pages = pool / compaction_one_in[when];

	if (when == COMPACT_IN_URGENT_PASS)
		pages = MIN(pages, MAX_URGENT_COMPACTION);
	return MAX(pages, MIN(MIN_COMPACTION, pool / SMALL_POOL_ONE_IN + 1));
}
