/* SPDX-License-Identifier: MIT */
/* What the memory controller of cgroup v2 says about each group. */
#ifndef ZSRAM_MEMCG_H
#define ZSRAM_MEMCG_H

#include <limits.h>

#include "zsram/error.h"

#define MEMCG_MAX_DEPTH 16

/* These three take a group's open directory, and call no malloc(). */

/* The number in one of its files. "max" reads as UINT64_MAX. */
uint64_t memcg_value(int group, const char *file, uint64_t if_missing);

/* Sizes are in bytes, and include the group's descendants. */
struct memcg_usage {
	uint64_t anon, file; /* on the kernel's reclaim lists, so not locked */
	uint64_t resident;   /* all that is charged to it */
	uint64_t swapped;    /* in swap, and no longer in RAM */
	uint64_t swap_ins;   /* pages, so far */
	uint64_t stall_ns;   /* that some task has waited for memory, so far */
};

/* False if the group has no memory controller. */
bool memcg_read_usage(int group, struct memcg_usage *usage);

void memcg_each_child(int group,
		      void (*visit)(int child, const char *name, void *arg),
		      void *arg);

/*
 * A group with the memory controller, below which no group has it. Under
 * systemd those are the services and scopes. The root's path is "/".
 */
struct memcg {
	uint64_t id; /* a new group with the same path has another */
	char *path;
	struct memcg_usage usage;
};

struct memcg_list {
	struct memcg *groups; /* by rising id */
	size_t count;
};

/* Fails, and says what the machine lacks, if there is no such group. */
int memcg_list(const char *root, struct memcg_list *list, struct error *error);
void memcg_list_free(struct memcg_list *list);
const struct memcg *memcg_find(const struct memcg_list *list, uint64_t id);

/*
 * How much may be swapped out of the group, by memory.low, memory.min and
 * memory.swap.max of itself and of its ancestors.
 */
uint64_t memcg_allowance(const char *root, const char *path);

#endif
