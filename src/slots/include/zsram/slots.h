/* SPDX-License-Identifier: MIT */
/*
 * Learning of freed swap slots through BPF. Call these from one thread at a
 * time, unless noted.
 */
#ifndef ZSRAM_SLOTS_H
#define ZSRAM_SLOTS_H

#include <sys/types.h>

#include "zsram/error.h"

struct slots;

/* Can this kernel run the BPF program? If not, only discard frees slots. */
int slots_check_kernel(struct error *error);

/*
 * Load the BPF program, for a device of `count` blocks. It sets a bit in
 * slots_bitmap() for each block of a freed slot. Soon after, a thread calls
 * drop() with the index of that word, and drop() must clear its bits.
 */
int slots_open(uint64_t count, void (*drop)(void *arg, uint64_t word),
	       void *arg, struct slots **slots, struct error *error);
_Atomic uint64_t *slots_bitmap(struct slots *slots);
void slots_close(struct slots *slots);

/* Returns the id of the swap area that is directly on `device`, or 0. */
uint64_t slots_find_area(struct slots *slots, dev_t device);

/*
 * Report this area's freed slots until its swapoff. Any thread may call this.
 */
void slots_watch(struct slots *slots, uint64_t area);

/* Has the BPF program seen this area free a slot? Any thread may ask. */
bool slots_hook_has_run(struct slots *slots, uint64_t area);

#endif
