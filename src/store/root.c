// SPDX-License-Identifier: MIT
/* The root's shape, its clock, and the user's counters. */
#include <xxhash.h>

#include "internal.h"

/* The shape's word, from the bottom: blocks, chain size, backing, checksum. */
#define CHAIN_SHIFT 33
#define BACKING_SHIFT 38
#define CHECKSUM_SHIFT 39

static uint64_t low_bits(uint64_t word, unsigned int count)
{
	return word % ((uint64_t)1 << count);
}

static uint64_t with_checksum(uint64_t fields)
{
	return fields | XXH3_64bits(&fields, sizeof(fields)) << CHECKSUM_SHIFT;
}

void root_set_shape(struct root *root, struct shape shape)
{
	root->shape = with_checksum(
		shape.blocks | (uint64_t)shape.chain_size << CHAIN_SHIFT |
		(uint64_t)shape.has_backing << BACKING_SHIFT);
}

bool root_get_shape(const struct root *root, struct shape *shape)
{
	uint64_t word = root->shape;

	shape->blocks = low_bits(word, CHAIN_SHIFT);
	shape->chain_size = low_bits(word, BACKING_SHIFT) >> CHAIN_SHIFT;
	shape->has_backing = word >> BACKING_SHIFT & 1;
	return word == with_checksum(low_bits(word, CHECKSUM_SHIFT));
}

void root_start_clock(struct root *root)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
	root->epoch = now.tv_sec - 1;
}

void *store_lasting_counters(struct store *store)
{
	return store->root->lasting_counters;
}
