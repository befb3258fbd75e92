// SPDX-License-Identifier: MIT
/*
 * The fd store is a datagram socket that is connected to itself. One message
 * waits in it, and carries every stored descriptor. Peeking at that message
 * gives copies of them, and leaves it where it is.
 */
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "zsram/error.h"
#include "zsram/fd_store.h"

struct message {
	uint64_t sent_ns; /* tells it from an older one */
	uint64_t present; /* a bit for each stored_fd that it carries */
};

union rights {
	char bytes[CMSG_SPACE(STORED_FDS * sizeof(int))];
	struct cmsghdr header;
};

ssize_t send_with_fds(int socket, const void *data, size_t size, const int *fds,
		      size_t count)
{
	union rights rights = { .bytes = "" };
	const struct msghdr message = {
		.msg_iov = &(struct iovec){ (void *)data, size },
		.msg_iovlen = 1,
		.msg_control = &rights,
		.msg_controllen = count ? CMSG_SPACE(count * sizeof(int)) : 0,
	};

	rights.header.cmsg_len = CMSG_LEN(count * sizeof(int));
	rights.header.cmsg_level = SOL_SOCKET;
	rights.header.cmsg_type = SCM_RIGHTS;
	if (count)
		memcpy(rights.bytes + CMSG_LEN(0), fds, count * sizeof(int));
	return sendmsg(socket, &message, MSG_NOSIGNAL);
}

ssize_t recv_with_fds(int socket, void *data, size_t size, int flags,
		      int fds[STORED_FDS], size_t *count)
{
	union rights rights = { .bytes = "" };
	struct msghdr message = {
		.msg_iov = &(struct iovec){ data, size },
		.msg_iovlen = 1,
		.msg_control = &rights,
		.msg_controllen = sizeof(rights),
	};
	ssize_t got = recvmsg(socket, &message, flags | MSG_CMSG_CLOEXEC);

	*count = rights.header.cmsg_type == SCM_RIGHTS ?
			 (rights.header.cmsg_len - CMSG_LEN(0)) / sizeof(int) :
			 0;
	memcpy(fds, rights.bytes + CMSG_LEN(0), *count * sizeof(int));
	return got;
}

/* Binding no name has the kernel choose one. */
int fd_store_create(void)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	struct sockaddr *any = (struct sockaddr *)&address;
	socklen_t size = sizeof(address);
	int store = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK,
			   0),
	    err;

	if (store < 0)
		return negative_errno(errno);
	if (bind(store, any, sizeof(address.sun_family)) < 0 ||
	    getsockname(store, any, &size) < 0 ||
	    connect(store, any, size) < 0) {
		err = negative_errno(errno);
		close(store);
		return err;
	}
	/* Others could send to it until it was connected. */
	fd_store_empty(store);
	return store;
}

static bool drop_message(int store)
{
	return recv(store, NULL, 0, 0) == 0;
}

void fd_store_empty(int store)
{
	while (drop_message(store))
		;
}

/* Fills `fds`, with -1 for each that is absent. */
static void peek(int store, int fds[STORED_FDS])
{
	struct message message = { 0 };
	int carried[STORED_FDS];
	size_t count, next = 0;

	recv_with_fds(store, &message, sizeof(message), MSG_PEEK, carried,
		      &count);
	for (size_t i = 0; i < STORED_FDS; i++)
		fds[i] = message.present >> i & 1 && next < count ?
				 carried[next++] :
				 -1;
}

static void close_all_but(const int fds[STORED_FDS], enum stored_fd which)
{
	for (size_t i = 0; i < STORED_FDS; i++)
		if (i != which && fds[i] >= 0)
			close(fds[i]);
}

int fd_store_get(int store, enum stored_fd which)
{
	int fds[STORED_FDS];

	peek(store, fds);
	close_all_but(fds, which);
	return fds[which];
}

/*
 * A death between the send and the drop leaves two messages. Readers go on
 * seeing the older one, and the next put drops both.
 */
int fd_store_put(int store, enum stored_fd which, int fd)
{
	int fds[STORED_FDS], carried[STORED_FDS], err = 0;
	struct message message = { monotonic_ns() }, first;
	size_t count = 0;

	peek(store, fds);
	if (fds[which] >= 0)
		close(fds[which]);
	fds[which] = fd;
	for (size_t i = 0; i < STORED_FDS; i++) {
		if (fds[i] < 0)
			continue;
		message.present |= 1U << i;
		carried[count++] = fds[i];
	}
	if (send_with_fds(store, &message, sizeof(message), carried, count) < 0)
		err = negative_errno(errno);
	close_all_but(fds, which);
	while (!err && recv(store, &first, sizeof(first), MSG_PEEK) > 0 &&
	       memcmp(&first, &message, sizeof(first)) != 0)
		drop_message(store);
	return err;
}
