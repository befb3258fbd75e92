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

#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "zsram/file.h"
#include "zsram/protect.h"
#include "zsram/service.h"
#include "zsram/thread.h"

#define MAX_DEPTH 16

/* Walks are a second apart, or so many times as long as one takes. */
#define PAUSE_FACTOR 100

static struct {
	struct thread thread;
	_Atomic uint64_t bytes, next_walk;
} protected;

/* "max" reads as UINT64_MAX. */
static uint64_t read_value(int group, const char *name, uint64_t if_missing)
{
	int fd = openat(group, name, O_RDONLY | O_CLOEXEC);
	char text[32] = "";

	if (fd < 0)
		return if_missing;
	read_at(fd, text, sizeof(text) - 1, 0);
	close(fd);
	return *text == 'm' ? UINT64_MAX : strtoull(text, NULL, 10);
}

/* By the group's own settings, which cover its descendants. */
static uint64_t protected_by(int group)
{
	uint64_t least = read_value(group, "memory.min", 0), anon, file;
	uint64_t swap_room = read_value(group, "memory.swap.max", UINT64_MAX);
	char text[4096] = "";
	int fd;

	if (!least && swap_room == UINT64_MAX)
		return 0;
	swap_room =
		minus(swap_room, read_value(group, "memory.swap.current", 0));
	fd = openat(group, "memory.stat", O_RDONLY | O_CLOEXEC);
	if (fd < 0)
		return 0;
	read_at(fd, text, sizeof(text) - 1, 0);
	close(fd);
	anon = number_after(text, "active_anon ") +
	       number_after(text, "inactive_anon ");
	file = number_after(text, "active_file ") +
	       number_after(text, "inactive_file ");
	return MAX(MIN(least, anon + file), minus(anon, swap_room));
}

static bool is_child(const struct dirent64 *entry)
{
	return entry->d_type == DT_DIR && strcmp(entry->d_name, ".") != 0 &&
	       strcmp(entry->d_name, "..") != 0;
}

/* It calls no malloc(), which could fault with the address space locked. */
uint64_t cgroups_protected_in(int parent, const char *name, int depth)
{
	int group = openat(parent, name, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	_Alignas(struct dirent64) char entries[1024];
	const struct dirent64 *entry;
	uint64_t own, in_children = 0;
	ssize_t size;

	if (group < 0)
		return 0;
	while (depth < MAX_DEPTH &&
	       (size = getdents64(group, entries, sizeof(entries))) > 0) {
		for (ssize_t at = 0; at < size; at += entry->d_reclen) {
			entry = (const void *)(entries + at);
			if (is_child(entry))
				in_children += cgroups_protected_in(
					group, entry->d_name, depth + 1);
		}
	}
	own = protected_by(group);
	close(group);
	return MAX(own, in_children);
}

static void *run(void *unused)
{
	protect_stack();
	do {
		uint64_t began = monotonic_ns();

		protect_background(false);
		protected.bytes = cgroups_protected_in(AT_FDCWD, CGROUPS, 0);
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
