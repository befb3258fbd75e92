/* SPDX-License-Identifier: MIT */
/*
 * Running a function in a child process, and killing it at a chosen
 * instruction.
 *
 * A timer would seldom hit a window of two instructions. So the child can also
 * be stopped at a landmark, a function that is called just before the store
 * changes something, and be stepped from there by ptrace.
 */
#ifndef TESTS_DEATH_H
#define TESTS_DEATH_H

#include "zsram/util.h"

/* tests/meson.build has the linker wrap each of these. */
/* clang-format off */
#define LANDMARKS(X) \
	X(backing_commit) X(backing_write) X(chunks_vacate) X(group_ref) \
	X(group_unref) X(index_set_leaf) X(pages_alloc) X(pages_claim) \
	X(pages_discard) X(pages_free) X(pages_owner) X(slab_alloc) X(slab_free) \
	X(slot_release) X(slot_take) X(tally_entry) X(zs_claim) X(zs_free)

enum landmark {
#define ENUMERATE(name) AFTER_##name,
	LANDMARKS(ENUMERATE)
#undef ENUMERATE
	LANDMARK_COUNT,
};
/* clang-format on */

/* For the child: be stepped once `landmark` has returned `times` times. */
void die_after_landmark(enum landmark landmark, uint64_t times);

/*
 * The same, from the next lock that the thread takes. On ppc64 a step cancels
 * the reservation of an atomic instruction, so steps cannot take a lock.
 */
void die_in_lock_after_landmark(enum landmark landmark, uint64_t times);
void die_after_ns(uint64_t ns);

struct stepping {
	uint64_t steps; /* the most instructions to run */
	/* If set, it is asked after each instruction. */
	bool (*is_enough)(void);
};

enum ending {
	ENDING_RETURNED,
	ENDING_TIMED,
	ENDING_STEPPED,
};

/* Aborts if the child ends in any other way. */
enum ending run_until_death(void (*life)(void), struct stepping stepping);

/* Zeroed memory that parent and child share. */
void *map_shared(size_t bytes);

#endif
