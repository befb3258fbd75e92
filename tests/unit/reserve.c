// SPDX-License-Identifier: MIT
/* The arithmetic that keeps a file system within its device's room. */
#include "unit.h"

#include "../../src/fsreserve/internal.h"

#define TOTAL 100000
#define ROOM 2000
#define LITTLE_ROOM 200

static struct grant grant;
static uint64_t now;

/* Programs allocate blocks, or free them, and the device takes writes. */
static bool happen(int64_t allocated, uint64_t written)
{
	struct sample sample = { grant.now.free - allocated,
				 grant.now.written + written };

	return grant_note_sample(&grant, sample, now);
}

static bool count(uint64_t pending, uint64_t growth)
{
	return grant_note_count(&grant, (struct file_count){ pending, growth });
}

/* A round with a sync, during which programs do nothing. */
static void synced_round(uint64_t room, uint64_t pending, uint64_t growth)
{
	count(pending, growth);
	grant.change = CHANGE_NONE;
	grant_note_synced_count(&grant, (struct file_count){ pending, 0 });
	grant_renew(&grant, room, now);
	grant.is_throttled = grant.dirty_limit_bytes;
}

static void start(uint64_t room)
{
	now = 0;
	grant = (struct grant){ .block_bytes = 4096, .total = TOTAL };
	grant_start(&grant, (struct sample){ TOTAL - 100, 5000 });
	synced_round(room, 0, 0);
}

static void grants_the_room_and_reserves_the_rest(void **state)
{
	start(ROOM);
	assert_int_equal(grant.granted, ROOM);
	assert_int_equal(grant.reserve, TOTAL - 100 - ROOM);
	start(TOTAL - 1);
	assert_int_equal(grant.granted, TOTAL - 100);
	assert_int_equal(grant.reserve, 0);
}

/* Files are not counted then, so the last count may be far out of date. */
static void a_disk_that_fits_has_no_limits(void **state)
{
	start(ROOM);
	synced_round(TOTAL, TOTAL / 2, 0);
	assert_int_equal(grant.reserve, 0);
	assert_int_equal(grant.dirty_limit_bytes, 0);
}

static void other_writes_do_not_release_preallocated_room(void **state)
{
	start(ROOM);
	happen(1500, 0);
	synced_round(ROOM, 1500, 1500);
	assert_int_equal(grant.granted, 500);
	happen(0, 9000);
	synced_round(ROOM, 1500, 0);
	assert_int_equal(grant.granted, 500);
	synced_round(1000, 1500, 0);
	assert_int_equal(grant.granted, 0);
}

static void an_allocation_counts_once_when_its_file_is_named(void **state)
{
	start(ROOM);
	happen(1500, 0);
	synced_round(ROOM, 0, 0);
	synced_round(ROOM, 0, 0);
	assert_int_equal(grant.granted, 500);
	synced_round(ROOM, 1500, 1500);
	assert_int_equal(grant.granted, 500);
}

static void only_a_sync_clears_unattributed_blocks(void **state)
{
	start(LITTLE_ROOM);
	happen(50, 50);
	assert_true(count(0, 0));
	grant_renew(&grant, LITTLE_ROOM, now);
	assert_int_equal(grant.granted, LITTLE_ROOM - 50);
	happen(0, 1);
	assert_true(grant_needs_sync(&grant));
	synced_round(LITTLE_ROOM, 0, 0);
	assert_int_equal(grant.granted, LITTLE_ROOM);
}

static void blocks_allocated_during_a_sync_wait_for_the_next(void **state)
{
	start(ROOM);
	count(0, 0);
	happen(64, 500);
	grant_note_synced_count(&grant, (struct file_count){ 0 });
	grant_renew(&grant, ROOM, now);
	assert_int_equal(grant.granted, ROOM - 64);
	synced_round(ROOM, 0, 0);
	assert_int_equal(grant.granted, ROOM);
}

static void freed_blocks_stay_in_reserve_until_a_round(void **state)
{
	start(ROOM);
	assert_false(happen(0, 0));
	assert_false(grant_is_due(&grant, now));
	assert_true(happen(-70, 0));
	assert_int_equal(grant.now.free - grant.reserve, ROOM);
	assert_true(grant_is_due(&grant, now));
	assert_false(count(0, 0));
}

