/* SPDX-License-Identifier: MIT */
/* How much memory the machine has left, and whether the pool may grow. */
#ifndef ZSRAM_MEMORY_H
#define ZSRAM_MEMORY_H

#include "zsram/pages.h"
#include "zsram/util.h"

void memory_init(void);
void memory_follow_cgroup(void); /* call after moving to another cgroup */
uint64_t memory_total(void);	 /* the machine's RAM, or our cgroup's limit */
bool memory_is_short(void);
struct page_guard memory_guard(void);
uint64_t memory_resident(void);

/* Bytes by which writes could grow the pool now. */
uint64_t memory_room(void);

/*
 * Bytes that are free, or on the kernel's reclaim lists and protected by no
 * cgroup. The pool cannot grow by more, and by less if pages are pinned.
 */
uint64_t memory_on_lists(void);

/*
 * While set, this thread may take the memory that is kept for reclaim. It is
 * for a file system's metadata.
 */
void memory_act_as_reclaim(bool may);

/* Take ballast and set sysctls. That affects the machine, so call at swapon. */
void memory_expect_swap(void);

#endif
