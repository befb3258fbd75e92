/* SPDX-License-Identifier: MIT */
/*
 * libnbd, loaded only when an NBD URI is named: it brings tens of megabytes of
 * libraries, which swap protection would lock.
 */
#ifndef BACKING_NBD_LIBRARY_H
#define BACKING_NBD_LIBRARY_H

#include <libnbd.h>

#include "zsram/error.h"

/* clang-format off */
#define LIBNBD_FUNCTIONS(X) \
	X(create) X(close) X(poll) X(get_error) X(get_errno) X(get_size) \
	X(is_read_only) X(can_flush) X(can_zero) X(set_uri_allow_local_file) \
	X(aio_connect_uri) X(aio_is_connecting) X(aio_is_ready) X(aio_is_dead) \
	X(aio_is_closed) X(aio_get_fd) X(aio_pread) X(aio_pwrite) X(aio_zero) \
	X(aio_flush) X(aio_command_completed)

extern struct libnbd {
#define DECLARE(name) __typeof__(nbd_##name) *(name);
	LIBNBD_FUNCTIONS(DECLARE)
#undef DECLARE
} libnbd;
/* clang-format on */

int libnbd_load(struct error *error);

/*
 * Let libnbd do one step. Returns 0, -ETIMEDOUT at the deadline, or -ENOTCONN.
 */
int libnbd_poll(struct nbd_handle *nbd, uint64_t deadline_ns);

/*
 * Connect to a writable export, within seconds. libnbd resolves a host's name
 * with no time limit, so a thread does the work. If that thread is late, it is
 * left in `*pending`, and the next call waits for it instead of starting
 * another.
 */
struct connect_attempt;
int libnbd_connect(const char *uri, struct connect_attempt **pending,
		   struct nbd_handle **nbd, struct error *error);

/* The attempt, if there is one, cleans up after itself when it ends. */
void libnbd_abandon(struct connect_attempt *pending);

#endif
