// SPDX-License-Identifier: MIT
/* As swap, on a machine whose RAM the data would outgrow. */
#include "fixture.h"

#include <pthread.h>
#include <sys/mman.h>

#include "zsram/cursor.h"
#include "zsram/group.h"

#define RAM (8 * MIB)

/*
 * A writer pauses for packing only for a moment. With the clock stopped, what
 * is packed in that moment does not depend on the speed of the machine.
 */
static _Atomic time_t clock_stopped_at;

int __real_clock_gettime(clockid_t clock, struct timespec *now);
int __wrap_clock_gettime(clockid_t clock, struct timespec *now);
int __wrap_clock_gettime(clockid_t clock, struct timespec *now)
{
	if (clock != CLOCK_MONOTONIC || !clock_stopped_at)
		return __real_clock_gettime(clock, now);
	*now = (struct timespec){ clock_stopped_at };
	return 0;
}

int __real_pthread_cond_timedwait(pthread_cond_t *cond, pthread_mutex_t *mutex,
				  const struct timespec *deadline);
int __wrap_pthread_cond_timedwait(pthread_cond_t *cond, pthread_mutex_t *mutex,
				  const struct timespec *deadline);
int __wrap_pthread_cond_timedwait(pthread_cond_t *cond, pthread_mutex_t *mutex,
				  const struct timespec *deadline)
{
	return clock_stopped_at ?
		       pthread_cond_wait(cond, mutex) :
		       __real_pthread_cond_timedwait(cond, mutex, deadline);
}

static int stop_clock(void **state)
{
	clock_stopped_at = (time_t)(monotonic_ns() / NS_PER_SECOND);
	return 0;
}

static int start_clock(void **state)
{
	clock_stopped_at = 0;
	return 0;
}

#define UNTIMED(name)                                                          \
	cmocka_unit_test_setup_teardown(name, stop_clock, start_clock)

/*
 * With a quarter of the RAM that the data needs, and a disk that is never busy.
 */
static void begin_swap(uint64_t writeback_limit)
{
	struct rig_config config = quiet_config(32 * MIB);
	int disk = memfd_create("backing", 0);
	char path[32];

	snprintf(path, sizeof(path), "/proc/self/fd/%d", disk);
	config.backing = path;
	config.ram = RAM;
	config.tuning.writeback_limit = writeback_limit;
	begin(config);
	close(disk);
	tiering_add_role(tiering, ROLE_SWAP);
	assert_int_equal(tiering_start(tiering), 0);
}

static bool fill_with_noise(void *unused, uint64_t done, uint64_t total)
{
	fill(BLOCK_NOISE, 0, model.size / BLOCK_BYTES);
	assert_int_equal(counted().failed_writes, 0);
	return false;
}

static void swap_does_not_outrun_writeback(void **state)
{
	begin_swap(0);
	fill_with_noise(NULL, 0, 0);
	assert_between(counted().mem_used_max, 4 * MIB, 6 * MIB);
	end();
}

static void swap_does_not_wait_for_a_spent_backing_store(void **state)
{
	begin_swap(2 * MIB);
	fill_with_noise(NULL, 0, 0);
	assert_between(counted().mem_used_total, 30 * MIB, 32 * MIB);
	end();
}

/* The background thread cannot run a pass while this command does. */
static void swap_does_not_wait_for_stalled_writeback(void **state)
{
	begin_swap(0);
	fill(BLOCK_NOISE, 0, 1);
	assert_int_equal(tiering_recompress(
				 tiering, CHOOSE_ALL, 0,
				 &(struct progress){ fill_with_noise }, &error),
			 -ECANCELED);
	assert_true(counted().mem_used_max >= 32 * MIB);
	end();
}

/* No timer fires within the test, so only reclaim packs. */
static struct rig_config packing_config(uint64_t size)
{
	struct rig_config config = quiet_config(size);

	config.ram = RAM;
	config.tuning.cold_after = config.tuning.deep_after = 3600;
	return config;
}

static void begin_packing(struct rig_config config)
{
	begin(config);
	assert_int_equal(tiering_start(tiering), 0);
	tiering_add_role(tiering, ROLE_SWAP);
}

/* Returns the blocks written until the pool had so many bytes. */
static uint64_t fill_until(uint64_t bytes)
{
	uint64_t count = 0;

	while (zs_total_pages(store_pool(store)) * PAGE_BYTES < bytes)
		fill(BLOCK_TEXT, count++, 1);
	return count;
}

static void swap_does_not_outrun_packing(void **state)
{
	begin_packing(packing_config(64 * MIB));
	fill_until(RAM / 4 * 3);
	assert_true(counted().cold_blocks > 2 * counted().hot_blocks);
	assert_int_equal(counted().deep_blocks, 0);
	end();
}

