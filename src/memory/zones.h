/* SPDX-License-Identifier: MIT */
#ifndef MEMORY_ZONES_H
#define MEMORY_ZONES_H

#include "zsram/util.h"

void zones_open(void);
void zones_forbid_boost(void);

/*
 * The sum of the zones' min watermarks and lowmem reserves, in bytes. The
 * kernel leaves about as much page cache unreclaimed.
 */
uint64_t zones_watermarks(void);
bool zones_are_near_watermarks(void); /* in free memory; a quick look */

/*
 * Bytes that a real-time task can take without entering reclaim, leaving each
 * zone `sixteenths` of its lowest watermark. It may say less, unless that
 * changes whether there is `enough`.
 */
uint64_t zones_room(unsigned int sixteenths, uint64_t enough);

#endif
