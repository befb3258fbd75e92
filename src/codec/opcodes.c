// SPDX-License-Identifier: MIT
#include "opcodes.h"

#include <stdbool.h>
#include <string.h>

#ifdef __x86_64__
#include <immintrin.h>
#endif

#define CALL 0xe8
#define LEA 0x8d
#define LOAD 0x8b
#define STORE 0x89

/* The ModRM byte of a RIP-relative operand, with its register bits masked. */
#define MODE_MASK 0xc7
#define MODE_RELATIVE 0x05

static bool precedes_displacement(uint8_t before, uint8_t byte)
{
	return byte == CALL ||
	       ((byte & MODE_MASK) == MODE_RELATIVE &&
		(before == LEA || before == LOAD || before == STORE));
}

void opcodes_find_portably(const char *block, uint64_t found[OPCODE_WORDS])
{
	memset(found, 0, OPCODE_WORDS * sizeof(*found));
	for (size_t at = 1; at < BLOCK_BYTES; at++)
		if (precedes_displacement(block[at - 1], block[at]))
			found[at / 64] |= (uint64_t)1 << at % 64;
}

#ifdef __x86_64__
#define AVX2 __attribute__((target("avx2")))

/* A bit for each of 64 bytes that has `value` under `mask`. */
static inline AVX2 uint64_t matches(const char *bytes, uint8_t mask,
				    uint8_t value)
{
	uint64_t bits = 0;

	for (size_t at = 0; at < 64; at += sizeof(__m256i)) {
		__m256i some = _mm256_loadu_si256((const void *)(bytes + at));

		some = _mm256_and_si256(some, _mm256_set1_epi8((char)mask));
		some = _mm256_cmpeq_epi8(some, _mm256_set1_epi8((char)value));
		bits |= (uint64_t)(uint32_t)_mm256_movemask_epi8(some) << at;
	}
	return bits;
}

static AVX2 void find_with_avx2(const char *block, uint64_t found[OPCODE_WORDS])
{
	uint64_t carry = 0;

	for (size_t word = 0; word < OPCODE_WORDS; word++, block += 64) {
		uint64_t moves = matches(block, 0xff, LEA) |
				 matches(block, 0xff, LOAD) |
				 matches(block, 0xff, STORE);

		found[word] = matches(block, 0xff, CALL) |
			      (matches(block, MODE_MASK, MODE_RELATIVE) &
			       (moves << 1 | carry));
		carry = moves >> 63;
	}
	found[0] &= ~(uint64_t)1;
}
#endif

void opcodes_find(const char *block, uint64_t found[OPCODE_WORDS])
{
#ifdef __x86_64__
	if (__builtin_cpu_supports("avx2")) {
		find_with_avx2(block, found);
		return;
	}
#endif
	opcodes_find_portably(block, found);
}
