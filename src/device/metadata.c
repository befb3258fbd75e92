// SPDX-License-Identifier: MIT
/*
 * A refused write of file data costs that write. One of metadata costs the file
 * system, so mem-limit lets those through. NBD does not say which a request is,
 * so this tells from the on-disk formats of ext4 and XFS: by place where the
 * superblock gives one, and else by content. Taking data for metadata only lets
 * it through too.
 */
#include <string.h>

#include "internal.h"
#include "zsram/bytes.h"

#define EXT4_SUPERBLOCK 1024
#define EXT4_MAGIC 0xef53
#define EXT4_EXTENTS_MAGIC 0xf30a
#define EXT4_XATTR_MAGIC 0xea020000
#define EXT4_ORPHANS_MAGIC 0x0b10ca04
#define EXT4_INCOMPAT_64BIT 0x80
#define EXT4_EXTENT_BYTES 12
#define EXT4_LEAST_DIRENT 12

/* Offsets in the superblock, and in a group's descriptor. */
enum {
	EXT4_AT_BLOCKS = 0x4,
	EXT4_AT_LOG_BLOCK_SIZE = 0x18,
	EXT4_AT_BLOCKS_PER_GROUP = 0x20,
	EXT4_AT_INODES_PER_GROUP = 0x28,
	EXT4_AT_MAGIC = 0x38,
	EXT4_AT_INODE_SIZE = 0x58,
	EXT4_AT_INCOMPAT = 0x60,
	EXT4_AT_DESCRIPTOR_SIZE = 0xfe,
	EXT4_AT_JOURNAL_EXTENTS = 0x10c,
	EXT4_AT_BLOCK_BITMAP = 0,
	EXT4_AT_INODE_BITMAP = 4,
	EXT4_AT_INODE_TABLE = 8,
};

enum {
	XFS_AT_BLOCK_SIZE = 4,
	XFS_AT_UUID = 32,
	XFS_AT_LOG_START = 48,
	XFS_AT_GROUP_BLOCKS = 84,
	XFS_AT_LOG_BLOCKS = 96,
	XFS_AT_GROUP_BITS = 124,
};
#define XFS_UUID_BYTES 16
#define XFS_LONGEST_HEADER 512

static bool is_within(uint64_t block, uint64_t first, uint64_t count)
{
	return block >= first && block - first < count;
}

static bool is_ext4_directory(const char *data)
{
	size_t at = 0, length;

	while (at + EXT4_LEAST_DIRENT <= BLOCK_BYTES &&
	       (length = get_le(data + at + 4, 2)) >= EXT4_LEAST_DIRENT &&
	       length % 4 == 0)
		at += length;
	return at == BLOCK_BYTES;
}

/* A long symbolic link's block has no header: a short text, and zeroes. */
static bool is_ext4_link(const char *data)
{
	size_t length = strnlen(data, BLOCK_BYTES);

	return length < BLOCK_BYTES / 4 &&
	       !memcmp(data + length, data + length + 1,
		       BLOCK_BYTES - length - 1);
}

/* The superblock has a copy of the journal's first four extents. */
static bool is_in_ext4_journal(const char *super, uint64_t block)
{
	const char *header = super + EXT4_AT_JOURNAL_EXTENTS;

	if (get_le(header, 2) != EXT4_EXTENTS_MAGIC || get_le(header + 6, 2))
		return false;
	for (size_t i = 1; i <= MIN(get_le(header + 2, 2), 4); i++) {
		const char *extent = header + i * EXT4_EXTENT_BYTES;

		if (is_within(block, get_le(extent + 8, 4),
			      get_le(extent + 4, 2)))
			return true;
	}
	return false;
}

/*
 * The descriptors follow the superblock, and place each bitmap and inode table.
 */
static bool is_in_ext4_tables(struct session *session, const char *super,
			      uint64_t block)
{
	uint64_t per_group = get_le(super + EXT4_AT_BLOCKS_PER_GROUP, 4);
	uint64_t groups = DIV_ROUND_UP(get_le(super + EXT4_AT_BLOCKS, 4),
				       MAX(per_group, 1));
	uint64_t table =
		DIV_ROUND_UP(get_le(super + EXT4_AT_INODES_PER_GROUP, 4) *
				     get_le(super + EXT4_AT_INODE_SIZE, 2),
			     BLOCK_BYTES);
	size_t size =
		get_le(super + EXT4_AT_INCOMPAT, 4) & EXT4_INCOMPAT_64BIT ?
			get_le(super + EXT4_AT_DESCRIPTOR_SIZE, 2) :
			32;
	char descriptors[BLOCK_BYTES];

	if (size < 32 || BLOCK_BYTES % size || per_group < 256)
		return false;
	if (block <= DIV_ROUND_UP(groups * size, BLOCK_BYTES))
		return true;
	for (uint64_t at = 0; at < groups * size; at += size) {
		const char *group = descriptors + at % BLOCK_BYTES;

		if (group == descriptors &&
		    store_read(session, descriptors, BLOCK_BYTES,
			       BLOCK_BYTES + at))
			return false;
		if (block == get_le(group + EXT4_AT_BLOCK_BITMAP, 4) ||
		    block == get_le(group + EXT4_AT_INODE_BITMAP, 4) ||
		    is_within(block, get_le(group + EXT4_AT_INODE_TABLE, 4),
			      table))
			return true;
	}
	return false;
}

static bool is_ext4_metadata(struct session *session, const char *super,
			     uint64_t block, const char *data)
{
	if (get_le(super + EXT4_AT_MAGIC, 2) != EXT4_MAGIC ||
	    get_le(super + EXT4_AT_LOG_BLOCK_SIZE, 4) != 2)
		return false;
	return get_le(data, 2) == EXT4_EXTENTS_MAGIC ||
	       get_le(data, 4) == EXT4_XATTR_MAGIC ||
	       get_le(data + BLOCK_BYTES - 8, 4) == EXT4_ORPHANS_MAGIC ||
	       is_ext4_directory(data) || is_ext4_link(data) ||
	       is_in_ext4_journal(super, block) ||
	       is_in_ext4_tables(session, super, block);
}

static uint64_t get_be(const char *bytes, size_t width)
{
	return __builtin_bswap64(get_le(bytes, width)) >> (64 - 8 * width);
}

/* Outside the log, each block of metadata has the UUID in its header. */
static bool is_xfs_metadata(const char *super, uint64_t block, const char *data)
{
	unsigned int bits = super[XFS_AT_GROUP_BITS] & 31;
	uint64_t log = get_be(super + XFS_AT_LOG_START, 8);

	if (memcmp(super, "XFSB", 4) != 0 ||
	    get_be(super + XFS_AT_BLOCK_SIZE, 4) != BLOCK_BYTES)
		return false;
	log = (log >> bits) * get_be(super + XFS_AT_GROUP_BLOCKS, 4) +
	      log % ((uint64_t)1 << bits);
	return is_within(block, log, get_be(super + XFS_AT_LOG_BLOCKS, 4)) ||
	       memmem(data, XFS_LONGEST_HEADER, super + XFS_AT_UUID,
		      XFS_UUID_BYTES);
}

bool is_metadata(struct session *session, uint64_t block, const char *data)
{
	char first[BLOCK_BYTES];

	return !store_read(session, first, BLOCK_BYTES, 0) &&
	       (is_ext4_metadata(session, first + EXT4_SUPERBLOCK, block,
				 data) ||
		is_xfs_metadata(first, block, data));
}
