// SPDX-License-Identifier: MIT
#include "nbd_library.h"

#include <dlfcn.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "zsram/thread.h"

#define HANDSHAKE_TIMEOUT_MS 5000
#define RESOLVE_TIMEOUT_MS 3000 /* on top of that */

struct connect_attempt {
	atomic_int users; /* the thread and its caller; the last one frees it */
	int done_fd;	  /* an eventfd; readable once the results are set */
	struct nbd_handle *nbd;
	atomic_int err;
	struct error error;
	char uri[];
};

struct libnbd libnbd;

int libnbd_load(struct error *error)
{
	void *library = dlopen("libnbd.so.0", RTLD_NOW);
	bool whole = library;

#define LOAD(name)                                                             \
	whole = whole && (libnbd.name = dlsym(library, "nbd_" #name));
	LIBNBD_FUNCTIONS(LOAD)
	return whole ? 0 :
		       fail(error, ENOENT, "an NBD URI needs libnbd: %s",
			    dlerror());
}

int libnbd_poll(struct nbd_handle *nbd, uint64_t deadline_ns)
{
	uint64_t left = minus(deadline_ns, monotonic_ns());

	if (!left)
		return -ETIMEDOUT;
	if (libnbd.poll(nbd, (int)(left / NS_PER_MS) + 1) < 0 &&
	    libnbd.get_errno() != EINTR)
		return -ENOTCONN;
	return 0;
}

static int cannot_connect(struct error *error, const char *why)
{
	return fail(
		error, ENOTCONN,
		"cannot connect (%s); it must be another server, already running, and not this device itself",
		why ? why : "no answer");
}

static int handshake(struct nbd_handle *nbd, const char *uri,
		     struct error *error)
{
	uint64_t deadline;
	int err = 0;

	if (!nbd || libnbd.set_uri_allow_local_file(nbd, true) < 0 ||
	    libnbd.aio_connect_uri(nbd, uri) < 0)
		err = -ENOTCONN;
	deadline = monotonic_ns() + HANDSHAKE_TIMEOUT_MS * NS_PER_MS;
	while (!err && libnbd.aio_is_connecting(nbd))
		err = libnbd_poll(nbd, deadline);

	if (err || !libnbd.aio_is_ready(nbd))
		return cannot_connect(
			error, err == -ETIMEDOUT ? NULL : libnbd.get_error());
	return libnbd.is_read_only(nbd) ?
		       fail(error, EROFS, "it is read-only") :
		       0;
}

void libnbd_abandon(struct connect_attempt *attempt)
{
	if (!attempt || --attempt->users)
		return;
	if (attempt->nbd)
		libnbd.close(attempt->nbd);
	close(attempt->done_fd);
	free(attempt);
}

static void *run_attempt(void *arg)
{
	struct connect_attempt *attempt = arg;

	attempt->nbd = libnbd.create();
	attempt->err = handshake(attempt->nbd, attempt->uri, &attempt->error);
	eventfd_write(attempt->done_fd, 1);
	libnbd_abandon(attempt);
	return NULL;
}

static struct connect_attempt *start_attempt(const char *uri)
{
	size_t uri_bytes = strlen(uri) + 1;
	struct connect_attempt *attempt =
		calloc(1, sizeof(*attempt) + uri_bytes);

	if (!attempt)
		return NULL;
	memcpy(attempt->uri, uri, uri_bytes);
	attempt->users = 2;
	attempt->done_fd = eventfd(0, EFD_CLOEXEC);
	if (attempt->done_fd >= 0 &&
	    !thread_start_detached("zsram-connect", run_attempt, attempt))
		return attempt;
	if (attempt->done_fd >= 0)
		close(attempt->done_fd);
	free(attempt);
	return NULL;
}

int libnbd_connect(const char *uri, struct connect_attempt **pending,
		   struct nbd_handle **nbd, struct error *error)
{
	struct connect_attempt *attempt =
		*pending ? *pending : start_attempt(uri);
	struct pollfd done = { .events = POLLIN };
	int err;

	if (!attempt)
		return cannot_connect(error, "no memory for a thread");
	*pending = attempt;
	done.fd = attempt->done_fd;
	if (TEMP_FAILURE_RETRY(poll(
		    &done, 1, HANDSHAKE_TIMEOUT_MS + RESOLVE_TIMEOUT_MS)) <= 0)
		return cannot_connect(error,
				      "its name is not resolved in time");

	err = attempt->err;
	if (err) {
		*error = attempt->error;
	} else {
		*nbd = attempt->nbd;
		attempt->nbd = NULL;
	}
	*pending = NULL;
	libnbd_abandon(attempt);
	return err;
}
