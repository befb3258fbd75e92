/* SPDX-License-Identifier: MIT */
/*
 * The fd store is a socket that holds other descriptors, for as long as any
 * process has it open. A standby inherits it as FD_STORE_FILENO, and others ask
 * the server for it.
 */
#ifndef ZSRAM_FD_STORE_H
#define ZSRAM_FD_STORE_H

#include <sys/types.h>

#define FD_STORE_FILENO 3

enum stored_fd {
	STORED_CONTROL,	   /* the listener, so that clients wait */
	STORED_CONNECTION, /* our end of the kernel's NBD connection */
	STORED_BALLAST,
	STORED_STATE_LOCK,
	STORED_COVERED, /* the directory under a mirror */
	STORED_SLOTS,	/* the first of the BPF program's */
	STORED_FDS = 16,
};

/* Returns an empty store, or -errno. */
int fd_store_create(void);

/* Returns a new descriptor, or -1. */
int fd_store_get(int store, enum stored_fd which);

/*
 * Store a copy of `fd`, or nothing for -1. A death leaves the old one or the
 * new one. For one thread at a time. Returns 0 or -errno.
 */
int fd_store_put(int store, enum stored_fd which, int fd);

/* Close all that it holds, whoever else has the store open. */
void fd_store_empty(int store);

/* As send() and recv(), with up to STORED_FDS descriptors. */
ssize_t send_with_fds(int socket, const void *data, size_t size, const int *fds,
		      size_t count);
ssize_t recv_with_fds(int socket, void *data, size_t size, int flags,
		      int fds[STORED_FDS], size_t *count);

#endif
