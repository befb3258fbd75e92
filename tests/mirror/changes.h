/* SPDX-License-Identifier: MIT */
#ifndef TESTS_CHANGES_H
#define TESTS_CHANGES_H

#include "zsram/util.h"

/* The same seed makes the same changes. Few names are used, so they collide. */
void populate_tree(const char *root, uint64_t *seed);
void change_tree(const char *root, uint64_t *seed, int count);

#endif
