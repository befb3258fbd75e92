// SPDX-License-Identifier: MIT
/*
 * Swap can stand still in two ways that the kernel does not end by itself.
 *
 * A deadlock. The pool stops growing well above the point where the kernel
 * refuses us memory, but no margin is safe: one allocation can move megabytes
 * to a CPU's private list, and a sysctl can lift the watermarks at any time. A
 * serving thread then waits for reclaim, and reclaim for that thread. So a
 * thread that allocates nothing runs while there are requests. If none
 * completes and no memory is free, it drops ballast, piece by piece.
 *
 * A livelock. When swap refuses its writes, the kernel offers every anonymous
 * page many times over before it calls the OOM killer, and starts again if one
 * is taken. That freezes the machine for minutes.
 *
 * If either lasts for oom-after, the watchdog calls the OOM killer itself. It
 * does so at once if a write is refused while programs have next to no RAM
 * left.
 *
 * It also tells when the kernel's reclaim begins to fail, which is the last
 * moment at which packing the pool can prevent a kill.
 */
#include "zsram/watchdog.h"

#include "ballast.h"
#include "cgroups.h"
#include "exhaustion.h"
#include "interrupt.h"
#include "vmstat.h"
#include "zones.h"
#include "zsram/lock.h"
#include "zsram/log.h"
#include "zsram/protect.h"

/*
 * A livelock is at least this many refused writes, with no gap over a second.
 */
#define MIN_REFUSALS 50
#define LONGEST_GAP_NS NS_PER_SECOND

/*
 * A victim can take over 2 s to free its memory, and the OOM killer would
 * choose a second one meanwhile. So any kill, the kernel's own too, puts off
 * the next.
 */
#define BETWEEN_KILLS_NS (5 * NS_PER_SECOND)

#define CHECK_MS 50

#define BRIDGE_BYTES (1536 * KIB) /* half as much again as a disk's queue */

/* How often to look at the kernel's reclaim. Near a kill, writes are small. */
#define WRITES_PER_LOOK 16

/*
 * nbdkit sends its reply after watchdog_note_end(), and that send can block on
 * memory for a second or more. So keep watching for this many idle checks after
 * the last request. Each takes twice CHECK_MS.
 */
#define IDLE_CHECKS 25

/* What the probe thread is to find out. */
enum question {
	ASK_IF_EXHAUSTED = 1 << 0,
	ASK_IF_RECLAIM_FAILS = 1 << 1,
	ASK_AT_FIRST_REFUSAL = 1 << 2, /* for the figures to compare with */
	ASK_AFTER_REFUSAL = 1 << 3, /* these two: should a program be killed? */
	ASK_AFTER_LIVELOCK = 1 << 4,
};

void watchdog_note_begin(struct watchdog *watchdog)
{
	interrupt_allow();
	watchdog->begun++;
	if (unlikely(!watchdog->is_awake) &&
	    !atomic_exchange(&watchdog->is_awake, true))
		thread_wake(&watchdog->thread);
}

void watchdog_note_end(struct watchdog *watchdog)
{
	watchdog->ended++;
}

static void ask_probe(struct watchdog *watchdog, enum question question)
{
	watchdog->questions |= question;
	thread_wake(&watchdog->probe);
}

void watchdog_note_write(struct watchdog *watchdog)
{
	if (++watchdog->writes % WRITES_PER_LOOK == 0 &&
	    zones_are_near_watermarks())
		ask_probe(watchdog, ASK_IF_RECLAIM_FAILS);
}

static uint64_t oom_delay_ns(const struct watchdog *watchdog)
{
	return MAX(watchdog->oom_after, 1) * NS_PER_SECOND;
}

static void call_oom_killer(struct watchdog *watchdog, const char *reason)
{
	if (!memory_call_oom_killer())
		return;
	watchdog->oom_kills++;
	log_warning("%s, so the kernel's OOM killer is called", reason);
}

static void judge_refusals(struct watchdog *watchdog, bool is_livelock)
{
	bool is_futile = is_livelock && vmstat_shows_futile_swapping();
	enum leftover left = memory_left();

	if ((left == LEFT_NOTHING ||
	     (left == LEFT_ONLY_PROGRAMS && is_livelock) ||
	     (left == LEFT_LITTLE_CACHE && is_futile)) &&
	    !vmstat_shows_kill_within(BETWEEN_KILLS_NS))
		call_oom_killer(
			watchdog,
			"swap can take no more and the machine has no memory left");
}

/*
 * Writes will now wait for the pool to shrink. The kernel waits with them only
 * if it has more pages to write than the disk's queue takes; else it kills. So
 * most of the ballast goes to programs meanwhile.
 */
static void judge_reclaim(struct watchdog *watchdog)
{
	if (!vmstat_shows_failing_reclaim() ||
	    !watchdog->on_failing_reclaim(watchdog->arg))
		return;
	while (ballast_missing() < BRIDGE_BYTES && ballast_drop())
		watchdog->ballast_drops++;
}

