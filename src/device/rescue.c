// SPDX-License-Identifier: MIT
/*
 * The pool stops growing well above the point where the kernel refuses us
 * memory, but no margin is safe. One allocation can move megabytes to a CPU's
 * private list, and a sysctl can lift the marks at any time. A serving thread
 * then waits for reclaim, and reclaim for that thread.
 *
 * So a watchdog thread, which allocates nothing, runs while there are requests.
 * If none completes and there is no free memory, it drops ballast, piece by
 * piece. If that is not enough within oom-after, it calls the OOM killer.
 */
#include "internal.h"

#define CHECK_MS 50

/*
 * nbdkit sends a reply after the request has ended here. The kernel can put it
 * to sleep in that for a second, even if memory comes free, and by then there
 * may be none again. So the watch ends only after this many calm checks, each
 * of which takes twice CHECK_MS.
 */
#define CALM_CHECKS 25

void rescue_note_begin(struct rescue *rescue)
{
	rescue->begun++;
	if (unlikely(!rescue->awake) && !atomic_exchange(&rescue->awake, true))
		thread_wake(&rescue->thread);
}

void rescue_note_end(struct rescue *rescue)
{
	rescue->ended++;
}

static void *probe(void *arg)
{
	struct rescue *rescue = arg;

	protect_stack();
	while (thread_sleep(&rescue->probe, -1)) {
		protect_serving();
		rescue->exhausted = memory_is_exhausted();
	}
	return NULL;
}

/*
 * Reading the free memory from /proc can itself block on memory. So the probe
 * thread reads it, and no answer within CHECK_MS counts as exhausted.
 */
static bool is_exhausted(struct rescue *rescue)
{
	rescue->exhausted = true;
	thread_wake(&rescue->probe);
	sleep_ms(CHECK_MS);
	return rescue->exhausted;
}

/* Drop ballast, or call the OOM killer at `kill_at`. Returns the new time. */
static uint64_t free_memory(struct device *device, uint64_t kill_at)
{
	uint64_t seconds = device->settings.oom_after, now = monotonic_ns();

	if (memory_drop_ballast())
		device->rescue.drops++;
	else if (now < kill_at)
		return kill_at;
	else if (kill_at && memory_call_oom_killer())
		log_warning(
			"the server can get no memory to swap with, so the kernel's OOM killer is called");
	return seconds == NEVER ? UINT64_MAX :
				  now + MAX(seconds, 1) * NS_PER_SECOND;
}

/* Returns once no request is in progress, and none has been for a while. */
static void monitor_requests(struct device *device)
{
	struct rescue *rescue = &device->rescue;
	uint64_t ended = rescue->ended, kill_at = 0;
	unsigned int calm = 0;

	while (thread_sleep(&rescue->thread, CHECK_MS)) {
		bool is_stuck = rescue->ended == ended &&
				device->swap.in_use != NO &&
				is_exhausted(rescue);
		uint64_t before = ended;

		ended = rescue->ended;
		kill_at = is_stuck && ended == before ?
				  free_memory(device, kill_at) :
				  0;
		calm++;
		if (is_stuck || ended != before || rescue->begun != ended)
			calm = 0;
		if (calm == 1 && device->swap.hook_is_unheard)
			thread_wake(&device->swap.watcher);
		if (calm < CALM_CHECKS)
			continue;

		/* A request that has just begun may have skipped its wakeup. */
		rescue->awake = false;
		if (rescue->begun == ended)
			return;
		rescue->awake = true;
	}
}

static void *run(void *arg)
{
	struct device *device = arg;

	protect_stack();
	while (thread_sleep(&device->rescue.thread, -1)) {
		protect_serving();
		monitor_requests(device);
	}
	return NULL;
}

int rescue_start(struct device *device)
{
	struct rescue *rescue = &device->rescue;
	int err = thread_start(&rescue->probe, "zsram-probe", probe, rescue);

	return err ? err :
		     thread_start(&rescue->thread, "zsram-rescue", run, device);
}

void rescue_stop(struct device *device)
{
	thread_stop(&device->rescue.thread);
	thread_stop(&device->rescue.probe);
}
