// SPDX-License-Identifier: MIT
/* The parts of the root that have a checksum: the shape and the carry-over. */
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

void store_set_carry_over(struct store *store, const void *record, size_t size)
{
	struct root *root = store->root;
	struct carry_over *next =
		&root->carry_over[(root->carry_overs + 1) % 2];
	struct carry_over *other = &root->carry_over[root->carry_overs % 2];

	size = MIN(size, CARRY_OVER_BYTES);
	memcpy(next->bytes, record, size);
	next->size = size;
	next->checksum = XXH3_64bits(next->bytes, size);
	root->carry_overs++;

	/* The next call may come when there is no memory: fault its copy in. */
	memset(other, 0, offsetof(struct carry_over, bytes) + size);
}

size_t store_get_carry_over(struct store *store, void *record, size_t size)
{
	const struct root *root = store->root;
	uint32_t count;
	size_t length;

	/* A standby reads while the owner writes, and then has to try again. */
	do {
		const struct carry_over *copy;

		count = root->carry_overs;
		copy = &root->carry_over[count % 2];
		length = copy->size;
		if (length > CARRY_OVER_BYTES ||
		    copy->checksum != XXH3_64bits(copy->bytes, length))
			length = 0;
		memcpy(record, copy->bytes, MIN(length, size));
		atomic_thread_fence(memory_order_acquire);
	} while (count != root->carry_overs);
	return length;
}

void *store_lasting_counters(struct store *store)
{
	return store->root->lasting_counters;
}
