// SPDX-License-Identifier: MIT
/* The tiering policy, from tables. Sizes are in pages, as they are there. */
#include "unit.h"

#include "../../src/tiering/policy.h"

#define NONE NO_BUDGET
#define SWAP ROLE_SWAP
#define FILES ROLE_FILE_SYSTEM
#define RAM 60000

static void expect(size_t row, const char *name, uint64_t seen, uint64_t right)
{
	if (seen != right)
		print_error("row %zu: %s\n", row, name);
	assert_int_equal(seen, right);
}

#define EXPECT(row, seen, right) expect(row, #seen, seen, right)

static void thresholds_follow_ram_and_mem_limit(void **state)
{
	static const struct {
		uint64_t roles, has_backing, limit;
		uint64_t spare, fair_share, low_watermark, for_metadata;
	} table[] = {
		{ 0, false, 0, 12000, 15000, NONE, 0 },
		{ 0, false, 6400, 3200, 15000, 4800, 0 },
		{ 0, true, 40000, 12000, 15000, 30000, 0 },
		{ SWAP, false, 0, 12000, 30000, NONE, 0 },
		{ SWAP, true, 6400, 3200, 15000, 4800, 0 },
		{ FILES, false, 0, 12000, 15000, NONE, 0 },
		{ FILES, false, 6400, 3200, 15000, 4800, 100 },
		{ FILES, false, 4000000, 12000, 15000, 3000000, 16384 },
		{ FILES | SWAP, false, 6400, 3200, 30000, 4800, 100 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(table); i++) {
		struct thresholds at = policy_thresholds(&(struct policy_input){
			.tuning.mem_limit = table[i].limit * PAGE_BYTES,
			.roles = table[i].roles,
			.has_backing = table[i].has_backing,
			.ram = RAM,
		});

		EXPECT(i, at.spare, table[i].spare);
		EXPECT(i, at.fair_share, table[i].fair_share);
		EXPECT(i, at.low_watermark, table[i].low_watermark);
		EXPECT(i, at.for_metadata, table[i].for_metadata);
	}
}

static void the_throttle_follows_role_and_capacity(void **state)
{
	static const struct {
		uint64_t roles, file_system_capacity, swap_capacity, packed;
		uint64_t throttle, nearly_full, tight;
	} table[] = {
		/* A capacity counts only in its role, and once it is known. */
		{ 0, 8000, 48000, 0, NONE, NONE, NONE },
		{ FILES, 0, 48000, 0, NONE, NONE, NONE },
		{ SWAP, 8000, 0, 0, NONE, NONE, NONE },
		/* Half of the RAM, or three quarters of the capacity. */
		{ SWAP, 0, 48000, 0, 30000, NONE, 42000 },
		{ SWAP, 0, 16000, 0, 12000, NONE, 14000 },
		{ FILES, 48000, 0, 0, 36000, 36000, NONE },
		/* A third of the way from the packed pool to the capacity. */
		{ SWAP, 0, 48000, 30000, 36000, NONE, 42000 },
		{ FILES, 8000, 0, 6500, 7000, 6000, NONE },
		/* Writes can always go on a little. */
		{ SWAP, 0, 48000, 47900, 48028, NONE, 42000 },
		{ FILES, 8000, 0, 9000, 9016, 6000, NONE },
		/* With both roles, the lower throttle holds. */
		{ FILES | SWAP, 8000, 48000, 0, 6000, 6000, 42000 },
		{ FILES | SWAP, 48000, 16000, 0, 12000, 36000, 14000 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(table); i++) {
		struct thresholds at = policy_thresholds(&(struct policy_input){
			.roles = table[i].roles,
			.ram = RAM,
			.file_system_capacity = table[i].file_system_capacity,
			.swap_capacity = table[i].swap_capacity,
			.packed = table[i].packed,
		});

		EXPECT(i, at.throttle, table[i].throttle);
		EXPECT(i, at.nearly_full, table[i].nearly_full);
		EXPECT(i, at.tight, table[i].tight);
	}
}

static void packing_starts_before_swap_is_throttled(void **state)
{
	static const struct {
		uint64_t roles, capacity, packed, head_start;
	} table[] = {
		{ FILES, 48000, 0, NONE },
		{ SWAP, 48000, 0, 26250 }, /* an eighth before the throttle */
		{ SWAP, 48000, 30000, 33000 }, /* half way to it */
		{ SWAP, 48000, 48000, 48064 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(table); i++) {
		struct thresholds at = policy_thresholds(&(struct policy_input){
			.roles = table[i].roles,
			.ram = RAM,
			.file_system_capacity = table[i].capacity,
			.swap_capacity = table[i].capacity,
			.packed = table[i].packed,
		});

		EXPECT(i, at.head_start, table[i].head_start);
	}
}

static void writes_go_freely_after_a_pause(void **state)
{
	static const struct {
		uint64_t max_stall, before, pool, next;
	} table[] = {
		{ 0, 30100, 30000, 30384 },
		/* Over 42000 it is tight: most of what was freed, or 128. */
		{ 0, 44300, 44000, 44276 },
		{ 0, 44010, 44000, 44128 },
		{ 0, 47700, 47600, 47616 },
		{ 30, 30100, 30000, 30384 },
		{ 30, 44300, 44000, 42000 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(table); i++) {
		struct thresholds at = policy_thresholds(&(struct policy_input){
			.tuning.max_stall = table[i].max_stall,
			.roles = SWAP,
			.ram = RAM,
			.swap_capacity = 48000,
		});

		EXPECT(i,
		       policy_next_pause(&at, table[i].before, table[i].pool),
		       table[i].next);
	}
}

static void a_tight_pool_grants_free_time_while_it_has_room(void **state)
{
	static const struct {
		uint64_t max_stall, pool;
		bool grants;
	} table[] = {
		{ 0, 42000, false }, { 0, 42001, true },   { 0, 46499, true },
		{ 0, 46500, false }, { 30, 42001, false },
	};

	for (size_t i = 0; i < ARRAY_SIZE(table); i++) {
		struct thresholds at = policy_thresholds(&(struct policy_input){
			.tuning.max_stall = table[i].max_stall,
			.roles = SWAP,
			.ram = RAM,
			.swap_capacity = 48000,
		});

		EXPECT(i, policy_grants_free_time(&at, table[i].pool),
		       table[i].grants);
	}
}

static void writes_wait_for_slow_packing_once_it_is_due(void **state)
{
	struct policy_input input = { .tuning.max_stall = 30,
				      .roles = SWAP,
				      .ram = RAM,
				      .swap_capacity = 48000,
				      .packed = 42000 };

	assert_int_equal(policy_thresholds(&input).throttle, 42000);
	input.packed = 42003;
	assert_int_equal(policy_thresholds(&input).throttle, 44002);
}

static void helpers_need_cpus_and_ram(void **state)
{
	static const struct {
		uint64_t cpus, mib, helpers;
	} table[] = {
		{ 0, 4096, 0 },	 { 1, 4096, 0 }, { 2, 4096, 1 },
		{ 64, 4096, 3 }, { 4, 191, 0 },	 { 4, 384, 2 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(table); i++) {
		struct policy_input input = { .cpus = table[i].cpus,
					      .ram = table[i].mib * MIB /
						     PAGE_BYTES };

		EXPECT(i, policy_thresholds(&input).helpers, table[i].helpers);
	}
}

static void a_file_system_is_promised_less_than_there_is(void **state)
{
	static const struct {
		uint64_t budget, pool, machine_room, capacity;
	} table[] = {
		{ 128000, 0, 1000000, 127000 }, /* less a 128th */
		{ 2000, 0, 1000000, 1936 },	/* less 64 pages */
		{ 80, 0, 1000000, 70 },		/* less an eighth */
		{ NONE, 500, 3024, 1500 },	/* half of all but 4 MiB */
		{ NONE, 500, 1000, 500 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(table); i++)
		EXPECT(i,
		       policy_file_system_capacity(table[i].budget,
						   table[i].pool,
						   table[i].machine_room),
		       table[i].capacity);
}

static void each_reason_has_its_plan(void **state)
{
	static const struct thresholds at = { .low_watermark = 4800,
					      .fair_share = 1600,
					      .tight = 4000 };
	/* The plan: two targets, the least age, urgent, and critical. */
	static const struct {
		uint64_t reasons, pool, is_crowded;
		struct round_plan plan;
	} table[] = {
		{ REASON_EARLY, 5000, false, { 4200, NONE, 1 } },
		{ REASON_EARLY, 2000, true, { 1400, 1400, 1 } },
		{ REASON_WATERMARK, 5700, false, { 4800, 4800 } },
		{ REASON_WATERMARK | REASON_EARLY, 5700, true, { 4800, 4800 } },
		{ REASON_SWAP_THROTTLE, 4000, false, { 3500, 3500, 0, true } },
		{ REASON_SWAP_THROTTLE,
		  4001,
		  false,
		  { 3500, 3500, 0, true, true } },
		{ REASON_FILE_SYSTEM_THROTTLE,
		  800,
		  false,
		  { 700, 700, 0, true, true } },
		{ REASON_NEARLY_FULL, 800, false, { 700, 700, 0, true, true } },
		{ REASON_NO_MEMORY, 1, false, { 0, 0, 0, true, true } },
		{ REASON_LIMIT, 6400, false, { 4800, 4800, 0, true, true } },
	};

	for (size_t i = 0; i < ARRAY_SIZE(table); i++) {
		struct round_plan plan =
			policy_plan_round(&at, table[i].reasons, table[i].pool,
					  table[i].is_crowded);

		EXPECT(i, plan.compress_target, table[i].plan.compress_target);
		EXPECT(i, plan.evict_target, table[i].plan.evict_target);
		EXPECT(i, plan.min_age, table[i].plan.min_age);
		EXPECT(i, plan.is_urgent, table[i].plan.is_urgent);
		EXPECT(i, plan.is_critical, table[i].plan.is_critical);
	}
}

static void repacking_starts_at_a_share_of_holes(void **state)
{
	/* Of 1600 members, the most that can be holes without starting it. */
	static const struct {
		enum job_id job;
		uint64_t holes;
	} table[] = {
		{ JOB_REPACK_BUSY, 400 },    { JOB_REPACK_IDLE, 100 },
		{ JOB_REPACK_BACKING, 800 }, { JOB_REPACK_FULL_BACKING, 320 },
		{ JOB_RECLAIM_REPACK, 94 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(table); i++) {
		for (uint64_t more = 0; more < 2; more++) {
			uint64_t holes = table[i].holes + more;
			struct group_tally groups = { .groups = 100,
						      .live = 1600 - holes,
						      .holes = holes,
						      .repackable_holes =
							      holes };

			EXPECT(i,
			       policy_should_repack(table[i].job, &groups,
						    GROUP_MAX_BYTES),
			       more);
		}
	}
}

static void small_groups_start_it_only_in_the_pool(void **state)
{
	static const struct {
		enum job_id job;
		uint64_t groups, live, cold_group, starts;
	} table[] = {
		{ JOB_REPACK_IDLE, 104, 1200, 64 * KIB, false },
		{ JOB_REPACK_IDLE, 104, 1199, 64 * KIB, true },
		{ JOB_REPACK_BUSY, 104, 1199, 64 * KIB, true },
		{ JOB_REPACK_IDLE, 104, 104, 4 * KIB, false },
		{ JOB_REPACK_IDLE, 4, 4, 64 * KIB, false },
		{ JOB_REPACK_BACKING, 104, 104, 64 * KIB, false },
		{ JOB_RECLAIM_REPACK, 104, 104, 64 * KIB, false },
	};

	for (size_t i = 0; i < ARRAY_SIZE(table); i++) {
		struct group_tally groups = { .groups = table[i].groups,
					      .live = table[i].live };

		EXPECT(i,
		       policy_should_repack(table[i].job, &groups,
					    table[i].cold_group),
		       table[i].starts);
	}
}

static void compaction_has_to_free_enough(void **state)
{
	static const struct {
		enum compaction when;
		uint64_t pool, pages;
	} table[] = {
		{ COMPACT_IN_PASS, 12800, 3200 },
		{ COMPACT_WHEN_BUSY, 12800, 800 },
		{ COMPACT_IN_URGENT_PASS, 1600, 50 },
		{ COMPACT_IN_URGENT_PASS, 12800, 64 },
		{ COMPACT_AFTER_STEP, 12800, 200 },
		{ COMPACT_WHEN_IDLE, 12800, 100 },
		{ COMPACT_WHEN_IDLE, 1280, 32 },
		{ COMPACT_WHEN_IDLE, 80, 11 },
		{ COMPACT_WHEN_IDLE, 0, 1 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(table); i++)
		EXPECT(i,
		       policy_compaction_threshold(table[i].when,
						   table[i].pool),
		       table[i].pages);
}

/* What passes take for granted, so that a new kind cannot break it unseen. */
static void job_kinds_are_ones_that_a_pass_can_run(void **state)
{
	for (size_t id = 0; id < ARRAY_SIZE(job_kinds); id++) {
		const struct job_kind *kind = &job_kinds[id];

		EXPECT(id, kind->urgent, id >= JOB_RECLAIM_REPACK);
		EXPECT(id, kind->idle, id == JOB_DEEP);
		EXPECT(id, kind->in_backing && !kind->evict, false);
		EXPECT(id, kind->evict && (kind->deep || !kind->repack), false);
		/* A writer may wait for a step, so it is fast or short. */
		EXPECT(id,
		       kind->urgent && !kind->max_blocks &&
			       (kind->deep || !kind->fast),
		       false);
	}
}

RUN_TESTS(TEST(thresholds_follow_ram_and_mem_limit),
	  TEST(the_throttle_follows_role_and_capacity),
	  TEST(packing_starts_before_swap_is_throttled),
	  TEST(writes_go_freely_after_a_pause),
	  TEST(a_tight_pool_grants_free_time_while_it_has_room),
	  TEST(writes_wait_for_slow_packing_once_it_is_due),
	  TEST(helpers_need_cpus_and_ram),
	  TEST(a_file_system_is_promised_less_than_there_is),
	  TEST(each_reason_has_its_plan),
	  TEST(repacking_starts_at_a_share_of_holes),
	  TEST(small_groups_start_it_only_in_the_pool),
	  TEST(compaction_has_to_free_enough),
	  TEST(job_kinds_are_ones_that_a_pass_can_run))
