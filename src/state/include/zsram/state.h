/* SPDX-License-Identifier: MIT */
/* State files: a store's content, kept across a restart. */
#ifndef ZSRAM_STATE_H
#define ZSRAM_STATE_H

#include "zsram/progress.h"
#include "zsram/store.h"

/* In blocks. Those that the backing store cannot give back are saved as lost.
 */
struct losses {
	uint64_t most_unread; /* with more, the old file stays */
	uint64_t unread;      /* set by the save */
	uint64_t total;	      /* with those that were restored as lost */
};

/* Save one instant of the store, while requests go on. `losses` may be NULL. */
int state_save(struct store *store, const char *path,
	       const struct progress *progress, struct losses *losses,
	       struct error *error);

/* These two give -ENOENT if there is no file. The store must be empty. */
int state_size(const char *path, uint64_t *size, struct error *error);
int state_restore(struct store *store, const char *path, struct error *error);

/*
 * Could a save replace this file? Better known at the start than at the stop.
 */
int state_check_savable(const char *path, struct error *error);

/* The same, and returns a descriptor that keeps other servers off the file. */
int state_lock(const char *path, struct error *error);

#endif
