/* SPDX-License-Identifier: MIT */
/* What the BPF program and the plugin share. */
#ifndef SLOTS_BPF_H
#define SLOTS_BPF_H

#include <linux/types.h>

/* The kernel has at most 32 swap areas at a time, and reuses their numbers. */
#define SWAP_TYPES 32

/*
 * The bitmap has a bit for each block, and two summary levels, each with a bit
 * for each word of the level below.
 */
#define MARK_LEVELS 3

struct swap_area {
	__u64 generation; /* goes up at each swapon and swapoff of this type */
	__u64 begun_generation; /* the last one that a swapon began */
	__u64 seen_generation;	/* 1 + the one in which `device` was read */
	__u64 device; /* as the kernel encodes it; 0 for a swap file */
};

/* An id that is unique to one swapon of one type. Never 0. */
static inline __u64 area_id(__u64 type, __u64 generation)
{
	return (generation + 1) * SWAP_TYPES + type;
}

#endif
