/* SPDX-License-Identifier: MIT */
#ifndef MEMORY_CGROUPS_H
#define MEMORY_CGROUPS_H

#include "zsram/util.h"

int cgroups_start(void);
void cgroups_stop(void);

/*
 * Bytes that cgroups keep from reclaim, when last seen. Never blocks. If the
 * figure is old, a later call gets a new one.
 */
uint64_t cgroups_protected(void);

/* The same now, for the group `name` below the directory `parent`. */
uint64_t cgroups_protected_in(int parent, const char *name, int depth);

#endif
