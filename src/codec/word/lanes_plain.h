/* SPDX-License-Identifier: MIT */
/* The lanes in plain C. Sums and differences wrap. Include lanes.h. */
#include <string.h>

struct lanes {
	uint16_t at[LANES];
};

#define for_each_lane(i) for (int i = 0; (i) < LANES; (i)++)

INLINE struct lanes lanes_load(const uint16_t *from)
{
	struct lanes a;

	memcpy(a.at, from, sizeof(a.at));
	return a;
}

INLINE void lanes_store(uint16_t *to, struct lanes a)
{
	memcpy(to, a.at, sizeof(a.at));
}

INLINE struct lanes lanes_of(uint16_t value)
{
	struct lanes a;

	for_each_lane(i)
		a.at[i] = value;
	return a;
}

INLINE struct lanes lanes_add(struct lanes a, struct lanes b)
{
	for_each_lane(i)
		a.at[i] += b.at[i];
	return a;
}

INLINE struct lanes lanes_subtract(struct lanes a, struct lanes b)
{
	for_each_lane(i)
		a.at[i] -= b.at[i];
	return a;
}

INLINE struct lanes lanes_or(struct lanes a, struct lanes b)
{
	for_each_lane(i)
		a.at[i] |= b.at[i];
	return a;
}

/* Unsigned: a * b / 4096, for an `a` below 4096. */
INLINE struct lanes lanes_share(struct lanes a, struct lanes b)
{
	for_each_lane(i)
		a.at[i] = (uint32_t)(uint16_t)(a.at[i] << 4) * b.at[i] >> 16;
	return a;
}

/* Signed: `a` times a positive fraction, rounded to the nearest. */
INLINE struct lanes lanes_scale(struct lanes a, struct lanes fraction)
{
	for_each_lane(i)
		a.at[i] = ((int16_t)a.at[i] * (int16_t)fraction.at[i] +
			   (1 << (FRACTION_BITS - 1))) >>
			  FRACTION_BITS;
	return a;
}

/* Unsigned: the least lane, in all of them. */
INLINE struct lanes lanes_least(struct lanes a)
{
	uint16_t least = UINT16_MAX;

	for_each_lane(i)
		least = a.at[i] < least ? a.at[i] : least;
	return lanes_of(least);
}

/*
 * From a score's distance below the best to its weight. That halves with each
 * whole step, and falls in a straight line between them. It shifts by one bit
 * of the count at a time, which a compiler can do for all lanes at once.
 */
INLINE struct lanes lanes_weigh(struct lanes a)
{
	for_each_lane(i) {
		uint16_t steps = a.at[i] >> SCORE_BITS;
		uint16_t weight = MAX_WEIGHT - a.at[i] % (1 << SCORE_BITS) * 2;

		weight = steps & 1 ? weight >> 1 : weight;
		weight = steps & 2 ? weight >> 2 : weight;
		weight = steps & 4 ? weight >> 4 : weight;
		weight = steps & 8 ? weight >> 8 : weight;
		a.at[i] = steps < 16 ? weight : 0;
	}
	return a;
}

/* Each lane plus all those before it. */
INLINE struct lanes lanes_running_sums(struct lanes a)
{
	for (int i = 1; i < LANES; i++)
		a.at[i] += a.at[i - 1];
	return a;
}

/* Of rising unsigned lanes, the first that is over `value`. There is one. */
INLINE unsigned int lanes_first_over(struct lanes a, uint16_t value)
{
	uint16_t count = 0;

	for_each_lane(i)
		count += a.at[i] <= value;
	return count;
}
