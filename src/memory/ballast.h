/* SPDX-License-Identifier: MIT */
#ifndef MEMORY_BALLAST_H
#define MEMORY_BALLAST_H

#include "zsram/util.h"

/*
 * Map about `bytes` of ballast, none resident yet, unless some was inherited.
 * Returns 0 or -errno.
 */
int ballast_open(uint64_t bytes);

/*
 * Allocate the missing pieces, out of `room` bytes of free memory.
 * Returns the room that is left for others: none until the ballast is whole.
 */
uint64_t ballast_take(uint64_t room);

uint64_t ballast_missing(void); /* in bytes */

/* Give the kernel one piece. Waits for no memory. False if none is left. */
bool ballast_drop(void);

#endif
