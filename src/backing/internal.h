/* SPDX-License-Identifier: MIT */
/*
 * A backing store is a medium, a header on it that makes it ours, and a map of
 * its free units. life.c opens and closes it, backing.c runs it, and seal.c
 * encrypts what it holds.
 */
#ifndef BACKING_INTERNAL_H
#define BACKING_INTERNAL_H

#include "extents.h"
#include "medium.h"
#include "quarantine.h"
#include "zsram/lock.h"
#include "zsram/log.h"

enum state {
	OK,
	SLOW,
	FULL,
	LIMITED,
	FAILING,
	STATES
};

struct backing {
	struct medium *medium;
	struct page_source *source;
	struct backing_record *record;
	struct cipher *ciphers; /* NULL with encrypt=off */
	struct owner owner;
	struct extents extents;
	struct quarantine quarantine;
	pthread_mutex_t connection; /* see backing_transfer_once() */
	atomic_bool verified;	    /* our header was found after connecting */

	_Atomic enum state state;
	atomic_int cause;
	_Atomic uint64_t retry_at, lost_at;
	struct log_limit logged[STATES];

	_Atomic uint64_t daily_limit, stored_units;
	_Atomic uint64_t room_changes; /* counts releases and limit changes */

	/* Only the thread that writes back changes these, and the record. */
	uint64_t room_changes_seen; /* by the last allocation */
	bool limit_is_suspended;
	uint64_t failing_since, failed_at; /* of writes; 0 if the last worked */
	int timed_out_socket;
};

/* Read into `in`, or write `out`. Unit 0 is the one after the header. */
int backing_transfer_once(struct backing *backing, void *in, const void *out,
			  uint64_t first, size_t units);

/* seal.c. A store that `is_new` gets a key; any other has one in its record. */
int seal_prepare(struct backing *backing, bool is_new, struct error *error);
void seal_destroy(struct backing *backing);

#endif
