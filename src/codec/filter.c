// SPDX-License-Identifier: MIT
/*
 * Heap pages are full of pointers that differ from an earlier one by a small
 * step that repeats, and machine code of calls that reach one target from many
 * places. The pointer filters turn addresses into steps; the code filters turn
 * steps into addresses.
 *
 * Each filter starts afresh on each block, so a read undoes only its own. One
 * function both applies and undoes a filter. That works because it branches
 * only on bits that the filter does not change.
 */
#include "zsram/filter.h"

#include <lz4.h>
#include <string.h>

#include "opcodes.h"
#include "zsram/bytes.h"
#include "zsram/codec.h"
#include "zsram/util.h"

#define LOW_BITS 16
#define LOW_MASK 0xffff

/* The width of a user-space address. */
#define X86_ADDRESS_BITS 47
#define ARM64_ADDRESS_BITS 48

#define ARM64_CALL_MASK 0xfc000000
#define ARM64_CALL 0x94000000 /* BL, with a count of instructions */

/* Each try takes time, so try only the filters for this architecture. */
static const enum filter candidates[] = {
	FILTER_NONE,
#ifdef __aarch64__
	FILTER_HIGH_POINTERS,  FILTER_HIGH_FIELDS,
	FILTER_SHORT_POINTERS, FILTER_ARM64,
#else
	FILTER_POINTERS, FILTER_FIELDS, FILTER_SHORT_POINTERS, FILTER_X86,
#endif
};

INLINE size_t bucket(uint64_t key, int bits)
{
	return key * 0x9e3779b97f4a7c15 >> (64 - bits);
}

/*
 * A pointer's low bits become its distance from the last pointer into the same
 * 64 KiB region. With `by_field`, the base is instead the last such pointer
 * whose two preceding words had the same regions as this one's. That is
 * probably the same field of the previous object in an array.
 */
INLINE void pointers(char *to, const char *from, int bits, bool by_field,
		     bool undo)
{
	size_t width = bits > 32 ? 8 : 4;
	uint64_t in_region[256] = { 0 }, in_field[1024];
	uint64_t one_back = 0, two_back = 0;

	if (by_field)
		memset(in_field, 0, sizeof(in_field));

	for (size_t at = 0; at < BLOCK_BYTES; at += width) {
		uint64_t in = get_le(from + at, width), out = in;
		uint64_t region = in >> LOW_BITS;

		if (region && !(in >> bits)) {
			uint64_t *last = &in_region[bucket(region, 8)];
			uint64_t *like = last, base;

			if (by_field)
				like = &in_field[bucket(
					region + (one_back * 31 + two_back) *
							 0x1234567,
					10)];
			base = *like >> LOW_BITS == region ? *like : *last;
			if (base >> LOW_BITS == region)
				out = region << LOW_BITS |
				      ((undo ? in + base : in - base) &
				       LOW_MASK);
			*last = *like = undo ? out : in;
		}
		put_le(to + at, width, out);
		two_back = one_back;
		one_back = region;
	}
}

/*
 * Make a displacement of under 16 MiB absolute, by adding its position in the
 * group, modulo that range. Its top byte stays 0x00 or 0xff, so it never looks
 * like an opcode.
 */
INLINE void displace(char *bytes, uint32_t position, bool undo)
{
	const uint32_t half = 1 << 24;
	uint32_t value = (uint32_t)get_le(bytes, 4) + half;

	if (value < 2 * half) {
		value += undo ? -position : position;
		put_le(bytes, 4, value % (2 * half) - half);
	}
}

INLINE void x86(char *to, const char *from, unsigned int member, bool undo)
{
	uint64_t found[OPCODE_WORDS];
	size_t next = 0; /* after the last displacement */

	memcpy(to, from, BLOCK_BYTES);
	opcodes_find(from, found);
	for (size_t word = 0; word < OPCODE_WORDS; word++) {
		for (uint64_t bits = found[word]; bits; bits &= bits - 1) {
			size_t at = word * 64 + __builtin_ctzll(bits);

			if (at < next || at + 4 >= BLOCK_BYTES)
				continue;
			displace(to + at + 1, member * BLOCK_BYTES + at, undo);
			next = at + 5;
		}
	}
}

/* Make each BL's target absolute, by adding its position in the group. */
INLINE void arm64(char *to, const char *from, unsigned int member, bool undo)
{
	for (size_t at = 0; at < BLOCK_BYTES; at += 4) {
		uint32_t word = (uint32_t)get_le(from + at, 4);
		uint32_t position = (member * BLOCK_BYTES + at) / 4;

		if ((word & ARM64_CALL_MASK) == ARM64_CALL)
			word = ARM64_CALL |
			       ((undo ? word - position : word + position) &
				~ARM64_CALL_MASK);
		put_le(to + at, 4, word);
	}
}

INLINE void run(enum filter filter, unsigned int member, void *to,
		const void *from, bool undo)
{
	switch (filter) {
	case FILTER_POINTERS:
		pointers(to, from, X86_ADDRESS_BITS, false, undo);
		break;
	case FILTER_FIELDS:
		pointers(to, from, X86_ADDRESS_BITS, true, undo);
		break;
	case FILTER_SHORT_POINTERS:
		pointers(to, from, 32, false, undo);
		break;
	case FILTER_X86:
		x86(to, from, member, undo);
		break;
	case FILTER_HIGH_POINTERS:
		pointers(to, from, ARM64_ADDRESS_BITS, false, undo);
		break;
	case FILTER_HIGH_FIELDS:
		pointers(to, from, ARM64_ADDRESS_BITS, true, undo);
		break;
	case FILTER_ARM64:
		arm64(to, from, member, undo);
		break;
	default:
		memcpy(to, from, BLOCK_BYTES);
	}
}

void filter_apply(enum filter filter, unsigned int member, void *to,
		  const void *from)
{
	run(filter, member, to, from, false);
}

void filter_undo(enum filter filter, unsigned int member, void *to,
		 const void *from)
{
	run(filter, member, to, from, true);
}

/* Of a full group's blocks, how many each filter is tried on. */
#define SAMPLES 4

/* lz4 on a part of the group ranks the filters nearly as zstd would. */
enum filter filter_choose(const char *blocks, unsigned int count, char *scratch)
{
	size_t samples = DIV_ROUND_UP(count * SAMPLES, GROUP_MAX_BLOCKS);
	int bytes = (int)(samples * BLOCK_BYTES), least = 0;
	enum filter best = FILTER_NONE;

	for (size_t tried = 0; tried < ARRAY_SIZE(candidates); tried++) {
		enum filter filter = candidates[tried];
		int size;

		for (size_t i = 0; i < samples; i++) {
			size_t member = (2 * i + 1) * count / (2 * samples);

			filter_apply(filter, member, scratch + i * BLOCK_BYTES,
				     blocks + member * BLOCK_BYTES);
		}
		size = LZ4_compress_default(scratch, scratch + bytes, bytes,
					    LZ4_COMPRESSBOUND(bytes));
		if (filter == FILTER_NONE) {
			least = size - size / 100; /* a filter must save 1% */
		} else if (size < least) {
			least = size;
			best = filter;
		}
	}
	return best;
}
