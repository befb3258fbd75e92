/* SPDX-License-Identifier: MIT */
/*
 * Codes one symbol of up to 16 values, from several predictors. Each predictor
 * has a score for each value. A value's probability is 2 to the power of its
 * scores' sum, as a share of all 16. Afterwards each predictor's scores move
 * towards what came, by its rate times the error.
 *
 * That is multinomial logistic regression. Scores start at 0, so a predictor
 * that has seen nothing says nothing. One more predictor costs three vector
 * instructions, and a symbol does the work of four binary decisions.
 */
#ifndef WORD_MIXER_H
#define WORD_MIXER_H

#include "range_coder.h"

#define MAX_PREDICTORS 9

/* In plain C the mixer is long, and a copy at each call is slow to compile. */
#ifdef WITH_VECTORS
#define INLINE_IF_SHORT INLINE
#else
#define INLINE_IF_SHORT static __attribute__((noinline))
#endif

struct predictors {
	uint16_t *scores[MAX_PREDICTORS];
	uint16_t rates[MAX_PREDICTORS]; /* the step for a complete surprise */
	int count;
};

INLINE void add_predictor(struct predictors *predictors, uint16_t *scores,
			  uint16_t rate)
{
	predictors->scores[predictors->count] = scores;
	predictors->rates[predictors->count++] = rate;
}

/* Ones in the lanes from `first` on. */
INLINE struct lanes lanes_from(unsigned int first)
{
	static const uint16_t edge[2 * LANES] = { [LANES... 2 * LANES - 1] =
							  UINT16_MAX };

	return lanes_load(edge + LANES - first);
}

INLINE struct lanes certainty_of(unsigned int symbol)
{
	static const uint16_t peak[2 * LANES] = { [LANES] = ONE };

	return lanes_load(peak + LANES - symbol);
}

/*
 * The symbol is one of the first `values`, and a decoder's argument is ignored.
 * A damaged stream can still give any of the 16. `gain` scales all the rates.
 */
INLINE_IF_SHORT unsigned int
mix_and_code(struct range_coder *coder, bool is_decoding,
	     const struct predictors *predictors, struct lanes gain,
	     unsigned int values, unsigned int symbol)
{
	struct lanes scores[MAX_PREDICTORS], costs = lanes_of(INT16_MAX);
	struct lanes weights, ends, error;
	uint16_t bounds[1 + LANES];
	uint32_t total;
	uint64_t step;

#pragma GCC unroll 16
	for (int i = 0; i < predictors->count; i++) {
		scores[i] = lanes_load(predictors->scores[i]);
		costs = lanes_subtract(costs, scores[i]);
	}
	if (!__builtin_constant_p(values) || values < LANES)
		costs = lanes_or(costs, lanes_from(values));
	weights = lanes_weigh(lanes_subtract(costs, lanes_least(costs)));

	/* One more for each value, so that none is impossible. */
	ends = lanes_running_sums(lanes_add(weights, lanes_of(1)));
	bounds[0] = 0;
	lanes_store(bounds + 1, ends);
	total = bounds[LANES];
	step = range_step(coder, total);
	if (is_decoding) {
		symbol = lanes_first_over(ends, range_peek(coder, step, total));
		range_decode(coder, step, bounds[symbol], bounds[symbol + 1]);
	} else {
		range_encode(coder, step, bounds[symbol], bounds[symbol + 1]);
	}

	error = lanes_subtract(
		certainty_of(symbol),
		lanes_share(weights, lanes_of((ONE << 12) / (total - LANES))));
	error = lanes_scale(error, gain);
#pragma GCC unroll 16
	for (int i = 0; i < predictors->count; i++)
		lanes_store(
			predictors->scores[i],
			lanes_add(scores[i],
				  lanes_scale(error,
					      lanes_of(predictors->rates[i]))));
	return symbol;
}

#endif
