/* SPDX-License-Identifier: MIT */
/* State files: a store's content, kept across a restart. */
#ifndef ZSRAM_STATE_H
#define ZSRAM_STATE_H

#include "zsram/progress.h"
#include "zsram/store.h"

/*
 * Counts of blocks that are saved as lost, because the backing store could not
 * read them.
 */
struct losses {
	uint64_t most_unread; /* in: above this, the save fails */
	uint64_t unread;      /* out: unreadable in this save */
	uint64_t total;	      /* out: including those lost earlier */
};

/* Save one instant of the store, while requests go on. `losses` may be NULL. */
int state_save(struct store *store, const char *path,
	       const struct progress *progress, struct losses *losses,
	       struct error *error);

/* These two give -ENOENT if there is no file. The store must be empty. */
int state_size(const char *path, uint64_t *size, struct error *error);
int state_restore(struct store *store, const char *path, struct error *error);

/*
 * Check that a save could replace the file, so that a wrong path fails at
 * startup and not at shutdown.
 */
int state_check_savable(const char *path, struct error *error);

/*
 * As state_check_savable(), and lock the file against other servers. Returns a
 * descriptor that holds the lock, or -errno.
 */
int state_lock(const char *path, struct error *error);

#endif
