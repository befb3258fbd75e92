/* SPDX-License-Identifier: MIT */
/* What lanes_plain.h does, with AVX2. Include lanes.h. */
#include <immintrin.h>
#include <string.h>

struct lanes {
	__m256i all;
};

#define AS_LANES(vector) ((struct lanes){ vector })

INLINE struct lanes lanes_load(const uint16_t *from)
{
	return AS_LANES(_mm256_loadu_si256((const void *)from));
}

INLINE void lanes_store(uint16_t *to, struct lanes a)
{
	memcpy(to, &a.all, sizeof(a.all));
}

INLINE __m256i splat(uint16_t value)
{
	return _mm256_set1_epi16((short)value);
}

INLINE struct lanes lanes_of(uint16_t value)
{
	return AS_LANES(splat(value));
}

INLINE struct lanes lanes_add(struct lanes a, struct lanes b)
{
	return AS_LANES(_mm256_add_epi16(a.all, b.all));
}

INLINE struct lanes lanes_subtract(struct lanes a, struct lanes b)
{
	return AS_LANES(_mm256_sub_epi16(a.all, b.all));
}

INLINE struct lanes lanes_or(struct lanes a, struct lanes b)
{
	return AS_LANES(_mm256_or_si256(a.all, b.all));
}

INLINE struct lanes lanes_share(struct lanes a, struct lanes b)
{
	return AS_LANES(_mm256_mulhi_epu16(_mm256_slli_epi16(a.all, 4), b.all));
}

INLINE struct lanes lanes_scale(struct lanes a, struct lanes fraction)
{
	return AS_LANES(_mm256_mulhrs_epi16(a.all, fraction.all));
}

INLINE struct lanes lanes_least(struct lanes a)
{
	__m128i half = _mm_min_epu16(_mm256_castsi256_si128(a.all),
				     _mm256_extracti128_si256(a.all, 1));

	return AS_LANES(_mm256_broadcastw_epi16(_mm_minpos_epu16(half)));
}

/*
 * AVX2 cannot shift these lanes each by its own count. So this multiplies by
 * 0x8000 >> steps, whose two bytes it looks up in one table.
 */
INLINE struct lanes lanes_weigh(struct lanes a)
{
	const __m256i powers = _mm256_setr_epi64x(0, 0x0102040810204080, 0,
						  0x0102040810204080);
	__m256i steps = _mm256_min_epu16(_mm256_srli_epi16(a.all, SCORE_BITS),
					 splat(15));
	__m256i places = _mm256_add_epi16(
		_mm256_mullo_epi16(steps, splat(0x0101)), splat(0x0800));
	__m256i rest = _mm256_and_si256(a.all, splat((1 << SCORE_BITS) - 1));
	__m256i twice = _mm256_sub_epi16(splat(2 * MAX_WEIGHT),
					 _mm256_slli_epi16(rest, 2));

	return AS_LANES(
		_mm256_mulhi_epu16(twice, _mm256_shuffle_epi8(powers, places)));
}

/* Each half is summed by itself, and the second then gets the first's total. */
INLINE struct lanes lanes_running_sums(struct lanes a)
{
	__m256i sums = a.all, totals;

	sums = _mm256_add_epi16(sums, _mm256_slli_si256(sums, 2));
	sums = _mm256_add_epi16(sums, _mm256_slli_si256(sums, 4));
	sums = _mm256_add_epi16(sums, _mm256_slli_si256(sums, 8));
	totals = _mm256_shuffle_epi8(sums, splat(0x0f0e));
	return AS_LANES(_mm256_add_epi16(
		sums, _mm256_permute2x128_si256(totals, totals, 0x08)));
}

INLINE unsigned int lanes_first_over(struct lanes a, uint16_t value)
{
	__m256i at_most = _mm256_cmpeq_epi16(
		_mm256_min_epu16(a.all, splat(value)), a.all);

	return __builtin_popcount(_mm256_movemask_epi8(at_most)) / 2;
}
