/* SPDX-License-Identifier: MIT */
#ifndef MEMORY_ZONES_H
#define MEMORY_ZONES_H

#include "zsram/util.h"

void zones_open(void);
void zones_forbid_boost(void);

/* Bytes that the zones keep back. Reclaim leaves about as much cache alone. */
uint64_t zones_watermarks(void);

/*
 * Bytes that a real-time task can take without entering reclaim, leaving each
 * zone `sixteenths` of its lowest watermark. May stop counting at `enough`.
 */
uint64_t zones_room(unsigned int sixteenths, uint64_t enough);

#endif
