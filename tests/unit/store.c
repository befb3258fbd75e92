// SPDX-License-Identifier: MIT
/* What the store does, one thread at a time. */
#include "fixture.h"

static void counters_mean_what_zrams_do(void **state)
{
	struct counters c;

	begin(quiet_config(MIB));
	fill(BLOCK_ZERO, 0, 1);
	fill(BLOCK_SAME, 1, 2);
	assert_int_equal(counted().mem_used_total, 0);
	fill(BLOCK_NOISE, 3, 4);
	c = counted();
	assert_int_equal(c.orig_data_size, 7 * BLOCK_BYTES);
	assert_int_equal(c.compr_data_size, 4 * BLOCK_BYTES);
	assert_int_equal(c.same_pages, 3);
	assert_int_equal(c.huge_pages, 4);

	model_change(&model, NULL, 6 * BLOCK_BYTES, 0);
	c = counted();
	assert_int_equal(c.orig_data_size, BLOCK_BYTES);
	assert_int_equal(c.mem_used_total, BLOCK_BYTES);
	assert_int_equal(c.mem_used_max, 4 * BLOCK_BYTES);
	assert_int_equal(c.huge_pages_since, 4);
	assert_int_equal(c.notify_free, 6);

	assert_int_equal(store_read(model.session, &c, 2, MIB - 1), -EINVAL);
	assert_int_equal(store_write(model.session, &c, 2, UINT64_MAX),
			 -EINVAL);
	assert_int_equal(store_trim(model.session, UINT64_MAX, 1), -EINVAL);
	assert_int_equal(counted().invalid_io, 3);
	end();
}

static void each_block_and_group_remembers_its_codec(void **state)
{
	static const struct codec_choice choices[] = {
		{ CODEC_LZ4, 1 },   { CODEC_LZ4, 50 }, { CODEC_LZ4HC, 12 },
		{ CODEC_ZSTD, -5 }, { CODEC_ZSTD, 3 }, { CODEC_ZSTD, 22 },
	};
	struct rig_config config = quiet_config(2 * MIB);

	begin(config);
	for (size_t i = 0; i < 2 * ARRAY_SIZE(choices); i++) {
		config.tuning.algorithm = config.tuning.cold_algorithm =
			choices[i % ARRAY_SIZE(choices)];
		config.tuning.cold_group = (i + 5) * BLOCK_BYTES;
		tiering_tune(tiering, &config.tuning);
		fill(BLOCK_KINDS, i * 40, 40);
		if (i < ARRAY_SIZE(choices))
			recompress(CHOOSE_ALL);
	}
	assert_true(counted().hot_blocks && counted().cold_blocks);
	end();
}

static void the_limit_holds_and_gives_way(void **state)
{
	struct rig_config config = quiet_config(8 * MIB);

	config.tuning.mem_limit = MIB;
	begin(config);
	model.may_fail = true;
	for (int i = 0; i < 3000; i++)
		model_step(&model);
	assert_true(model.failures > 100);
	assert_int_equal(counted().failed_writes, model.failures);
	assert_true(counted().mem_used_max <= MIB);

	model.may_fail = false;
	config.tuning.mem_limit = 0;
	tiering_tune(tiering, &config.tuning);
	fill(BLOCK_NOISE, 0, 1000);
	end();
}

static void recompress_makes_its_own_room(void **state)
{
	struct rig_config config = quiet_config(4 * MIB);

	config.backing = "room.backing";
	config.tuning.mem_limit = 64 * KIB;
	begin(config);
	fill(BLOCK_NOISE, 0, 15);
	recompress(CHOOSE_ALL);
	assert_true(counted().bd_count > 0);
	end();
}

static bool ask_for_reclaim(void *polls_left, uint64_t done, uint64_t total)
{
	tiering_note_exhaustion(tiering);
	return --*(int *)polls_left;
}