static void a_round_is_due_after_an_eighth_or_a_second(void **state)
{
	start(ROOM);
	happen(ROOM / 8, 0);
	assert_false(grant_is_due(&grant, ROUND_NS - 1));
	assert_true(grant_is_due(&grant, ROUND_NS));
	happen(1, 0);
	assert_true(grant_is_due(&grant, now));
	start(ROOM);
	happen(0, ROOM / 8);
	assert_false(grant_is_due(&grant, now));
	happen(0, 1);
	assert_true(grant_is_due(&grant, now));
}

static void only_throttled_data_on_a_full_disk_skips_the_sync(void **state)
{
	start(ROOM);
	happen(32, 32);
	assert_true(grant_needs_sync(&grant));
	start(LITTLE_ROOM);
	assert_true(grant_needs_sync(&grant));
	happen(32, 0);
	assert_false(grant_needs_sync(&grant));
	assert_false(grant_is_due(&grant, now));
	happen(0, 1);
	assert_true(grant_is_due(&grant, now));
	grant.is_throttled = false;
	assert_true(grant_needs_sync(&grant));
	grant.is_throttled = true;
	grant_note_change(&grant, CHANGE_METADATA);
	grant_note_change(&grant, CHANGE_DATA);
	assert_true(grant_needs_sync(&grant));
}

static void a_preallocated_file_is_no_throttled_writer(void **state)
{
	start(LITTLE_ROOM);
	happen(100, 0);
	synced_round(LITTLE_ROOM, 100, 100);
	assert_false(grant_may_have_throttled_writer(&grant));
	happen(32, 0);
	assert_true(grant_may_have_throttled_writer(&grant));
}

static uint64_t limit_after(uint64_t ns, int64_t allocated, uint64_t written)
{
	now += ns;
	happen(allocated, written);
	grant_renew(&grant, LITTLE_ROOM, now);
	return grant.dirty_limit_bytes;
}

static void the_dirty_limit_alternates_while_writers_stand_still(void **state)
{
	start(ROOM);
	assert_int_equal(grant.dirty_limit_bytes, ROOM * 4096 / 16);
	for (int i = 0; i < 2; i++)
		assert_int_equal(limit_after(ROUND_NS, 1, 1), 64 * KIB);
	for (int i = 0; i < 2; i++) {
		assert_int_equal(limit_after(ROUND_NS, 0, 0), 128 * KIB);
		assert_int_equal(limit_after(ROUND_NS, 0, 0), 64 * KIB);
	}
}

static void rewrites_lift_the_dirty_limit_for_one_round(void **state)
{
	start(LITTLE_ROOM);
	assert_int_equal(limit_after(ROUND_NS, 1000, 1100), 64 * KIB);
	for (int i = 0; i < 2; i++)
		assert_int_equal(limit_after(ROUND_NS, 1, 1000), 64 * KIB);
	assert_int_equal(limit_after(ROUND_NS, 1, 1000), 0);
	assert_int_equal(limit_after(ROUND_NS / 2, 1, 1000), 64 * KIB);
	assert_int_equal(limit_after(ROUND_NS / 2, 1, 1000), 0);
}

RUN_TESTS(TEST(grants_the_room_and_reserves_the_rest),
	  TEST(a_disk_that_fits_has_no_limits),
	  TEST(other_writes_do_not_release_preallocated_room),
	  TEST(an_allocation_counts_once_when_its_file_is_named),
	  TEST(only_a_sync_clears_unattributed_blocks),
	  TEST(blocks_allocated_during_a_sync_wait_for_the_next),
	  TEST(freed_blocks_stay_in_reserve_until_a_round),
	  TEST(a_round_is_due_after_an_eighth_or_a_second),
	  TEST(only_throttled_data_on_a_full_disk_skips_the_sync),
	  TEST(a_preallocated_file_is_no_throttled_writer),
	  TEST(the_dirty_limit_alternates_while_writers_stand_still),
	  TEST(rewrites_lift_the_dirty_limit_for_one_round))
