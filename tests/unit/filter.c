// SPDX-License-Identifier: MIT
#include "unit.h"

#include "../../src/codec/opcodes.h"
#include "../support/blocks.h"
#include "zsram/coder.h"
#include "zsram/filter.h"

/* Bytes on which the filters' decisions turn. */
static void make_awkward(uint64_t *seed, char *block)
{
	static const unsigned char bytes[] = { 0,    0,	   0,	 0xff, 0xe8,
					       0x8d, 0x05, 0x7f, 0x80, 1 };

	for (size_t i = 0; i < BLOCK_BYTES; i++)
		block[i] = (char)bytes[random_below(seed, sizeof(bytes))];
}

static void filters_round_trip(void **state)
{
	char block[BLOCK_BYTES], filtered[BLOCK_BYTES], back[BLOCK_BYTES];
	bool changes[FILTER_COUNT] = { false };
	uint64_t seed = 1;

	for (unsigned int round = 0; round < 2000; round++) {
		if (round % 2)
			make_awkward(&seed, block);
		else
			make_block(&seed, random_below(&seed, BLOCK_KINDS),
				   block);
		for (enum filter filter = 0; filter < FILTER_COUNT; filter++) {
			unsigned int member =
				random_below(&seed, GROUP_MAX_BLOCKS);

			filter_apply(filter, member, filtered, block);
			filter_undo(filter, member, back, filtered);
			assert_false(memcmp(back, block, BLOCK_BYTES));
			changes[filter] |=
				memcmp(filtered, block, BLOCK_BYTES) != 0;
		}
	}
	for (enum filter filter = 0; filter < FILTER_COUNT; filter++)
		assert_int_equal(changes[filter], filter != FILTER_NONE);
}

static void the_vector_scan_finds_what_the_portable_one_does(void **state)
{
	uint64_t seed = 1, found[OPCODE_WORDS], expected[OPCODE_WORDS];
	char bytes[BLOCK_BYTES + 32];

	for (unsigned int round = 0; round < 300; round++) {
		char *block = bytes + round % 32;

		if (round % 3)
			make_awkward(&seed, block);
		else
			make_block(&seed, BLOCK_NOISE, block);
		opcodes_find(block, found);
		opcodes_find_portably(block, expected);
		assert_memory_equal(found, expected, sizeof(found));
	}
}

static enum filter choice_for(enum block_kind kind)
{
	static char group[GROUP_MAX_BYTES], scratch[GROUP_MAX_BYTES];
	uint64_t seed = 1;

	for (size_t at = 0; at < GROUP_MAX_BYTES; at += BLOCK_BYTES)
		make_block(&seed, kind, group + at);
	return filter_choose(group, GROUP_MAX_BLOCKS, scratch);
}

static void the_choice_suits_the_data(void **state)
{
	assert_int_equal(choice_for(BLOCK_NOISE), FILTER_NONE);
#ifdef __aarch64__
	assert_between(choice_for(BLOCK_POINTERS), FILTER_SHORT_POINTERS,
		       FILTER_HIGH_FIELDS);
#else
	assert_int_equal(choice_for(BLOCK_CODE), FILTER_X86);
	assert_between(choice_for(BLOCK_POINTERS), FILTER_POINTERS,
		       FILTER_SHORT_POINTERS);
#endif
}

static void one_odd_byte_is_not_same_filled(void **state)
{
	char block[BLOCK_BYTES];

	for (size_t at = 0; at < BLOCK_BYTES; at++)
		block[at] = (char)(at % 8);
	assert_true(is_same_filled(block));
	for (size_t at = 0; at < BLOCK_BYTES; at++) {
		block[at] ^= 0x40;
		assert_false(is_same_filled(block));
		block[at] ^= 0x40;
	}
}

static void noise_is_recognised(void **state)
{
	char block[BLOCK_BYTES];
	uint64_t seed = 1;

	for (int round = 0; round < 700; round++) {
		make_block(&seed, round % BLOCK_KINDS, block);
		assert_int_equal(looks_like_noise(block),
				 round % BLOCK_KINDS == BLOCK_NOISE);
	}
}

RUN_TESTS(TEST(filters_round_trip),
	  TEST(the_vector_scan_finds_what_the_portable_one_does),
	  TEST(the_choice_suits_the_data),
	  TEST(one_odd_byte_is_not_same_filled), TEST(noise_is_recognised))
