// SPDX-License-Identifier: MIT
#include "quarantine.h"

#include <errno.h>
#include <sys/socket.h>
#include <unistd.h>

/* About as long as Linux goes on retransmitting on a TCP connection. */
#define UNWATCHED_NS (NS_PER_SECOND * 15 * 60)

/* A range of units is one word, so that one store changes it. 0 is none. */
#define LENGTH_BITS 16

static uint64_t first_of(uint64_t range)
{
	return range >> LENGTH_BITS;
}

static size_t length_of(uint64_t range)
{
	return range % (1 << LENGTH_BITS);
}

void quarantine_begin_write(struct quarantine *quarantine, uint64_t first,
			    size_t units)
{
	quarantine->record->in_flight = first << LENGTH_BITS | units;
}

void quarantine_end_write(struct quarantine *quarantine)
{
	quarantine->record->in_flight = 0;
}

static struct quarantine_slot slot_for(int socket)
{
	return (struct quarantine_slot){ socket >= 0, socket,
					 monotonic_ns() + UNWATCHED_NS };
}

void quarantine_add(struct quarantine *quarantine, int socket)
{
	struct backing_record *record = quarantine->record;

	for (size_t i = 0; i < QUARANTINE_SLOTS; i++) {
		if (record->quarantined[i])
			continue;
		if (socket >= 0)
			shutdown(socket, SHUT_WR);
		quarantine->slots[i] = slot_for(socket);
		record->quarantined[i] = record->in_flight;
		return;
	}
	if (socket >= 0)
		close(socket);
}

static bool claim(struct extents *extents, uint64_t range)
{
	return length_of(range) &&
	       extents_claim(extents, first_of(range), length_of(range));
}

/* A claim fails only for a range that is damaged, or is listed twice. */
void quarantine_inherit(struct quarantine *quarantine, struct extents *extents)
{
	struct backing_record *record = quarantine->record;

	for (size_t i = 0; i < QUARANTINE_SLOTS; i++) {
		if (claim(extents, record->quarantined[i]))
			quarantine->slots[i] = slot_for(-1);
		else
			record->quarantined[i] = 0;
	}
	if (claim(extents, record->in_flight))
		quarantine_add(quarantine, -1);
	quarantine_end_write(quarantine);
}

/* Discard pending replies. Returns whether the server has closed the socket. */
static bool drain_replies(int socket)
{
	char replies[512];
	ssize_t got;

	do
		got = recv(socket, replies, sizeof(replies), MSG_DONTWAIT);
	while (got > 0);
	return !got || (errno != EAGAIN && errno != EINTR);
}

static void clear(struct quarantine_slot *slot)
{
	if (slot->has_socket)
		close(slot->socket);
	slot->has_socket = false;
}

void quarantine_reap(struct quarantine *quarantine, struct extents *extents)
{
	for (size_t i = 0; i < QUARANTINE_SLOTS; i++) {
		struct quarantine_slot *slot = &quarantine->slots[i];
		uint64_t range = quarantine->record->quarantined[i];

		if (!range ||
		    (slot->has_socket ? !drain_replies(slot->socket) :
					monotonic_ns() < slot->ends_at))
			continue;
		clear(slot);
		quarantine->record->quarantined[i] = 0;
		extents_free(extents, first_of(range), length_of(range));
	}
}

void quarantine_destroy(struct quarantine *quarantine)
{
	for (size_t i = 0; i < QUARANTINE_SLOTS; i++)
		clear(&quarantine->slots[i]);
}
