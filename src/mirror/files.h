/* SPDX-License-Identifier: MIT */
/* One file at a time, in either direction. Errors are negative errno values. */
#ifndef MIRROR_FILES_H
#define MIRROR_FILES_H

#include <linux/fs.h>

#include "tree.h"

#define PROTECTING_FLAGS (FS_APPEND_FL | FS_IMMUTABLE_FL)
#define MIRRORED_FLAGS (PROTECTING_FLAGS | FS_NODUMP_FL)

/* Opening a device or a FIFO would have effects of its own. */
static inline int access_for(const struct inode *inode)
{
	return is_regular(inode) || is_directory(inode) ? O_RDONLY : O_PATH;
}

/* content.c. A hole is the same as zeroes, and costs no time. */

/* Of a regular file's first `size` bytes, a link's target, or a device. */
int describe_content(int fd, const struct status *status, uint64_t size,
		     uint64_t seed, struct content *content);
int read_content(const struct tree *tree, const struct inode *inode,
		 uint64_t size, uint64_t seed, struct content *content);
bool contents_equal(const struct content *a, const struct content *b);

/*
 * Extend `to`, which has `start` bytes, to the first `end` bytes of `from`.
 * `is_read_error` tells which of the two an error is from.
 */
int copy_content(int from, int to, uint64_t start, uint64_t end,
		 bool *is_read_error);

/* The bytes that copy_content() would need. */
int measure_content(int fd, uint64_t start, uint64_t end, uint64_t *bytes);

/* Is a block of data the same in both? Yes, if either cannot be read. */
bool share_a_block(int a, int b, uint64_t size);

/* create.c. Returns a descriptor, which for a regular file can write. */
int create_like(int from, const struct status *status, int directory,
		const char *text);
int link_inode(int fd, int directory, const char *text);

/* attributes.c. The descriptors may be O_PATH but for ATTRIBUTE_FLAGS. */
enum attributes {
	ATTRIBUTE_ACCESS = 1 << 0, /* owner, mode, ACLs and the other xattrs */
	ATTRIBUTE_TIME = 1 << 1,
	ATTRIBUTE_FLAGS = 1 << 2,
};

struct attribute_copy {
	int from, to;
	const struct status *wanted;
	unsigned int which;

	/* Set for the first attribute that `to` cannot keep. */
	char unkept[XATTR_NAME_MAX + 1];
	int unkept_err;
};

/* Writes nothing that is equal already. An unkept attribute is no failure. */
int copy_attributes(struct attribute_copy *copy);
int change_flags(int fd, unsigned int mask, unsigned int flags);

/* A path to a descriptor's file. It stops at a symbolic link itself. */
struct fd_path {
	char text[32];
};
struct fd_path fd_path(int fd);

#endif
