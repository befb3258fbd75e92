/* SPDX-License-Identifier: MIT */
/* An entry says where one block's data is. Leaves of the index hold them. */
#ifndef ZSRAM_ENTRY_H
#define ZSRAM_ENTRY_H

#include "zsram/store.h"

/*
 * A stamp is a time in seconds since the store was made; 28 bits last 8 years.
 */
#define STAMP_BITS 28
#define STAMP_MAX (((uint32_t)1 << STAMP_BITS) - 1)
#define STAMP_NONE UINT32_MAX

enum entry_kind {
	ENTRY_EMPTY,
	ENTRY_LOST, /* unreadable to a save or a recovery; reads give -EIO */
	ENTRY_SAME, /* one repeated word */
	ENTRY_HOT,  /* an object of its own */
	ENTRY_COLD, /* a member of a group, in the pool or written back */
};

struct entry {
	union {
		uint64_t word;
		struct {
			uint64_t handle : ADDRESS_BITS;
			uint64_t size : 13;
			uint64_t codec : 2;
			uint64_t no_gain : 1; /* a pass could not shrink it */
		} hot;
		struct {
			uint64_t group : ADDRESS_BITS;
			uint64_t member : 4;
			uint64_t reads : 2; /* recent reads, for promotion */
		} cold;
	};
	uint32_t kind : 3;
	uint32_t copied : 1; /* a pass has a copy; any change clears this */
	uint32_t stamp : STAMP_BITS; /* the last use */
} __attribute__((packed, aligned(4)));

#define LEAF_BLOCKS 340
#define NO_LEAF UINT64_MAX

/* The cheapest pass that could shrink an entry's data. */
enum effort {
	EFFORT_FAST, /* the entry is hot */
	EFFORT_COLD, /* its group's codec is weaker than cold-algorithm */
	EFFORT_DEEP, /* its group's codec is weaker than deep-algorithm */
	EFFORTS,
};

/*
 * The hints let a pass skip a leaf. They are conservative: a change to an entry
 * can only loosen them, and only a pass that scans the whole leaf tightens
 * them.
 */
struct leaf {
	uint32_t oldest[EFFORTS]; /* hint: the oldest stamp for each effort */
	uint16_t used;		  /* entries that are not empty */
	bool uses_pool; /* hint: false if no entry's data is in the pool */
	uint8_t seal;	/* see leaf_seal() */
	struct entry entries[LEAF_BLOCKS];
};

_Static_assert(sizeof(struct leaf) <= PAGE_BYTES, "a leaf is a page");

static inline void leaf_set_oldest(struct leaf *leaf, uint32_t stamp)
{
	for (size_t effort = 0; effort < EFFORTS; effort++)
		leaf->oldest[effort] = stamp;
}

static inline bool entry_is_compressed(const struct entry *entry)
{
	return entry->kind == ENTRY_HOT || entry->kind == ENTRY_COLD;
}

static inline struct group *entry_group(const struct entry *entry)
{
	return (struct group *)(uintptr_t)entry->cold.group;
}

static inline struct entry cold_entry(struct group *group, unsigned int member)
{
	return (struct entry){
		.cold = { .group = (uintptr_t)group, .member = member },
		.kind = ENTRY_COLD,
	};
}

/* Make a hot entry from compressed bytes. Returns 0, -ENOSPC or -ENOMEM. */
int entry_from_object(struct store *store, enum codec codec, const void *bytes,
		      size_t size, uint64_t max_pages, struct entry *entry);

/*
 * Free the data of an entry that has left the index. Prefer to call it with no
 * lock held.
 */
void entry_release(struct store *store, struct entry entry);

/* The current stamp. */
uint32_t store_now(const struct store *store);

/* Advance the clock by a second, so that all later uses have a newer stamp. */
void store_skip_second(struct store *store);

#endif
