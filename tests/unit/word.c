// SPDX-License-Identifier: MIT
#include "unit.h"

#include <errno.h>
#include <xxhash.h>

#include "../../src/codec/word/model.h"
#include "../../src/codec/word/stream.h"
#include "../support/blocks.h"

#define for_each_level_from(first, level)                                      \
	for (int level = (first); level <= LEVEL_DENSE; level++)

static char plain[GROUP_MAX_BYTES], back[GROUP_MAX_BYTES];
static char packed[2 * GROUP_MAX_BYTES];
static struct word_model model; /* as the last decoding left it */

static void *new_space(size_t bytes)
{
	void *space = NULL;

	assert_int_equal(posix_memalign(&space, CACHE_LINE_BYTES, bytes), 0);
	return space;
}

static size_t encode(const struct word_coder *coder, int level, size_t size,
		     size_t room)
{
	struct encoder encoder = { new_space(word_stream_encoder_bytes()) };

	size = word_stream_encode(coder, &encoder, level, plain, size, packed,
				  room);
	free(encoder.space);
	return size;
}

/* A block at a time, as reads do. */
static int decode(size_t packed_bytes, size_t size)
{
	struct decoder decoder = { new_space(group_decoder_bytes()) };
	int err = 0;

	decode_begin(&decoder, CODEC_WORD, packed, packed_bytes, back, size);
	for (size_t done = 0; !err && done < size; done += BLOCK_BYTES)
		err = decode_until(&decoder, done + BLOCK_BYTES);
	memcpy(&model, decoder.space, sizeof(model));
	free(decoder.space);
	return err;
}

/* Objects of eight fields, which between them need every operation. */
static void make_objects(uint64_t seed, size_t size)
{
	for (size_t at = 0; at < size; at += WORD_BYTES) {
		uint64_t chance = random_next(&seed);
		uint64_t fields[] = {
			0x55d000001000 + chance % 3 * 0x4000000,
			0x7f0000000000 + at,
			chance % 4 ? 0 : chance >> (48 + chance % 8 * 2),
			at * 3,
			0x7f1200000000 + (chance >> (36 + chance % 4 * 6)) * 16,
			0xffff00000000 + chance % 5 * 0x10000 + at / 8,
			0x2020656e6f207461 + chance % 12 * 0x01000103,
			chance % 8 ?
				get_le(plain + (chance >> 8) % (at / 2 + 1),
				       WORD_BYTES) :
				chance,
		};

		put_le(plain + at, WORD_BYTES, fields[at / WORD_BYTES % 8]);
	}
}

static void every_kind_of_block_comes_back(void **state)
{
	uint64_t seed = 1;

	for (size_t round = 0; round < 4 * BLOCK_KINDS; round++) {
		size_t size = (1 + round % 3) * BLOCK_BYTES, packed_bytes;

		for (size_t at = 0; at < size; at += BLOCK_BYTES)
			make_block(&seed, (round + at / 8192) % BLOCK_KINDS,
				   plain + at);
		packed_bytes =
			encode(word_best_coder(), (int)(round / BLOCK_KINDS),
			       size, sizeof(packed));
		assert_int_equal(decode(packed_bytes, size), 0);
		assert_false(memcmp(back, plain, size));
	}
}

/* Noise, one repeated word, and halves that grow by small and large steps. */
static void level_0_has_room_for_a_group_of_any_one_operation(void **state)
{
	const uint64_t most_steps[] = { 0, 1, 100, 30000 };
	uint64_t seed = 1;

	for (size_t i = 0; i < ARRAY_SIZE(most_steps); i++) {
		uint64_t word = 0x1234567812345678, most = most_steps[i];

		for (size_t at = 0; at < GROUP_MAX_BYTES; at += WORD_BYTES) {
			word += most ? random_below(&seed, most) << 32 |
						random_below(&seed, most) :
				       random_next(&seed);
			put_le(plain + at, WORD_BYTES, word);
		}
		assert_int_equal(decode(encode(word_best_coder(), LEVEL_SPLIT,
					       GROUP_MAX_BYTES, sizeof(packed)),
					GROUP_MAX_BYTES),
				 0);
		assert_false(memcmp(back, plain, GROUP_MAX_BYTES));
	}
}

