/* SPDX-License-Identifier: MIT */
/* Blocks of every kind that the store treats differently. */
#ifndef TESTS_BLOCKS_H
#define TESTS_BLOCKS_H

#include "random.h"
#include "zsram/codec.h"

enum block_kind {
	BLOCK_ZERO,
	BLOCK_SAME,
	BLOCK_NOISE,
	BLOCK_TEXT,
	BLOCK_POINTERS,
	BLOCK_CODE,
	BLOCK_TWIN, /* one of a few */
	BLOCK_KINDS,
};

static inline void make_words(uint64_t *seed, char *block, bool pointers)
{
	uint64_t address = 0x7f1200000000 + random_below(seed, 1 << 28) * 16;

	for (size_t at = 0; at < BLOCK_BYTES; at += 8) {
		uint64_t word = 0x2020656e6f207461 +
				random_below(seed, 12) * 0x01000103;

		if (pointers)
			word = at % 32 ? address + at * 6 :
					 random_below(seed, 4);
		memcpy(block + at, &word, 8);
	}
}

static inline void make_code(uint64_t *seed, char *block)
{
	memset(block, 0x90, BLOCK_BYTES);
	for (size_t at = 1; at + 5 < BLOCK_BYTES;
	     at += 6 + random_below(seed, 3)) {
		int32_t step = (int32_t)(random_below(seed, 3) * 70000 - at);

		block[at] = (char)0xe8;
		memcpy(block + at + 1, &step, 4);
	}
}

static inline void make_block(uint64_t *seed, enum block_kind kind, char *block)
{
	uint64_t twin = random_below(seed, 8);

	if (kind == BLOCK_ZERO || kind == BLOCK_SAME)
		memset(block, kind == BLOCK_ZERO ? 0 : (int)twin + 1,
		       BLOCK_BYTES);
	else if (kind == BLOCK_NOISE)
		random_fill(seed, block, BLOCK_BYTES);
	else if (kind == BLOCK_CODE)
		make_code(seed, block);
	else
		make_words(kind == BLOCK_TWIN ? &twin : seed, block,
			   kind == BLOCK_POINTERS);
}

#endif
