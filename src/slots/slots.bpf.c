// SPDX-License-Identifier: MIT
/*
 * Runs in the kernel. Marks the slots that one swap area frees, at the point
 * where zram is told of them: before the kernel can hand them out again.
 *
 * That point is swap_range_free(), which is often inlined. So the programs
 * attach to functions that only it calls, and kernels.c chooses which.
 */
#include <linux/bpf.h>

#include <bpf/bpf_core_read.h>
#include <bpf/bpf_helpers.h>
#include <bpf/bpf_tracing.h>

#include "slots.bpf.h"

#define FILE_TYPE 0170000
#define BLOCK_DEVICE 0060000

/*
 * A bound for the verifier. The kernel frees at most a cluster at once, and
 * slots beyond the bound would merely stay stored.
 */
#define MAX_WORDS 128

/* A swp_entry_t has the type in 5 bits, under one that the XArray keeps. */
#define ENTRY_TYPE_SHIFT (8 * sizeof(long) - 1 - 5)

/* Tracing is open only to programs that may be used under the GPL. */
char licence[] SEC("license") = "Dual MIT/GPL";

/* The fields that we read. libbpf finds their places in the running kernel. */
struct inode {
	unsigned short i_mode;
	__u32 i_rdev;
} __attribute__((preserve_access_index));

struct file {
	struct inode *f_inode;
} __attribute__((preserve_access_index));

struct swap_info_struct {
	signed char type;
	struct file *swap_file;
} __attribute__((preserve_access_index));

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__type(key, __u32);
	__type(value, __u64);
} marks SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
} wakeups SEC(".maps");

/* A slot is a system page. The marks are for its blocks, of 4 KiB. */
const volatile __u64 slot_count, blocks_per_slot;
const volatile __u32 level_start[MARK_LEVELS];

struct swap_area areas[SWAP_TYPES];
__u64 watched;	      /* an area_id(), or 0 */
__u64 heard;	      /* the last `watched` that freed a slot */
__u64 wakeup_pending; /* the sweeper has been woken, and has not begun yet */

/*
 * Set the lowest level first, so that a summary bit implies the bits below. On
 * arm64 an atomic is ordered only if it returns the old value, and clang asks
 * for that only if the value is used.
 */
static __always_inline void mark(__u64 word, __u64 bits)
{
	for (int level = 0; level < MARK_LEVELS; level++) {
		__u32 key = level_start[level] + word;
		__u64 *place = bpf_map_lookup_elem(&marks, &key);

		if (place) {
			__u64 old = __sync_fetch_and_or(place, bits);

			barrier_var(old);
		}
		bits = 1ULL << word % 64;
		word /= 64;
	}
}

static __always_inline int mark_range(__u64 type, __u64 first, __u64 last)
{
	__u64 index = type & (SWAP_TYPES - 1), record = 0;
	__u64 area = area_id(index, areas[index].generation);

	/* Slot 0 is the header, which is never free. */
	if (index != type || watched != area || !first || first > last ||
	    last >= slot_count)
		return 0;

	if (heard != area)
		heard = area;
	first *= blocks_per_slot;
	last = (last + 1) * blocks_per_slot - 1;
	for (__u64 i = 0; i < MAX_WORDS; i++) {
		__u64 word = first / 64 + i, bits = ~0ULL;

		if (word > last / 64)
			break;
		if (!i)
			bits <<= first % 64;
		if (word == last / 64)
			bits &= ~0ULL >> (63 - last % 64);
		mark(word, bits);
	}
	if (!__sync_lock_test_and_set(&wakeup_pending, 1) &&
	    bpf_ringbuf_output(&wakeups, &record, sizeof(record),
			       BPF_RB_FORCE_WAKEUP))
		wakeup_pending = 0;
	return 0;
}

SEC("fentry")
int BPF_PROG(range_freed, int type, unsigned long first, unsigned long last)
{
	return mark_range(type, first, last);
}

SEC("fentry")
int BPF_PROG(entry_freed, unsigned long entry)
{
	__u64 slot = entry & ((1ULL << ENTRY_TYPE_SHIFT) - 1);

	return mark_range(entry >> ENTRY_TYPE_SHIFT, slot, slot);
}

/* Before the new area can free a slot. */
SEC("fentry")
int BPF_PROG(area_begins, unsigned int type)
{
	struct swap_area *area = &areas[type & (SWAP_TYPES - 1)];

	area->begun_generation = __sync_add_and_fetch(&area->generation, 1);
	return 0;
}

SEC("fentry")
int BPF_PROG(area_ends, unsigned int type)
{
	__sync_fetch_and_add(&areas[type & (SWAP_TYPES - 1)].generation, 1);
	return 0;
}

/* Runs for each line of /proc/swaps, and records that swap type's device. */
SEC("fentry")
int BPF_PROG(area_shown, void *listing, struct swap_info_struct *info)
{
	struct inode *inode = BPF_CORE_READ(info, swap_file, f_inode);
	struct swap_area *area;
	__u64 generation;

	if (!inode) /* the header line */
		return 0;
	area = &areas[BPF_CORE_READ(info, type) & (SWAP_TYPES - 1)];
	generation = area->generation;
	area->device =
		(BPF_CORE_READ(inode, i_mode) & FILE_TYPE) == BLOCK_DEVICE ?
			BPF_CORE_READ(inode, i_rdev) :
			0;
	__sync_lock_test_and_set(&area->seen_generation, generation + 1);
	return 0;
}
