/* SPDX-License-Identifier: MIT */
/*
 * Tiering decides when and how a store's blocks move: from hot to cold to
 * deep, and from RAM to the backing store. It is also what makes room for a
 * writer.
 */
#ifndef ZSRAM_TIERING_H
#define ZSRAM_TIERING_H

#include "zsram/progress.h"
#include "zsram/store.h"

#define NEVER UINT64_MAX

struct tiering;

/* The settings that may change while a device runs. Times are seconds. */
struct tuning {
	struct codec_choice algorithm, cold_algorithm, deep_algorithm;
	uint64_t mem_limit;
	uint64_t cold_after, cold_group, deep_after;
	uint64_t writeback_after, writeback_limit;
	uint64_t max_stall;
};

struct tiering_config {
	struct tuning tuning;
	bool dedup;

	/* About the machine. Each may be zero. */
	uint64_t ram;
	unsigned int cpus;
	bool (*memory_is_short)(void);
	uint64_t (*memory_on_lists)(void); /* the most that swap could free */
	void (*set_urgency)(bool urgent);  /* of the calling thread */
};

/* Sets the store's hooks and tunes it. Destroy the tiering before the store. */
int tiering_create(struct store *store, const struct tiering_config *config,
		   struct tiering **tiering, struct error *error);
void tiering_destroy(struct tiering *tiering);

/*
 * Start and stop the background thread. Without it nothing moves by age, and a
 * caller that needs room makes it on its own thread.
 */
int tiering_start(struct tiering *tiering);
void tiering_stop(struct tiering *tiering);

void tiering_tune(struct tiering *tiering, const struct tuning *tuning);

/* What the device is used for. With no role, it is a plain block device. */
enum role {
	ROLE_SWAP = 1 << 0,	   /* the store and the passes stay resident */
	ROLE_FILE_SYSTEM = 1 << 1, /* some of mem-limit is kept for metadata */
};

/* A device keeps each role that it is given. Either one throttles writes. */
void tiering_add_role(struct tiering *tiering, enum role role);

/*
 * The kernel has next to nothing left to swap out, so the pool is as large as
 * it can get. This starts reclaim, and does not wait for it. Returns whether
 * there is enough to pack that a kill may yet be avoided.
 */
bool tiering_note_exhaustion(struct tiering *tiering);

/*
 * Bytes of incompressible data that are sure to be accepted, within mem-limit
 * and the `machine_room` bytes that the machine can spare. In ROLE_FILE_SYSTEM,
 * reclaim works to keep the latest answer true.
 */
uint64_t tiering_room(struct tiering *tiering, uint64_t machine_room);

/* How long writers have waited for room, and why one last got none. */
uint64_t tiering_stall_ns(const struct tiering *tiering);
enum shortage tiering_last_shortage(const struct tiering *tiering);

/* Commands. They run on the caller's thread, and give way to writers. */
enum block_choice {
	CHOOSE_ALL = 0,
	CHOOSE_IDLE = 1,
	CHOOSE_HUGE = 2,
	CHOOSE_INCOMPRESSIBLE = 4,
	CHOOSE_DEEP = 8, /* to recompress: all, and then with deep-algorithm */
};

/* Blocks unused for `seconds` are idle until they are next used. */
void tiering_mark_idle(struct tiering *tiering, uint64_t seconds);
int tiering_recompress(struct tiering *tiering, unsigned int choice,
		       uint64_t max_blocks, const struct progress *progress,
		       struct error *error);
int tiering_writeback(struct tiering *tiering, unsigned int choice,
		      const struct progress *progress, struct error *error);

/* store_reset(), with no pass in progress. */
void tiering_reset(struct tiering *tiering);

/* How many hot objects of each size the data would make under some codecs. */
struct survey {
	struct codec_choice codec; /* set by the caller */
	uint64_t objects[ZS_SIZES];
	uint64_t ns_per_block;
};
int survey_store(struct store *store, struct survey *surveys, size_t count,
		 const struct progress *progress, struct error *error);

#endif
