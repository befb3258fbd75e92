/* SPDX-License-Identifier: MIT */
/* A store with its tiering, as a device has them. */
#ifndef TESTS_RIG_H
#define TESTS_RIG_H

#include "zsram/state.h"
#include "zsram/tiering.h"

struct rig_config {
	uint64_t size, ram;
	unsigned int chain_size, cpus;
	bool dedup, skips_encryption;
	const char *backing;
	struct page_guard guard;
	struct tuning tuning;
	uint64_t segment;
};

/* Nothing moves by age, unless the caller changes that. */
static inline struct rig_config quiet_config(uint64_t size)
{
	return (struct rig_config){
		.size = size,
		.ram = 1024 * MIB,
		.chain_size = 8,
		.dedup = true,
		.tuning = { .algorithm = { CODEC_LZ4, 1 },
			    .cold_algorithm = { CODEC_ZSTD, 3 },
			    .deep_algorithm = { CODEC_LZMA, 1 },
			    .cold_after = NEVER,
			    .deep_after = NEVER,
			    .cold_group = GROUP_MAX_BYTES,
			    .writeback_after = NEVER,
			    .max_stall = NEVER },
	};
}

typedef int store_maker(const struct store_config *config, struct store **store,
			struct error *error);

static inline int rig_begin(store_maker *make, const struct rig_config *config,
			    struct store **store, struct tiering **tiering,
			    struct error *error)
{
	struct store_config of_store = {
		config->size,
		config->chain_size,
		config->backing,
		.skips_encryption = config->skips_encryption,
		.guard = config->guard,
		.segment = config->segment
	};
	struct tiering_config of_tiering = { config->tuning, config->dedup,
					     config->ram, config->cpus };
	int err = make(&of_store, store, error);

	if (err)
		return err;
	err = tiering_create(*store, &of_tiering, tiering, error);
	if (err)
		store_destroy(*store);
	return err;
}

static inline int rig_create(const struct rig_config *config,
			     struct store **store, struct tiering **tiering,
			     struct error *error)
{
	return rig_begin(store_create, config, store, tiering, error);
}

static inline void rig_destroy(struct store *store, struct tiering *tiering)
{
	tiering_destroy(tiering);
	store_destroy(store);
}

#endif
