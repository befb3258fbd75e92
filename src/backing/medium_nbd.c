// SPDX-License-Identifier: MIT
/*
 * An NBD server as a backing store. libnbd is loaded only when one is named: it
 * brings tens of megabytes of libraries, which swap protection would lock.
 */
#include <dlfcn.h>
#include <libnbd.h>
#include <stdlib.h>
#include <string.h>

#include "medium.h"

#define CONNECT_TIMEOUT_MS 5000
#define TRANSFER_TIMEOUT_MS 30000

/* clang-format off */
#define FUNCTIONS(X) \
	X(create) X(close) X(poll) X(get_error) X(get_errno) X(get_size) \
	X(is_read_only) X(can_flush) X(set_uri_allow_local_file) \
	X(aio_connect_uri) X(aio_is_connecting) X(aio_is_ready) X(aio_is_dead) \
	X(aio_is_closed) X(aio_pread) X(aio_pwrite) X(aio_flush) \
	X(aio_command_completed)

static struct {
#define DECLARE(name) __typeof__(nbd_##name) *(name);
	FUNCTIONS(DECLARE)
} lib;
/* clang-format on */

struct remote {
	struct medium medium;
	struct nbd_handle *nbd;
	char uri[];
};

static struct remote *remote_of(struct medium *medium)
{
	return container_of(medium, struct remote, medium);
}

static bool load_library(void)
{
	void *library = dlopen("libnbd.so.0", RTLD_NOW);
	bool whole = library;

#define LOAD(name) whole = whole && (lib.name = dlsym(library, "nbd_" #name));
	FUNCTIONS(LOAD)
	return whole;
}

/* Closing also makes libnbd let go of the buffers of requests in flight. */
static void hang_up(struct remote *remote)
{
	if (remote->nbd)
		lib.close(remote->nbd);
	remote->nbd = NULL;
	remote->medium.lost = true;
}

static int poll_until(struct remote *remote, uint64_t deadline)
{
	uint64_t left = minus(deadline, monotonic_ns());

	if (!left)
		return -ETIMEDOUT;
	if (lib.poll(remote->nbd, (int)(left / NS_PER_MS) + 1) < 0 &&
	    lib.get_errno() != EINTR)
		return -ENOTCONN;
	return 0;
}

static int await(struct remote *remote, int64_t cookie)
{
	uint64_t deadline = monotonic_ns() + TRANSFER_TIMEOUT_MS * NS_PER_MS;
	int done = cookie < 0 ? -1 : 0, err = 0;

	while (!done && !err) {
		done = lib.aio_command_completed(remote->nbd, cookie);
		if (!done)
			err = poll_until(remote, deadline);
	}
	if (done > 0)
		return 0;
	if (!err) {
		err = negative_errno(lib.get_errno());
		/* A server that is stopping waits for us to hang up. */
		if (err != -ESHUTDOWN && !lib.aio_is_dead(remote->nbd) &&
		    !lib.aio_is_closed(remote->nbd))
			return err;
		err = -ENOTCONN;
	}
	hang_up(remote);
	return err;
}

static int remote_read(struct medium *medium, void *data, size_t size,
		       uint64_t offset)
{
	struct remote *remote = remote_of(medium);

	return await(remote, lib.aio_pread(remote->nbd, data, size, offset,
					   NBD_NULL_COMPLETION, 0));
}

/* Each write is flushed, so that its data outlives a restart of the server. */
static int remote_write(struct medium *medium, const void *data, size_t size,
			uint64_t offset)
{
	struct remote *remote = remote_of(medium);
	int err = await(remote, lib.aio_pwrite(remote->nbd, data, size, offset,
					       NBD_NULL_COMPLETION, 0));

	if (err || lib.can_flush(remote->nbd) != 1)
		return err;
	return await(remote,
		     lib.aio_flush(remote->nbd, NBD_NULL_COMPLETION, 0));
}

static int connect_to(struct remote *remote, struct error *error)
{
	uint64_t deadline = monotonic_ns() + CONNECT_TIMEOUT_MS * NS_PER_MS;
	int err = 0;

	hang_up(remote);
	remote->nbd = lib.create();
	if (!remote->nbd ||
	    lib.set_uri_allow_local_file(remote->nbd, true) < 0 ||
	    lib.aio_connect_uri(remote->nbd, remote->uri) < 0)
		err = -ENOTCONN;
	while (!err && lib.aio_is_connecting(remote->nbd))
		err = poll_until(remote, deadline);

	if (err || !lib.aio_is_ready(remote->nbd))
		err = fail(
			error, ENOTCONN,
			"cannot connect (%s); it must be another server, already running, and not this device itself",
			err == -ETIMEDOUT || !lib.get_error() ?
				"no answer" :
				lib.get_error());
	else if (lib.is_read_only(remote->nbd) != 0)
		err = fail(error, EROFS, "it is read-only");
	if (err)
		hang_up(remote);
	else
		remote->medium.lost = false;
	return err;
}

static int remote_reconnect(struct medium *medium)
{
	struct error unused;

	return connect_to(remote_of(medium), &unused);
}

static void remote_close(struct medium *medium)
{
	hang_up(remote_of(medium));
	free(remote_of(medium));
}

static const struct medium_ops remote_ops = {
	.read = remote_read,
	.write = remote_write,
	.reconnect = remote_reconnect,
	.close = remote_close,
};

int medium_open_nbd(const char *uri, struct medium **medium,
		    struct error *error)
{
	size_t uri_bytes = strlen(uri) + 1;
	struct remote *remote;
	int64_t size;
	int err;

	if (!load_library())
		return fail(error, ENOENT, "an NBD URI needs libnbd: %s",
			    dlerror());
	remote = calloc(1, sizeof(*remote) + uri_bytes);
	if (!remote)
		return fail(error, ENOMEM, "no memory");
	memcpy(remote->uri, uri, uri_bytes);
	err = connect_to(remote, error);
	if (err) {
		free(remote);
		return err;
	}
	size = lib.get_size(remote->nbd);
	remote->medium.ops = &remote_ops;
	remote->medium.size = MAX(size, 0) / PAGE_BYTES * PAGE_BYTES;
	*medium = &remote->medium;
	return 0;
}
