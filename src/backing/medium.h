/* SPDX-License-Identifier: MIT */
/* What a backing store is kept on, and the header that makes it ours. */
#ifndef BACKING_MEDIUM_H
#define BACKING_MEDIUM_H

#include "zsram/error.h"
#include "zsram/pages.h"

struct medium {
	const struct medium_ops *ops;
	uint64_t size;
	bool can_grow;	/* a regular file */
	bool is_remote; /* callers serialise all transfers */
	bool lost;	/* its connection is down, or it is not open yet */
};

/*
 * Transfers are whole, aligned pages. A write that returns -ETIMEDOUT may still
 * complete later. In that case it stores a duplicate of the connection's socket
 * in `*socket`, unless `socket` is NULL.
 */
struct medium_ops {
	int (*read)(struct medium *medium, void *data, size_t size,
		    uint64_t offset);
	int (*write)(struct medium *medium, const void *data, size_t size,
		     uint64_t offset, int *socket);
	/*
	 * Make a range read as zeroes without sending any. May be unsupported.
	 */
	int (*zero)(struct medium *medium, size_t size, uint64_t offset);
	/* Replace the connection, or open the file if it is not open yet. */
	int (*connect)(struct medium *medium, bool may_create,
		       struct error *error);
	/* Called only if `can_grow` is set. */
	void (*shrink)(struct medium *medium, uint64_t size);
	void (*close)(struct medium *medium);
};

/* These make a medium that is `lost`, and so is opened by connect(). */
int medium_for_file(const char *path, struct medium **medium,
		    struct error *error);
int medium_for_nbd(const char *uri, struct medium **medium,
		   struct error *error);

#define HEADER_BYTES PAGE_BYTES

/* This server, as the owner of a medium. */
struct owner {
	uint64_t id;
	int liveness_socket; /* named after `id`; negative if none */
	bool grows;	     /* zsram extends and truncates the file */
};

struct backing_header {
	uint64_t id; /* of the owner; 0 after a clean stop */
	bool grows;
	char host[65];
};

enum header_kind {
	HEADER_BLANK,
	HEADER_OURS,
	HEADER_NEWER,
	HEADER_FOREIGN,
};

enum header_kind header_parse(const void *page, struct backing_header *header);

/* These refuse a medium that is in use or holds other data. */
int owner_check(struct medium *medium, struct error *error);
int owner_acquire(struct owner *owner, struct medium *medium,
		  struct error *error);

/* After a reconnection: 0 if the medium is still ours, or -ESTALE. */
int owner_verify(const struct owner *owner, struct medium *medium);

/* Go on as the owner whose id is in `owner`. */
void owner_resume(struct owner *owner);
void owner_release(struct owner *owner, struct medium *medium);

#endif
