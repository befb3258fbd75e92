// SPDX-License-Identifier: MIT
#include "law.h"

/*
 * At 0.1 ms for a page, a minute of the least steps puts 0.3 s at risk. The
 * largest step is one that the cold pass keeps up with.
 */
#define LEAST_STEP (1280 * KIB)
#define LARGEST_STEP (16 * MIB)
#define STEP_ONE_IN 12 /* of what has stayed out */

#define MIN_AVAILABLE (256 * KIB) /* less is not worth a wakeup */

/* Each byte that comes back casts doubt on so many that have not. */
#define DOUBT_FACTOR 4

/* A new group rests too, so that the kernel can see what it uses. */
#define FIRST_REST_NS (30 * NS_PER_SECOND)
#define LONGEST_REST_NS (1920 * NS_PER_SECOND)
#define FORGIVING_GAIN (32 * MIB)

struct history law_begin(void)
{
	return (struct history){ .rest_ns = FIRST_REST_NS };
}

static struct history set_back(struct history history)
{
	history.last_rest_ns = MAX(2 * history.last_rest_ns, FIRST_REST_NS);
	history.last_rest_ns = MIN(history.last_rest_ns, LONGEST_REST_NS);
	history.rest_ns = history.last_rest_ns;
	history.forgiven_at = 2 * history.stayed_out + FORGIVING_GAIN;
	history.last_step = 0;
	return history;
}

struct history law_observe(struct history history, struct observation seen)
{
	history.rest_ns = minus(history.rest_ns, seen.elapsed_ns);
	history.debt_ns = minus(history.debt_ns + seen.lost_ns,
				seen.elapsed_ns / BUDGET_ONE_IN);
	history.debt_ns = MIN(history.debt_ns, LONGEST_REST_NS / BUDGET_ONE_IN);
	history.stayed_out =
		MIN(minus(history.stayed_out, DOUBT_FACTOR * seen.came_back),
		    seen.swapped);
	if (history.last_step && seen.came_back > history.last_step / 2)
		return set_back(history);
	if (history.stayed_out >= history.forgiven_at)
		history.last_rest_ns = 0;
	return history;
}

uint64_t law_wait_ns(struct history history, uint64_t available)
{
	if (available < MIN_AVAILABLE)
		return NO_STEP;
	return MAX(history.rest_ns, history.debt_ns * BUDGET_ONE_IN);
}

uint64_t law_step(struct history history, uint64_t available)
{
	uint64_t step = MAX(history.stayed_out / STEP_ONE_IN, LEAST_STEP);

	if (law_wait_ns(history, available))
		return 0;
	return MIN(MIN(step, LARGEST_STEP), available);
}

struct history law_record_step(struct history history, uint64_t taken,
			       bool was_useful)
{
	if (!was_useful)
		return set_back(history);
	history.stayed_out += taken;
	history.last_step = taken;
	return history;
}
