/* SPDX-License-Identifier: MIT */
/* A store with a model of all of it. Files go in the current directory. */
#ifndef TESTS_FIXTURE_H
#define TESTS_FIXTURE_H

#include "unit.h"

#include <unistd.h>

#include "../support/model.h"

static struct store *store;
static struct tiering *tiering;
static struct model model;
static struct error error;

static inline void begin(struct rig_config config)
{
	if (config.backing)
		unlink(config.backing);
	assert_int_equal(rig_create(&config, &store, &tiering, &error), 0);
	model = (struct model){ .size = config.size, .seed = 1 };
	model_open(&model, store);
}

static inline void end(void)
{
	model_verify(&model);
	assert_sound(store_check(store));
	model_close(&model);
	rig_destroy(store, tiering);
}

/* BLOCK_KINDS stands for a mixture. */
static inline void fill(enum block_kind kind, uint64_t first, uint64_t count)
{
	char block[BLOCK_BYTES];

	for (uint64_t i = first; i < first + count; i++) {
		make_block(&model.seed,
			   kind == BLOCK_KINDS ? i / 5 % BLOCK_KINDS : kind,
			   block);
		model_change(&model, block, BLOCK_BYTES, i * BLOCK_BYTES);
	}
}

static inline struct counters counted(void)
{
	struct counters counters = { 0 };

	store_count(store, &counters);
	return counters;
}

static inline void recompress(unsigned int choice)
{
	assert_int_equal(tiering_recompress(tiering, choice, 0, NULL, &error),
			 0);
}

#endif
