/* SPDX-License-Identifier: MIT */
/* A plain array beside a range of the store. Any difference aborts. */
#ifndef TESTS_MODEL_H
#define TESTS_MODEL_H

#include <stdio.h>
#include <stdlib.h>

#include "blocks.h"
#include "rig.h"

#define MODEL_LONGEST (20 * BLOCK_BYTES)

#define require(condition)                                                     \
	((condition) ? (void)0 :                                               \
		       (fprintf(stderr, "%s:%d: %s\n", __FILE__, __LINE__,     \
				#condition),                                   \
			abort()))

/* A write or a trim that has begun. Its size is 0 once `bytes` has it. */
struct change {
	_Atomic uint64_t size;
	uint64_t offset;
	char data[MODEL_LONGEST];
};

struct model {
	struct session *session;
	uint64_t start, size; /* of its range, at any alignment */
	uint64_t seed;
	bool may_fail; /* for want of memory, or of the backing store */
	uint64_t failures;
	char *bytes;
	struct change *pending; /* for a process that may be killed, or NULL */
};

void model_open(struct model *model, struct store *store);
void model_close(struct model *model);

/* Offsets are within the range. With no `data`, it trims. */
void model_change(struct model *model, const char *data, uint64_t size,
		  uint64_t offset);
void model_read(struct model *model, uint64_t size, uint64_t offset);
void model_verify(struct model *model);

/* After a change has failed, each block is wholly old or new; learn which. */
void model_learn_outcome(struct model *model, const char *data, uint64_t size,
			 uint64_t offset);

/* Learn the outcome of the change that was pending at a death. */
void model_settle(struct model *model);

/* One request, chosen by the seed. */
void model_step(struct model *model);

/* Aborts if an invariant is broken. */
void require_sound(struct store *store);

#endif
