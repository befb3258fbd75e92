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

/* The BPF program runs for as long as any process has these descriptors. */
#define SLOTS_FDS 7

struct slots_config {
	uint64_t blocks;
	void (*drop)(void *arg, uint64_t word);
	void *arg;
	/* From slots_descriptors() for as many blocks, or NULL. */
	const int *inherited;
};

/*
 * Load the BPF program, or take over one that runs. It sets a bit in
 * slots_bitmap() for each block of a freed slot. After slots_start(), a thread
 * soon calls drop() with the index of that word, and drop() must clear its
 * bits.
 */
int slots_open(const struct slots_config *config, struct slots **slots,
	       struct error *error);
int slots_start(struct slots *slots);
_Atomic uint64_t *slots_bitmap(struct slots *slots);
const int *slots_descriptors(const struct slots *slots);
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
