// SPDX-License-Identifier: MIT
#include "quarantine.h"

#include <errno.h>
#include <sys/socket.h>
#include <unistd.h>

void quarantine_add(struct quarantine *quarantine, int socket, uint64_t first,
		    size_t units)
{
	if (socket < 0)
		return;
	if (quarantine->count == ARRAY_SIZE(quarantine->writes)) {
		close(socket);
		return;
	}
	shutdown(socket, SHUT_WR);
	quarantine->writes[quarantine->count++] =
		(struct timed_out_write){ socket, first, units };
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

void quarantine_reap(struct quarantine *quarantine, struct extents *extents)
{
	for (size_t i = quarantine->count; i--;) {
		struct timed_out_write *write = &quarantine->writes[i];

		if (!drain_replies(write->socket))
			continue;
		close(write->socket);
		extents_free(extents, write->first, write->units);
		*write = quarantine->writes[--quarantine->count];
	}
}

void quarantine_destroy(struct quarantine *quarantine)
{
	while (quarantine->count)
		close(quarantine->writes[--quarantine->count].socket);
}
