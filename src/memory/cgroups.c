// SPDX-License-Identifier: MIT
/*
 * How much of the kernel's reclaim lists cgroups keep in RAM, by memory.min or
 * memory.swap.max. The kernel's reclaim shows that too (vmstat.c), but only in
 * its last megabyte, which a program can use up at a stroke.
 *
 * Opening files needs memory and the kernel's locks, so the tree is walked by a
 * thread that nobody waits for.
 */
#include "cgroups.h"

#include <fcntl.h>
#include <unistd.h>

#include "zsram/memcg.h"
#include "zsram/protect.h"
#include "zsram/service.h"
#include "zsram/thread.h"

/* Walks are a second apart, or so many times as long as one takes. */
#define PAUSE_FACTOR 100

static struct {
	struct thread thread;
	_Atomic uint64_t bytes, next_walk;
} protected;

/* By the group's own settings, which cover its descendants. */
static uint64_t protected_by(int group)
{
	uint64_t least = memcg_value(group, "memory.min", 0);
	uint64_t swap_room = memcg_value(group, "memory.swap.max", UINT64_MAX);
	struct memcg_usage usage;

	if (!least && swap_room == UINT64_MAX)
		return 0;
	swap_room =
		minus(swap_room, memcg_value(group, "memory.swap.current", 0));
	memcg_read_usage(group, &usage);
	return MAX(MIN(least, usage.anon + usage.file),
		   minus(usage.anon, swap_room));
}

struct sum {
	uint64_t bytes;
	int depth;
};

static void add_protected(int group, const char *name, void *arg)
{
	struct sum *sum = arg, children = { 0, sum->depth + 1 };
	uint64_t own = protected_by(group);

	if (sum->depth < MEMCG_MAX_DEPTH)
		memcg_each_child(group, add_protected, &children);
	sum->bytes += MAX(own, children.bytes);
}

/* It calls no malloc(), which could fault with the address space locked. */
uint64_t cgroups_protected_in(const char *root)
{
	int group = open(root, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	struct sum sum = { 0 };

	if (group < 0)
		return 0;
	add_protected(group, "", &sum);
	close(group);
	return sum.bytes;
}

static void *run(void *unused)
{
	protect_stack();
	do {
		uint64_t began = monotonic_ns();

		protect_background(false);
		protected.bytes = cgroups_protected_in(CGROUPS);
		protected.next_walk =
			began + MAX(NS_PER_SECOND,
				    (monotonic_ns() - began) * PAUSE_FACTOR);
	} while (thread_sleep(&protected.thread, -1));
	return NULL;
}

int cgroups_start(void)
{
	return thread_start(&protected.thread, "zsram-cgroups", run, NULL);
}

void cgroups_stop(void)
{
	thread_stop(&protected.thread);
}

uint64_t cgroups_protected(void)
{
	if (protected.thread.running && monotonic_ns() >= protected.next_walk)
		thread_wake(&protected.thread);
	return protected.bytes;
}
