/* SPDX-License-Identifier: MIT */
#ifndef ZSRAM_CODEC_H
#define ZSRAM_CODEC_H

#include "zsram/util.h"

#define GROUP_MAX_BLOCKS 16
#define GROUP_MAX_BYTES (GROUP_MAX_BLOCKS * BLOCK_BYTES)

/*
 * In order of rising compression ratio. The values are part of the state file's
 * format.
 */
enum codec {
	CODEC_RAW,
	CODEC_LZ4,
	CODEC_LZ4HC,
	CODEC_ZSTD,
	CODEC_LZMA, /* neither of these two is for a hot block */
	CODEC_WORD,
	CODEC_COUNT,
	BLOCK_CODEC_COUNT = CODEC_LZMA,
};

struct codec_choice {
	_Alignas(4) int16_t codec;
	int16_t level;
};

/* lz4's level is its acceleration, as in zram: higher is quicker. */
static const struct codec_info {
	const char *name;
	int16_t lowest, usual, highest;
} codecs[CODEC_COUNT] = {
	[CODEC_RAW] = { "raw", 0, 0, 0 },
	[CODEC_LZ4] = { "lz4", 1, 1, 1000 },
	[CODEC_LZ4HC] = { "lz4hc", 1, 9, 12 },
	[CODEC_ZSTD] = { "zstd", -100, 3, 22 },
	[CODEC_LZMA] = { "lzma", 1, 6, 9 },
	[CODEC_WORD] = { "word", 0, 3, 3 },
};

/* The word codec's levels from 1 on are several times slower than this one. */
#define QUICKEST_WORD_CODEC ((struct codec_choice){ CODEC_WORD, 0 })

#endif
