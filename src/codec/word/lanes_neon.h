/* SPDX-License-Identifier: MIT */
/* What lanes_plain.h does, with arm64's NEON. Include lanes.h. */
#include <arm_neon.h>

struct lanes {
	uint16x8_t low, high;
};

#define ON_BOTH(function, a, b)                                                \
	((struct lanes){ function((a).low, (b).low),                           \
			 function((a).high, (b).high) })

INLINE struct lanes lanes_load(const uint16_t *from)
{
	return (struct lanes){ vld1q_u16(from), vld1q_u16(from + 8) };
}

INLINE void lanes_store(uint16_t *to, struct lanes a)
{
	vst1q_u16(to, a.low);
	vst1q_u16(to + 8, a.high);
}

INLINE struct lanes lanes_of(uint16_t value)
{
	return (struct lanes){ vdupq_n_u16(value), vdupq_n_u16(value) };
}

INLINE struct lanes lanes_add(struct lanes a, struct lanes b)
{
	return ON_BOTH(vaddq_u16, a, b);
}

INLINE struct lanes lanes_subtract(struct lanes a, struct lanes b)
{
	return ON_BOTH(vsubq_u16, a, b);
}

INLINE struct lanes lanes_or(struct lanes a, struct lanes b)
{
	return ON_BOTH(vorrq_u16, a, b);
}

INLINE uint16x8_t share_half(uint16x8_t a, uint16x8_t b)
{
	return vshrn_high_n_u32(
		vshrn_n_u32(vmull_u16(vget_low_u16(a), vget_low_u16(b)), 12),
		vmull_high_u16(a, b), 12);
}

INLINE struct lanes lanes_share(struct lanes a, struct lanes b)
{
	return ON_BOTH(share_half, a, b);
}

INLINE uint16x8_t scale_half(uint16x8_t a, uint16x8_t fraction)
{
	return vreinterpretq_u16_s16(vqrdmulhq_s16(
		vreinterpretq_s16_u16(a), vreinterpretq_s16_u16(fraction)));
}

INLINE struct lanes lanes_scale(struct lanes a, struct lanes fraction)
{
	return ON_BOTH(scale_half, a, fraction);
}

INLINE struct lanes lanes_least(struct lanes a)
{
	return lanes_of(vminvq_u16(vminq_u16(a.low, a.high)));
}

INLINE uint16x8_t weigh_half(uint16x8_t a)
{
	int16x8_t steps = vreinterpretq_s16_u16(vshrq_n_u16(a, SCORE_BITS));
	uint16x8_t rest = vandq_u16(a, vdupq_n_u16((1 << SCORE_BITS) - 1));

	return vshlq_u16(vmlsq_n_u16(vdupq_n_u16(MAX_WEIGHT), rest, 2),
			 vnegq_s16(steps));
}

INLINE struct lanes lanes_weigh(struct lanes a)
{
	return (struct lanes){ weigh_half(a.low), weigh_half(a.high) };
}

INLINE uint16x8_t sum_half(uint16x8_t a)
{
	const uint16x8_t zero = vdupq_n_u16(0);

	a = vaddq_u16(a, vextq_u16(zero, a, 7));
	a = vaddq_u16(a, vextq_u16(zero, a, 6));
	return vaddq_u16(a, vextq_u16(zero, a, 4));
}

INLINE struct lanes lanes_running_sums(struct lanes a)
{
	uint16x8_t low = sum_half(a.low);

	return (struct lanes){ low, vaddq_u16(sum_half(a.high),
					      vdupq_laneq_u16(low, 7)) };
}

/* A comparison that holds gives -1. */
INLINE unsigned int lanes_first_over(struct lanes a, uint16_t value)
{
	struct lanes at_most = ON_BOTH(vcleq_u16, a, lanes_of(value));

	return (uint16_t)-vaddvq_u16(vaddq_u16(at_most.low, at_most.high));
}
