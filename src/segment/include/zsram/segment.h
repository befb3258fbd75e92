/* SPDX-License-Identifier: MIT */
/*
 * A segment is System V shared memory that outlives every process. Only the
 * user who made it can attach it, and every process attaches it at the same
 * address, so it may hold pointers. It takes RAM only where it is touched.
 *
 * A segment is named by an id, which is never 0. The id is chosen before the
 * segment is made, so it can be put in a file first, and then no crash leaves
 * memory that nobody can find. Processes that share a segment must share an IPC
 * namespace. A child does not inherit an attachment.
 */
#ifndef ZSRAM_SEGMENT_H
#define ZSRAM_SEGMENT_H

#include "zsram/error.h"

/* A segment's address and its usable size are multiples of this. */
#define SEGMENT_ALIGNMENT (16 * MIB)

/* The start of every segment. This struct is the same in all versions. */
struct segment_label {
	uint64_t address;
	uint64_t layout; /* the version of all that follows */
	uint64_t check;	 /* of the id and the above */
};

/* An attached segment. */
struct segment {
	int shmid;
	struct segment_label *start;
	size_t bytes;
};

struct segment_status {
	uint64_t layout;
	unsigned int attached; /* mappings of it, in all processes */
	bool is_locked;	       /* it cannot be swapped out */
};

/* Choose an id that no segment has. Returns 0 or -errno. */
int segment_new_id(uint64_t *id, struct error *error);

/*
 * Look at a segment without disturbing its users. Returns 0, -ENOENT if there
 * is none, -EACCES if it is another user's, or -EBADMSG if its label is damaged
 * or was never written.
 */
int segment_inspect(uint64_t id, struct segment_status *status,
		    struct error *error);

/*
 * Remove a segment, however damaged. Its memory is freed when the last process
 * detaches or ends. Returns 0, also if there is no such segment, or -errno.
 */
int segment_remove(uint64_t id, struct error *error);

/*
 * Make and attach a zeroed segment of `wanted` bytes, or of `needed` bytes if
 * the system's limits refuse that. It is locked if the process has the right.
 */
int segment_create(uint64_t id, uint64_t layout, size_t wanted, size_t needed,
		   struct segment *segment, struct error *error);

/* Fails as segment_inspect() does, or with -EPROTO for another layout. */
int segment_attach(uint64_t id, uint64_t layout, struct segment *segment,
		   struct error *error);
void segment_detach(struct segment *segment);

/*
 * Keep the segment out of swap, even while no process has it attached. Needs
 * CAP_IPC_LOCK, or an unlimited RLIMIT_MEMLOCK. Returns 0 or -errno.
 */
int segment_lock(const struct segment *segment);

/*
 * Does any other process have the segment attached? The kernel counts mappings,
 * so the caller must not have split its own, as mlock() of a part does.
 */
bool segment_is_shared(const struct segment *segment);

#endif
