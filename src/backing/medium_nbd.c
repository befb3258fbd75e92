// SPDX-License-Identifier: MIT
/* An NBD server as a backing store. */
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>

#include "medium.h"
#include "nbd_library.h"

#define TRANSFER_TIMEOUT_MS 30000

struct remote {
	struct medium medium;
	struct nbd_handle *nbd;
	struct connect_attempt *pending;
	char uri[];
};

static struct remote *remote_of(struct medium *medium)
{
	return container_of(medium, struct remote, medium);
}

/* Closing also makes libnbd let go of the buffers of requests in flight. */
static void hang_up(struct remote *remote)
{
	if (remote->nbd)
		libnbd.close(remote->nbd);
	remote->nbd = NULL;
	remote->medium.lost = true;
}

/*
 * Wait for a request. On a timeout, a duplicate of the connection's socket is
 * stored in `*socket`, unless `socket` is NULL.
 */
static int await(struct remote *remote, int64_t cookie, int *socket)
{
	uint64_t deadline = monotonic_ns() + TRANSFER_TIMEOUT_MS * NS_PER_MS;
	int done = cookie < 0 ? -1 : 0, err = 0;

	while (!done && !err) {
		done = libnbd.aio_command_completed(remote->nbd, cookie);
		if (!done)
			err = libnbd_poll(remote->nbd, deadline);
	}
	if (done > 0)
		return 0;
	if (!err) {
		err = negative_errno(libnbd.get_errno());
		/* A server that is stopping waits for us to hang up. */
		if (err != -ESHUTDOWN && !libnbd.aio_is_dead(remote->nbd) &&
		    !libnbd.aio_is_closed(remote->nbd))
			return err;
		err = -ENOTCONN;
	}
	if (err == -ETIMEDOUT && socket)
		*socket = fcntl(libnbd.aio_get_fd(remote->nbd), F_DUPFD_CLOEXEC,
				0);
	hang_up(remote);
	return err;
}

static int remote_read(struct medium *medium, void *data, size_t size,
		       uint64_t offset)
{
	struct remote *remote = remote_of(medium);

	return await(remote,
		     libnbd.aio_pread(remote->nbd, data, size, offset,
				      NBD_NULL_COMPLETION, 0),
		     NULL);
}

/* Each change is flushed, so that it outlives a restart of the server. */
static int await_and_flush(struct remote *remote, int64_t cookie, int *socket)
{
	int err = await(remote, cookie, socket);

	if (err || libnbd.can_flush(remote->nbd) != 1)
		return err;
	return await(remote,
		     libnbd.aio_flush(remote->nbd, NBD_NULL_COMPLETION, 0),
		     socket);
}

static int remote_write(struct medium *medium, const void *data, size_t size,
			uint64_t offset, int *socket)
{
	struct remote *remote = remote_of(medium);

	return await_and_flush(remote,
			       libnbd.aio_pwrite(remote->nbd, data, size,
						 offset, NBD_NULL_COMPLETION,
						 0),
			       socket);
}

static int remote_zero(struct medium *medium, size_t size, uint64_t offset)
{
	struct remote *remote = remote_of(medium);

	if (libnbd.can_zero(remote->nbd) != 1)
		return -EOPNOTSUPP;
	return await_and_flush(remote,
			       libnbd.aio_zero(remote->nbd, size, offset,
					       NBD_NULL_COMPLETION, 0),
			       NULL);
}

static int remote_connect(struct medium *medium, bool may_create,
			  struct error *error)
{
	struct remote *remote = remote_of(medium);
	int64_t size;
	int err;

	hang_up(remote);
	err = libnbd_connect(remote->uri, &remote->pending, &remote->nbd,
			     error);
	if (err)
		return err;
	size = libnbd.get_size(remote->nbd);
	medium->size = MAX(size, 0) / PAGE_BYTES * PAGE_BYTES;
	medium->lost = false;
	return 0;
}

static void remote_close(struct medium *medium)
{
	struct remote *remote = remote_of(medium);

	hang_up(remote);
	libnbd_abandon(remote->pending);
	free(remote);
}

static const struct medium_ops remote_ops = {
	.read = remote_read,
	.write = remote_write,
	.zero = remote_zero,
	.connect = remote_connect,
	.close = remote_close,
};

int medium_for_nbd(const char *uri, struct medium **medium, struct error *error)
{
	size_t uri_bytes = strlen(uri) + 1;
	struct remote *remote;
	int err = libnbd_load(error);

	if (err)
		return err;
	remote = calloc(1, sizeof(*remote) + uri_bytes);
	if (!remote)
		return fail(error, ENOMEM, "no memory");
	memcpy(remote->uri, uri, uri_bytes);
	remote->medium =
		(struct medium){ &remote_ops, .is_remote = true, .lost = true };
	*medium = &remote->medium;
	return 0;
}