/* As under writers at mem-limit: after each round, the next one is due. */
static void commands_end_though_reclaim_is_always_due(void **state)
{
	struct rig_config config = quiet_config(8 * MIB);
	int polls_left = 10000;
	struct progress progress = { ask_for_reclaim, &polls_left };

	config.backing = "due.backing";
	begin(config);
	fill(BLOCK_TEXT, 0, 2000);
	assert_int_equal(
		tiering_recompress(tiering, CHOOSE_ALL, 0, &progress, &error),
		0);
	assert_int_equal(counted().hot_blocks, 0);
	assert_int_equal(
		tiering_writeback(tiering, CHOOSE_ALL, &progress, &error), 0);
	assert_int_equal(counted().bd_count, 2000);
	end();
}

static void twins_share_until_one_changes(void **state)
{
	for (int dedup = 0; dedup < 2; dedup++) {
		struct rig_config config = quiet_config(4 * MIB);

		config.dedup = dedup;
		begin(config);
		fill(BLOCK_TWIN, 0, 500);
		recompress(CHOOSE_ALL);
		fill(BLOCK_TWIN, 500, 500);
		recompress(CHOOSE_ALL);
		assert_int_equal(counted().dedup_blocks, dedup ? 1000 - 8 : 0);
		model_change(&model, "x", 1, 5);
		model_change(&model, NULL, 10 * BLOCK_BYTES, BLOCK_BYTES);
		end();
	}
}

/* The hash has 32 bits, so some of these many blocks are bound to share one. */
static void equal_hashes_do_not_make_twins(void **state)
{
	static uint64_t block[BLOCK_BYTES / 8];
	struct rig_config config = quiet_config(GIB);
	struct session *session;

	config.tuning.cold_algorithm = config.tuning.algorithm;
	assert_int_equal(rig_create(&config, &store, &tiering, &error), 0);
	assert_int_equal(session_open(store, &session), 0);
	for (block[7] = 1; block[7] < GIB / BLOCK_BYTES; block[7]++)
		assert_int_equal(store_write(session, block, BLOCK_BYTES,
					     block[7] * BLOCK_BYTES),
				 0);
	recompress(CHOOSE_ALL);
	assert_int_equal(counted().dedup_blocks, 0);
	session_close(session);
	rig_destroy(store, tiering);
}

static void a_member_has_more_twins_than_it_can_count(void **state)
{
	struct rig_config config = quiet_config(70000 * BLOCK_BYTES);
	char block[BLOCK_BYTES] = "twin", back[BLOCK_BYTES];
	struct session *session;

	assert_int_equal(rig_create(&config, &store, &tiering, &error), 0);
	assert_int_equal(session_open(store, &session), 0);
	for (uint64_t at = 0; at < config.size; at += BLOCK_BYTES)
		assert_int_equal(store_write(session, block, BLOCK_BYTES, at),
				 0);
	recompress(CHOOSE_ALL);
	assert_between(counted().dedup_blocks, 69990, 69998);
	assert_int_equal(store_read(session, back, BLOCK_BYTES,
				    config.size - BLOCK_BYTES),
			 0);
	assert_memory_equal(back, block, BLOCK_BYTES);
	assert_sound(store_check(store));
	session_close(session);
	rig_destroy(store, tiering);
}

static void cold_reads_decode_once_and_warm_a_block(void **state)
{
	begin(quiet_config(MIB));
	fill(BLOCK_TEXT, 0, 256);
	recompress(CHOOSE_ALL);
	assert_int_equal(counted().cold_groups, 16);
	model_verify(&model);
	assert_int_equal(counted().cold_decodes, 16);
	assert_int_equal(counted().hot_blocks, 0);
	for (int i = 0; i < 3; i++)
		model_read(&model, BLOCK_BYTES, 0);
	assert_int_equal(counted().hot_blocks, 1);
	end();
}

static void holes_are_repacked(void **state)
{
	begin(quiet_config(4 * MIB));
	fill(BLOCK_TEXT, 0, 1024);
	recompress(CHOOSE_ALL);
	for (uint64_t i = 0; i < 1024; i += 2)
		model_change(&model, NULL, BLOCK_BYTES, i * BLOCK_BYTES);
	assert_int_equal(counted().cold_holes, 512);
	recompress(CHOOSE_ALL);
	assert_int_equal(counted().cold_holes, 0);
	assert_int_equal(counted().cold_groups, 32);
	end();
}