static void swap_is_packed_deep_before_it_has_all_the_ram(void **state)
{
	struct rig_config config = packing_config(64 * MIB);
	uint64_t held[2];

	for (int deep = 0; deep < 2; deep++) {
		config.tuning.deep_after = deep ? 3600 : NEVER;
		config.ram = RAM / 2;
		config.tuning.cold_algorithm.level = 1;
		begin_packing(config);
		held[deep] = fill_until(config.ram);
		assert_int_equal(counted().deep_blocks > 0, deep);
		end();
	}
	assert_true(held[1] > held[0]);
}

static struct group_format format_of_block(uint64_t block)
{
	struct group_format format;
	struct cursor cursor;

	cursor_open(&cursor, store, block);
	assert_int_equal(cursor_get(&cursor).kind, ENTRY_COLD);
	format = entry_group(cursor.entry)->format;
	cursor_close(&cursor);
	return format;
}

/* The word codec's level 0 needs no max-stall, and makes cold groups. */
static void swap_is_packed_by_words_unless_that_is_ruled_out(void **state)
{
	const struct {
		uint64_t deep_after;
		struct codec_choice deep, used;
	} cases[] = { { 3600, { CODEC_WORD, 3 }, { CODEC_WORD, 0 } },
		      { NEVER, { CODEC_WORD, 3 }, { CODEC_ZSTD, 3 } },
		      { 3600, { CODEC_LZMA, 6 }, { CODEC_ZSTD, 3 } } };
	struct rig_config config = packing_config(64 * MIB);

	config.tuning.max_stall = 0;
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct group_format format;

		config.tuning.deep_after = cases[i].deep_after;
		config.tuning.deep_algorithm = cases[i].deep;
		begin_packing(config);
		fill_until(RAM / 4 * 3);
		format = format_of_block(0);
		assert_int_equal(format.choice.codec, cases[i].used.codec);
		assert_int_equal(format.choice.level, cases[i].used.level);
		assert_false(format.is_deep);
		end();
	}
}

static void max_stall_bounds_slow_packing(void **state)
{
	struct rig_config config = packing_config(64 * MIB);

	config.ram = RAM / 2;
	config.tuning.max_stall = 0;
	begin_packing(config);
	fill_until(config.ram);
	assert_true(counted().cold_blocks > counted().hot_blocks);
	assert_int_equal(counted().deep_blocks, 0);

	config.tuning.max_stall = 3600;
	tiering_tune(tiering, &config.tuning);
	for (int ms = 0; ms < 60000 && !counted().deep_blocks; ms++) {
		tiering_note_exhaustion(tiering);
		usleep(1000);
	}
	assert_true(counted().deep_blocks > 0);
	end();
}

/* Here nothing kills the writer, so the pool goes on to outgrow the RAM. */
static void packing_ends_when_the_ram_is_nearly_all_packed(void **state)
{
	struct rig_config config = packing_config(64 * MIB);

	config.ram = RAM / 2;
	config.tuning.max_stall = 0;
	begin_packing(config);
	fill_until(2 * config.ram);
	assert_between(counted().cold_bytes, config.ram / 2, config.ram);
	end();
}

/* The pool is far below what the machine's totals would allow. */
static void swap_is_packed_when_the_kernel_runs_out(void **state)
{
	struct rig_config config = packing_config(64 * MIB);
	uint64_t count;

	config.ram = 1024 * MIB;
	begin_packing(config);
	count = fill_until(8 * MIB);
	assert_int_equal(counted().cold_blocks, 0);
	assert_true(tiering_note_exhaustion(tiering));
	fill(BLOCK_TEXT, count, count / 4);
	assert_true(counted().cold_blocks > count / 4);
	assert_true(counted().mem_used_total < 8 * MIB);
	end();
}

static void swap_spends_no_time_on_grouping_noise(void **state)
{
	begin_packing(packing_config(RAM));
	fill_with_noise(NULL, 0, 0);
	assert_false(tiering_note_exhaustion(tiering));
	assert_int_equal(counted().cold_blocks, 0);
	end();
}

RUN_TESTS(UNTIMED(swap_does_not_outrun_writeback),
	  TEST(swap_does_not_wait_for_a_spent_backing_store),
	  TEST(swap_does_not_wait_for_stalled_writeback),
	  UNTIMED(swap_does_not_outrun_packing),
	  UNTIMED(swap_is_packed_deep_before_it_has_all_the_ram),
	  UNTIMED(swap_is_packed_by_words_unless_that_is_ruled_out),
	  UNTIMED(max_stall_bounds_slow_packing),
	  UNTIMED(packing_ends_when_the_ram_is_nearly_all_packed),
	  UNTIMED(swap_is_packed_when_the_kernel_runs_out),
	  TEST(swap_spends_no_time_on_grouping_noise))
