// SPDX-License-Identifier: MIT
/*
 * When swap refuses its writes, the kernel offers every anonymous page many
 * times over before it calls the OOM killer, and starts again if one is taken.
 * Over NBD that freezes the machine for minutes. So once the device has refused
 * most writes for oom-after, with no memory left, it calls the killer itself.
 */
#include "internal.h"

#define LEAST_REFUSALS 50
#define LONGEST_GAP_NS NS_PER_SECOND

static uint64_t writes_so_far(struct device *device)
{
	uint64_t requests = 0;

	for (size_t i = 0; i < TRAFFIC_SHARDS; i++)
		requests += device->traffic[i][WRITES].requests;
	return requests;
}

/* True at the end of a span in which two writes in three were refused. */
static bool count_refusal(struct device *device, uint64_t span_ns)
{
	struct livelock *s = &device->livelock;
	uint64_t now = monotonic_ns(), writes;
	bool after_gap = now - s->last_refusal > LONGEST_GAP_NS, is_stuck;

	s->last_refusal = now;
	if (!after_gap &&
	    (++s->refusals < LEAST_REFUSALS || now - s->began < span_ns))
		return false;
	writes = writes_so_far(device);
	is_stuck = !after_gap &&
		   3 * s->refusals > 2 * minus(writes, s->writes_before);
	*s = (struct livelock){ .began = now,
				.last_refusal = now,
				.writes_before = writes };
	return is_stuck;
}

void livelock_note_refusal(struct device *device)
{
	uint64_t seconds = device->settings.oom_after;
	bool is_stuck;

	if (seconds == NEVER || !device->swap.protecting ||
	    device->swap.in_use != YES)
		return;
	lock(&device->lock);
	is_stuck = count_refusal(device, MAX(seconds, 1) * NS_PER_SECOND);
	unlock(&device->lock);
	if (is_stuck && memory_is_spent() && memory_call_oom_killer())
		log_warning(
			"swap can take no more and the machine has no memory left, so the kernel's OOM killer is called");
}
