/* SPDX-License-Identifier: MIT */
#ifndef TESTS_CONFIG_H
#define TESTS_CONFIG_H

#include "zsram/store.h"

/* Nothing happens by itself, unless the caller changes that. */
static inline struct store_config quiet_config(uint64_t size)
{
	return (struct store_config){
		.size = size,
		.chain_size = 8,
		.dedup = true,
		.tuning = { .algorithm = { CODEC_LZ4, 1 },
			    .cold_algorithm = { CODEC_ZSTD, 3 },
			    .cold_after = NEVER,
			    .cold_group = GROUP_MAX_BYTES,
			    .writeback_after = NEVER },
	};
}

#endif
