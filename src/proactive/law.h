/* SPDX-License-Identifier: MIT */
/*
 * The control law of proactive reclaim, for one cgroup. Its functions depend on
 * their arguments alone.
 *
 * The kernel does not say how long a page has been idle, only which is the
 * idlest. So the law takes a little, and sees whether it comes back:
 *
 *   step     starts small, and grows with the memory that has stayed out. So
 *            little is at risk until the group has shown itself to be idle.
 *   debt     is the time that the group has lost to memory, less a budget that
 *            accrues. Nothing is taken while there is any.
 *   setback  is a step that came back, or that did not compress. A rest
 *            follows, twice as long each time.
 */
#ifndef PROACTIVE_LAW_H
#define PROACTIVE_LAW_H

#include "zsram/util.h"

#define STEP_PERIOD_NS (6 * NS_PER_SECOND)
#define NO_STEP UINT64_MAX

/* A group may lose this share of the time. */
#define BUDGET_ONE_IN 500

struct history {
	uint64_t stayed_out; /* bytes taken, and trusted to be idle */
	uint64_t last_step;  /* bytes; 0 once it has counted as a setback */
	uint64_t debt_ns;
	uint64_t rest_ns, last_rest_ns; /* what is left, and its whole length */
	uint64_t forgiven_at; /* the stayed_out that makes rests short again */
};

/* What has happened to the group since the last observation. */
struct observation {
	uint64_t elapsed_ns, lost_ns;
	uint64_t came_back; /* bytes */
	uint64_t swapped;   /* bytes that are in swap now */
};

struct history law_begin(void);
struct history law_observe(struct history history, struct observation seen);

/* The bytes to take now, of those `available`. */
uint64_t law_step(struct history history, uint64_t available);

/* How long until there may be a step, or NO_STEP. */
uint64_t law_wait_ns(struct history history, uint64_t available);

/* `was_useful`: the kernel took what it was asked for, and that compressed. */
struct history law_record_step(struct history history, uint64_t taken,
			       bool was_useful);

#endif
