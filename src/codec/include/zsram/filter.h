/* SPDX-License-Identifier: MIT */
/* Reversible rewrites of a block that let a codec find more repeats in it. */
#ifndef ZSRAM_FILTER_H
#define ZSRAM_FILTER_H

#include <stdbool.h>
#include <stddef.h>

/* The values, and what each does, are part of the state file's format. */
enum filter {
	FILTER_NONE,
	FILTER_POINTERS,
	FILTER_FIELDS,
	FILTER_SHORT_POINTERS,
	FILTER_X86,
	FILTER_HIGH_POINTERS, /* for arm64's 48-bit addresses */
	FILTER_HIGH_FIELDS,
	FILTER_ARM64,
	FILTER_COUNT,
};

/*
 * `member` is the block's place in its group. `to` and `from` do not overlap.
 */
void filter_apply(enum filter filter, unsigned int member, void *to,
		  const void *from);
void filter_undo(enum filter filter, unsigned int member, void *to,
		 const void *from);

static inline bool filter_is_for_code(enum filter filter)
{
	return filter == FILTER_X86 || filter == FILTER_ARM64;
}

/*
 * Choose the best filter for `count` blocks, by compressing a sample.
 * `scratch` has GROUP_MAX_BYTES.
 */
enum filter filter_choose(const char *blocks, unsigned int count,
			  char *scratch);

#endif
