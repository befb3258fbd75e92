/* SPDX-License-Identifier: MIT */
/*
 * A range coder. The stream is one long big-endian fraction. Each symbol
 * narrows an interval around it, to the part [start, end) of `total`.
 */
#ifndef WORD_RANGE_CODER_H
#define WORD_RANGE_CODER_H

#include "lanes.h"
#include "zsram/bytes.h"
#include "zsram/util.h"

/* The stream moves by this much whenever the range would fit in as much. */
#define DIGIT_BYTES 4
#define DIGIT_BITS 32

struct range_coder {
	uint64_t range;
	uint64_t low;	 /* encoding: where the interval starts */
	uint64_t offset; /* decoding: how far into it the stream is */
	union {
		uint8_t *out;
		const uint8_t *in;
	};
	/* Where `at` passes `size`, writes are dropped and reads give 0. */
	size_t at, size;
};

/* Nearly range / total, with the division of 32 bits that is quick anywhere. */
INLINE uint64_t range_step(const struct range_coder *coder, uint32_t total)
{
	return (coder->range >> 20) * (UINT32_MAX / total) >> 12;
}

INLINE void range_put_digit(struct range_coder *coder)
{
	uint32_t digit = htobe32(coder->low >> DIGIT_BITS);

	if (coder->at + DIGIT_BYTES <= coder->size)
		memcpy(coder->out + coder->at, &digit, DIGIT_BYTES);
	coder->at += DIGIT_BYTES;
	coder->low <<= DIGIT_BITS;
}

/* The fraction stays below 1, so a carry ends within the stream. */
INLINE void range_raise_low(struct range_coder *coder, uint64_t by)
{
	size_t at = coder->at;

	coder->low += by;
	if (unlikely(coder->low < by) && at <= coder->size)
		while (!++coder->out[--at])
			;
}

INLINE void range_encode(struct range_coder *coder, uint64_t step,
			 uint32_t start, uint32_t end)
{
	range_raise_low(coder, step * start);
	coder->range = step * (end - start);
	if (unlikely(!(coder->range >> DIGIT_BITS))) {
		range_put_digit(coder);
		coder->range <<= DIGIT_BITS;
	}
}

/* One more digit is in the interval, if the decoder finds zeroes after it. */
INLINE void range_finish(struct range_coder *coder)
{
	range_raise_low(coder, UINT32_MAX);
	range_put_digit(coder);
}

INLINE void range_get_digit(struct range_coder *coder)
{
	uint32_t digit = 0;

	if (coder->at + DIGIT_BYTES <= coder->size)
		memcpy(&digit, coder->in + coder->at, DIGIT_BYTES);
	coder->at += DIGIT_BYTES;
	coder->offset = coder->offset << DIGIT_BITS | be32toh(digit);
}

/* Where in [0, total) the stream is. A damaged one can be past the end. */
INLINE uint32_t range_peek(const struct range_coder *coder, uint64_t step,
			   uint32_t total)
{
	uint64_t place = coder->offset / step;

	return MIN(place, total - 1);
}

INLINE void range_decode(struct range_coder *coder, uint64_t step,
			 uint32_t start, uint32_t end)
{
	coder->offset -= step * start;
	coder->range = step * (end - start);
	if (unlikely(!(coder->range >> DIGIT_BITS))) {
		range_get_digit(coder);
		coder->range <<= DIGIT_BITS;
	}
}

#endif
