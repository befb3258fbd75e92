/* SPDX-License-Identifier: MIT */
/* A rig whose store is in a segment. */
#ifndef TESTS_LASTING_H
#define TESTS_LASTING_H

#include <signal.h>

#include "model.h"
#include "zsram/recover.h"

static uint64_t newest_segment;
static struct sigaction next_on_abort;

static inline void remove_newest_segment(void)
{
	struct error unused;

	segment_remove(newest_segment, &unused);
}

static inline void remove_segment_and_abort(int number)
{
	remove_newest_segment();
	sigaction(number, &next_on_abort, NULL);
	raise(number);
}

/* A segment would outlive a test that fails, so this removes the one before. */
static inline uint64_t new_segment_id(void)
{
	struct sigaction on_abort = { .sa_handler = remove_segment_and_abort };
	struct error error;

	if (newest_segment)
		remove_newest_segment();
	else
		require(!atexit(remove_newest_segment) &&
			!sigaction(SIGABRT, &on_abort, &next_on_abort));
	require(!segment_new_id(&newest_segment, &error));
	return newest_segment;
}

static inline int rig_prepare(const struct rig_config *config,
			      struct store **store, struct tiering **tiering,
			      struct error *error)
{
	return rig_begin(store_prepare, config, store, tiering, error);
}

static inline void rig_detach(struct store *store, struct tiering *tiering)
{
	tiering_destroy(tiering);
	store_detach(store);
}

/* The RAM that a segment takes, by the kernel's count. */
static inline uint64_t segment_rss(uint64_t id)
{
	enum {
		RSS_COLUMN = 14
	};
	FILE *table = fopen("/proc/sysvipc/shm", "re");
	uint64_t value = UINT64_MAX;
	char line[512], *at;

	require(table);
	while (fgets(line, sizeof(line), table))
		if (strtoull(line, &at, 10) == id % (1U << 31))
			for (int column = 1; column <= RSS_COLUMN; column++)
				value = strtoull(at, &at, 10);
	fclose(table);
	require(value != UINT64_MAX);
	return value;
}

#endif