static void commands_choose_their_blocks(void **state)
{
	struct rig_config config = quiet_config(MIB);

	config.backing = "choose.backing";
	begin(config);
	fill(BLOCK_TEXT, 0, 64);
	fill(BLOCK_NOISE, 64, 32);
	recompress(CHOOSE_IDLE);
	assert_int_equal(counted().cold_blocks, 0);

	tiering_mark_idle(tiering, 0);
	model_read(&model, 16 * BLOCK_BYTES, 0);
	model_read(&model, 8 * BLOCK_BYTES, 64 * BLOCK_BYTES);
	assert_int_equal(tiering_writeback(tiering, CHOOSE_HUGE | CHOOSE_IDLE,
					   NULL, &error),
			 0);
	assert_int_equal(counted().bd_count, 24);
	assert_int_equal(
		tiering_writeback(tiering, CHOOSE_INCOMPRESSIBLE, NULL, &error),
		0);
	assert_int_equal(counted().bd_count, 32);
	assert_int_equal(
		tiering_recompress(tiering, CHOOSE_IDLE, 10, NULL, &error), 0);
	assert_int_equal(counted().cold_blocks, 10);
	recompress(CHOOSE_IDLE);
	assert_int_equal(counted().hot_blocks, 16);
	end();
}

static void marks_drop_old_data_and_never_new(void **state)
{
	static _Atomic uint64_t marks[4];

	begin(quiet_config(MIB));
	store_watch_freed(store, marks, 256);
	fill(BLOCK_TEXT, 0, 128);
	marks[1] = 0xff;
	marks[2] = 1; /* of a block that holds nothing */
	memset(model.bytes + 64 * BLOCK_BYTES, 0, 8 * BLOCK_BYTES);
	fill(BLOCK_NOISE, 65, 1);
	fill(BLOCK_NOISE, 128, 1);
	model_change(&model, "part", 4, 66 * BLOCK_BYTES + 9);
	store_drop_freed(store, 1);
	store_drop_freed(store, 2);
	assert_int_equal(marks[1], 0);
	assert_int_equal(counted().orig_data_size, (128 - 8 + 3) * BLOCK_BYTES);
	assert_int_equal(counted().notify_free, 9);
	end();
}

static bool overwrite_all(void *arg, uint64_t done, uint64_t total)
{
	for (int i = 0; i < 300; i++)
		model_step(&model);
	recompress(CHOOSE_ALL);
	return true;
}

static void a_save_is_of_one_instant(void **state)
{
	struct rig_config config = quiet_config(6 * MIB);
	char *instant = malloc(config.size);

	config.backing = "instant.backing";
	begin(config);
	fill(BLOCK_KINDS, 0, 600);
	tiering_mark_idle(tiering, 0);
	assert_int_equal(tiering_writeback(tiering, CHOOSE_IDLE, NULL, &error),
			 0);
	fill(BLOCK_KINDS, 500, 400);
	recompress(CHOOSE_ALL);
	fill(BLOCK_KINDS, 850, 300);
	memcpy(instant, model.bytes, config.size);
	assert_int_equal(state_save(store, "instant.state",
				    &(struct progress){ overwrite_all }, NULL,
				    &error),
			 0);
	assert_true(memcmp(instant, model.bytes, config.size));
	end();

	config.backing = NULL;
	config.chain_size = 4;
	begin(config);
	assert_int_equal(state_restore(store, "instant.state", &error), 0);
	memcpy(model.bytes, instant, config.size);
	free(instant);
	end();
}

RUN_TESTS(TEST(counters_mean_what_zrams_do),
	  TEST(each_block_and_group_remembers_its_codec),
	  TEST(the_limit_holds_and_gives_way),
	  TEST(recompress_makes_its_own_room),
	  TEST(commands_end_though_reclaim_is_always_due),
	  TEST(twins_share_until_one_changes),
	  TEST(equal_hashes_do_not_make_twins),
	  TEST(a_member_has_more_twins_than_it_can_count),
	  TEST(cold_reads_decode_once_and_warm_a_block),
	  TEST(holes_are_repacked), TEST(commands_choose_their_blocks),
	  TEST(marks_drop_old_data_and_never_new),
	  TEST(a_save_is_of_one_instant))
