/* SPDX-License-Identifier: MIT */
/*
 * Taking over a backing store from a server that has died or detached, with
 * what it holds. One thread does so, before any transfer:
 *
 *   backing_prepare(), backing_forget(), backing_claim() ..., backing_adopt()
 */
#ifndef ZSRAM_ADOPT_H
#define ZSRAM_ADOPT_H

#include "zsram/backing.h"

#define QUARANTINE_SLOTS 16
#define BACKING_KEY_BYTES 32

/* What a successor has to know. It starts as zeroes; its fields are private. */
struct backing_record {
	uint64_t owner_id, grows, medium_size; /* set once */
	uint8_t key[BACKING_KEY_BYTES];	       /* as is this */
	uint64_t high_water;
	uint64_t day_began;
	_Atomic uint64_t written_today, written, errors;
	/* Writes that may yet complete: see quarantine.h. */
	_Atomic uint64_t in_flight, quarantined[QUARANTINE_SLOTS];
};

/* As backing_open(), but it touches neither the medium nor the record. */
int backing_prepare(const struct backing_config *config,
		    struct backing **backing, struct error *error);

/* Forget every claim. */
void backing_forget(struct backing *backing);

/* Count units as stored. False if they are out of range, or claimed already. */
bool backing_claim(struct backing *backing, uint64_t first, size_t units);

/*
 * Start to use the medium. It is checked at the first transfer, and if it is
 * missing or is no longer ours, transfers fail until it is back.
 */
void backing_adopt(struct backing *backing);

/* As backing_close(), but it leaves the medium as it is. */
void backing_detach(struct backing *backing);

#endif
