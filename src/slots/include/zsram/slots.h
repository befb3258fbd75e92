/* SPDX-License-Identifier: MIT */
/* Notice of freed swap slots, from BPF. Call these from one thread at a time.
 */
#ifndef ZSRAM_SLOTS_H
#define ZSRAM_SLOTS_H

#include <sys/types.h>

#include "zsram/error.h"

struct slots;

/* The errors say why this machine has to rely on discard. */
int slots_check_kernel(struct error *error);

/*
 * The kernel sets a bit of slots_bitmap() for each slot that it frees. Soon
 * after, a thread calls drop() with the number of that word, to clear its bits.
 */
int slots_open(uint64_t count, void (*drop)(void *arg, uint64_t word),
	       void *arg, struct slots **slots, struct error *error);
_Atomic uint64_t *slots_bitmap(struct slots *slots);
void slots_close(struct slots *slots);

/* Names the swap area that is directly on `device` now; 0 if there is none. */
uint64_t slots_find_area(struct slots *slots, dev_t device);

/* Drop the blocks that this area frees, as long as it lasts. Any thread. */
void slots_watch(struct slots *slots, uint64_t area);

/* Has the kernel told of a slot that this area freed? Any thread. */
bool slots_has_heard(struct slots *slots, uint64_t area);

#endif