/* This thread does all reading of /proc, as that can itself block on memory. */
static void *probe(void *arg)
{
	struct watchdog *watchdog = arg;

	protect_stack();
	while (thread_sleep(&watchdog->probe, -1)) {
		unsigned int asked = atomic_exchange(&watchdog->questions, 0);

		protect_serving();
		if (asked & ASK_IF_EXHAUSTED)
			watchdog->is_exhausted = memory_is_exhausted();
		if (asked & ASK_IF_RECLAIM_FAILS)
			judge_reclaim(watchdog);
		if (asked & ASK_AT_FIRST_REFUSAL)
			vmstat_mark();
		if (asked & (ASK_AFTER_REFUSAL | ASK_AFTER_LIVELOCK))
			judge_refusals(watchdog, asked & ASK_AFTER_LIVELOCK);
	}
	return NULL;
}

/* No answer within CHECK_MS counts as exhausted. */
static bool probe_for_exhaustion(struct watchdog *watchdog)
{
	watchdog->is_exhausted = true;
	ask_probe(watchdog, ASK_IF_EXHAUSTED);
	sleep_ms(CHECK_MS);
	return watchdog->is_exhausted;
}

/*
 * Drop a piece of ballast. If none is left, call the OOM killer once `kill_at`
 * has passed. Returns the next `kill_at`.
 */
static uint64_t free_memory(struct watchdog *watchdog, uint64_t kill_at)
{
	uint64_t now = monotonic_ns();

	if (ballast_drop())
		watchdog->ballast_drops++;
	else if (now < kill_at)
		return kill_at;
	else if (kill_at)
		call_oom_killer(watchdog,
				"the server can get no memory to swap with");
	return watchdog->oom_after == NEVER_KILL ? UINT64_MAX :
						   now + oom_delay_ns(watchdog);
}

/* Returns once no request is in progress, and none has been for a while. */
static void monitor_requests(struct watchdog *watchdog)
{
	uint64_t ended = watchdog->ended, kill_at = 0;
	unsigned int idle_checks = 0;

	while (thread_sleep(&watchdog->thread, CHECK_MS)) {
		bool is_stuck = watchdog->ended == ended &&
				watchdog->may_hold_swap &&
				probe_for_exhaustion(watchdog);
		uint64_t before = ended;

		ended = watchdog->ended;
		kill_at = is_stuck && ended == before ?
				  free_memory(watchdog, kill_at) :
				  0;
		if (ended == before &&
		    (is_stuck ||
		     (watchdog->begun != ended && zones_are_near_watermarks())))
			interrupt_all();
		idle_checks++;
		if (is_stuck || ended != before || watchdog->begun != ended)
			idle_checks = 0;
		if (idle_checks == 1)
			watchdog->on_pause(watchdog->arg);
		if (idle_checks < IDLE_CHECKS)
			continue;

		/* A request that has just begun may have skipped its wakeup. */
		watchdog->is_awake = false;
		if (watchdog->begun == ended)
			return;
		watchdog->is_awake = true;
	}
}

static void *run(void *arg)
{
	struct watchdog *watchdog = arg;

	protect_stack();
	while (thread_sleep(&watchdog->thread, -1)) {
		protect_serving();
		monitor_requests(watchdog);
	}
	return NULL;
}

int watchdog_start(struct watchdog *watchdog)
{
	int err;

	lock_init(&watchdog->refusals.lock);
	vmstat_open();
	err = thread_start(&watchdog->probe, "zsram-probe", probe, watchdog);
	if (!err)
		err = thread_start(&watchdog->thread, "zsram-rescue", run,
				   watchdog);
	return err ? err : cgroups_start();
}

void watchdog_stop(struct watchdog *watchdog)
{
	thread_stop(&watchdog->thread);
	thread_stop(&watchdog->probe);
	cgroups_stop();
}

/*
 * Count a refused write. Returns true at the end of a period of `span_ns` in
 * which more than two thirds of all writes were refused.
 */
static bool count_refusal(struct refusals *refusals, uint64_t writes,
			  uint64_t span_ns)
{
	uint64_t now = monotonic_ns();
	bool after_gap = now - refusals->last > LONGEST_GAP_NS, is_stuck;

	refusals->last = now;
	if (!after_gap && (++refusals->count < MIN_REFUSALS ||
			   now - refusals->began < span_ns))
		return false;
	is_stuck = !after_gap &&
		   3 * refusals->count >
			   2 * minus(writes, refusals->writes_before);
	refusals->began = now;
	refusals->count = 0;
	refusals->writes_before = writes;
	return is_stuck;
}

void watchdog_note_refusal(struct watchdog *watchdog, uint64_t writes)
{
	struct refusals *refusals = &watchdog->refusals;
	uint64_t now = monotonic_ns();

	if (watchdog->oom_after == NEVER_KILL)
		return;
	lock(&refusals->lock);
	if (now - refusals->last > LONGEST_GAP_NS)
		ask_probe(watchdog, ASK_AT_FIRST_REFUSAL);
	if (count_refusal(refusals, writes, oom_delay_ns(watchdog))) {
		ask_probe(watchdog, ASK_AFTER_LIVELOCK);
	} else if (now >= refusals->next_question) {
		refusals->next_question = now + CHECK_MS * NS_PER_MS;
		ask_probe(watchdog, ASK_AFTER_REFUSAL);
	}
	unlock(&refusals->lock);
}
