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

/* The same now, for the tree at `root`. */
uint64_t cgroups_protected_in(const char *root);

#endif
