// SPDX-License-Identifier: MIT
/*
 * Several sessions against their models, while everything else runs. Their
 * ranges meet inside blocks, so neighbours also patch one block at once.
 *
 * STEPS in the environment sets how many requests each session makes.
 */
#include "unit.h"

#include <pthread.h>
#include <unistd.h>

#include "../support/model.h"
#include "zsram/thread.h"

#define CLIENTS 4
#define RANGE (900 * KIB + 1234)
#define DEFAULT_STEPS 3000

struct client {
	struct model model;
	pthread_t thread;
};

static _Atomic uint64_t marks[CLIENTS * RANGE / BLOCK_BYTES / 64 + 1];
static atomic_int running;
static bool frees_slots;

/*
 * As the kernel would: mark a block that is ours alone, and forget its content.
 */
static void free_slot(struct model *model)
{
	uint64_t block = (model->start +
			  random_below(&model->seed, RANGE - 2 * BLOCK_BYTES)) /
				 BLOCK_BYTES +
			 1;

	marks[block / 64] |= (uint64_t)1 << block % 64;
	memset(model->bytes + block * BLOCK_BYTES - model->start, 0,
	       BLOCK_BYTES);
}

static void *serve(void *arg)
{
	const char *given = getenv("STEPS");
	long steps = given ? strtol(given, NULL, 10) : DEFAULT_STEPS;
	struct client *client = arg;

	for (long step = 0; step < steps; step++) {
		model_step(&client->model);
		if (frees_slots && step % 3 == 0)
			free_slot(&client->model);
		if (step % 100 == 0)
			sleep_ms(5); /* time for the background to get ahead */
	}
	running--;
	return NULL;
}

static void run_a_command(struct store *store, struct tiering *tiering,
			  struct rig_config *config, uint64_t *seed)
{
	struct error error;

	switch (random_below(seed, 6)) {
	case 0:
		zs_compact(store_pool(store));
		break;
	case 1:
		require_sound(store);
		break;
	case 2:
		tiering_mark_idle(tiering, 0);
		if (config->backing)
			assert_int_equal(tiering_writeback(tiering, CHOOSE_IDLE,
							   NULL, &error),
					 0);
		break;
	case 3:
		config->tuning.algorithm.codec =
			(int16_t)(CODEC_LZ4 + random_below(seed, 3));
		tiering_tune(tiering, &config->tuning);
		break;
	case 4:
		if (!frees_slots)
			assert_int_equal(state_save(store, "race.state", NULL,
						    NULL, &error),
					 0);
		break;
	default:
		for (size_t word = 0; frees_slots && word < ARRAY_SIZE(marks);
		     word++)
			store_drop_freed(store, word);
	}
	sleep_ms(5);
}

static struct counters race(struct rig_config config)
{
	struct client clients[CLIENTS];
	struct counters counters = { 0 };
	struct store *store = NULL;
	struct tiering *tiering = NULL;
	struct error error;
	uint64_t seed = 99;

	config.size = ROUND_UP(CLIENTS * RANGE, BLOCK_BYTES);
	assert_int_equal(rig_create(&config, &store, &tiering, &error), 0);
	if (frees_slots) {
		store_watch_freed(store, marks, config.size / BLOCK_BYTES);
		tiering_add_role(tiering, ROLE_SWAP);
	}
	assert_int_equal(tiering_start(tiering), 0);
	running = CLIENTS;
	for (size_t i = 0; i < CLIENTS; i++) {
		clients[i].model = (struct model){ .start = i * RANGE,
						   .size = RANGE,
						   .seed = i };
		model_open(&clients[i].model, store);
		pthread_create(&clients[i].thread, NULL, serve, &clients[i]);
	}
	while (running)
		run_a_command(store, tiering, &config, &seed);
	for (size_t i = 0; i < CLIENTS; i++) {
		pthread_join(clients[i].thread, NULL);
		model_verify(&clients[i].model);
		model_close(&clients[i].model);
	}
	require_sound(store);
	store_count(store, &counters);
	rig_destroy(store, tiering);
	return counters;
}

static struct rig_config eager_config(void)
{
	struct rig_config config = quiet_config(0);

	config.tuning.cold_after = 0;
	return config;
}

static void requests_race_compaction(void **state)
{
	assert_true(race(quiet_config(0)).pages_compacted > 0);
}

static void requests_race_the_cold_pass(void **state)
{
	assert_true(race(eager_config()).cold_decodes > 0);
}

static void requests_race_the_deep_pass(void **state)
{
	struct rig_config config = eager_config();

	config.tuning.deep_after = 0;
	assert_true(race(config).cold_decodes > 0);
}

static void requests_race_writeback(void **state)
{
	struct rig_config config = eager_config();

	config.backing = "race.backing";
	config.tuning.writeback_after = 0;
	assert_true(race(config).bd_reads > 0);
}

/* The models allow no failure: a write at the limit has to wait for room. */
static void writes_wait_for_writeback(void **state)
{
	struct rig_config config = quiet_config(0);

	config.backing = "race.backing";
	config.cpus = 4;
	config.tuning.mem_limit = 512 * KIB;
	assert_true(race(config).bd_reads > 0);
}

static void freed_slots_race_everything(void **state)
{
	struct rig_config config = eager_config();

	config.backing = "race.backing";
	frees_slots = true;
	assert_true(race(config).cold_decodes > 0);
	frees_slots = false;
}

RUN_TESTS(TEST(requests_race_compaction), TEST(requests_race_the_cold_pass),
	  TEST(requests_race_the_deep_pass), TEST(requests_race_writeback),
	  TEST(writes_wait_for_writeback), TEST(freed_slots_race_everything))