/* The sums were taken on x86-64. State files hold such streams. */
static void every_build_on_every_machine_gives_the_same_bytes(void **state)
{
	const uint64_t sums[] = { 0, 0x6b7e70554937fc6e, 0xf1390a08eb4d1319,
				  0x173154c1a07f7228 };
	const struct word_coder *coders[] = { &word_coder_plain,
					      word_best_coder() };

	memset(plain, 0, sizeof(plain));
	make_objects(1, GROUP_MAX_BYTES);
	for_each_level_from(LEVEL_QUICK, level) {
		unsigned int used = 0;

		for (size_t i = 0; i < ARRAY_SIZE(coders); i++) {
			size_t size = encode(coders[i], level, GROUP_MAX_BYTES,
					     sizeof(packed));

			assert_int_equal(XXH3_64bits(packed, size),
					 sums[level]);
			assert_int_equal(decode(size, GROUP_MAX_BYTES), 0);
		}
		for (size_t word = 0; word < GROUP_WORDS; word++)
			used |= 1 << model.records[word].operation;
		assert_int_equal(used, (1 << OPERATIONS) - 1);
	}
}

static void a_stream_stays_within_its_room(void **state)
{
	const struct word_coder *coder = word_best_coder();

	make_objects(2, BLOCK_BYTES);
	for_each_level_from(LEVEL_SPLIT, level) {
		size_t size = encode(coder, level, BLOCK_BYTES, sizeof(packed));

		assert_int_equal(encode(coder, level, BLOCK_BYTES, size), size);
		for (size_t room = 0; room < size; room += room < 30 ? 1 : 97) {
			memset(packed, 0xff, size + 8);
			assert_int_equal(
				encode(coder, level, BLOCK_BYTES, room), 0);
			assert_int_equal(get_le(packed + room, 8), UINT64_MAX);
		}
	}
}

static void padding_is_harmless_and_a_short_stream_is_refused(void **state)
{
	make_objects(3, BLOCK_BYTES);
	for_each_level_from(LEVEL_SPLIT, level) {
		size_t size = encode(word_best_coder(), level, BLOCK_BYTES,
				     sizeof(packed));

		memset(packed + size, 0, 9);
		for (size_t padding = 0; padding < 10; padding++) {
			assert_int_equal(decode(size + padding, BLOCK_BYTES),
					 0);
			assert_false(memcmp(back, plain, BLOCK_BYTES));
		}
		for (size_t cut = 0; cut < 30; cut++)
			assert_int_equal(decode(cut, BLOCK_BYTES), -EIO);
		assert_int_equal(decode(size, GROUP_MAX_BYTES), -EIO);
		packed[0] = LEVEL_DENSE + 1;
		assert_int_equal(decode(size, BLOCK_BYTES), -EIO);
	}
}

static void decode_wrongly(struct word_model *state, char *decoded)
{
	word_coder_plain.decode_block(state, decoded);
	decoded[BLOCK_BYTES - 1] ^= 1;
}

static void a_stream_that_decodes_wrongly_is_not_given_out(void **state)
{
	const struct word_coder faulty = { word_coder_plain.encode_block,
					   decode_wrongly };

	make_objects(4, BLOCK_BYTES);
	assert_true(encode(&word_coder_plain, 3, BLOCK_BYTES, sizeof(packed)));
	assert_false(encode(&faulty, 3, BLOCK_BYTES, sizeof(packed)));
}

RUN_TESTS(TEST(every_kind_of_block_comes_back),
	  TEST(level_0_has_room_for_a_group_of_any_one_operation),
	  TEST(every_build_on_every_machine_gives_the_same_bytes),
	  TEST(a_stream_stays_within_its_room),
	  TEST(padding_is_harmless_and_a_short_stream_is_refused),
	  TEST(a_stream_that_decodes_wrongly_is_not_given_out))
