// SPDX-License-Identifier: MIT
/*
 * A failed write of file data loses that write, but a failed write of metadata
 * breaks the file system. So metadata may exceed mem-limit. A block device is
 * not told which is which, so this file recognises the on-disk formats of ext4
 * and XFS.
 *
 * The journal, the bitmaps and the inode tables are found from the superblock.
 * No file can be there, so they have no limit. Other metadata can be recognised
 * only by its content, which a file can imitate, as a file system image does.
 * Such blocks get a bounded margin, and only half of it if they overwrite plain
 * data.
 */
#include <string.h>

#include "metadata.h"
#include "zsram/bytes.h"

#define EXT4_SUPERBLOCK 1024
#define EXT4_MAGIC 0xef53
#define EXT4_EXTENTS_MAGIC 0xf30a
#define EXT4_XATTR_MAGIC 0xea020000
#define EXT4_ORPHANS_MAGIC 0x0b10ca04
#define EXT4_INCOMPAT_64BIT 0x80
#define EXT4_EXTENT_BYTES 12
#define EXT4_MAX_DEPTH 5
#define EXT4_DIRENT_HEADER 8
#define EXT4_MIN_DIRENT 12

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

/*
 * In a directory block, each rec_len covers its name, and together they fill
 * the block exactly.
 */
static bool is_ext4_directory(const char *data)
{
	size_t at = 0, length;

	while (at + EXT4_MIN_DIRENT <= BLOCK_BYTES &&
	       (length = get_le(data + at + 4, 2)) >= EXT4_MIN_DIRENT &&
	       length % 4 == 0 &&
	       length >= EXT4_DIRENT_HEADER + get_le(data + at + 6, 1))
		at += length;
	return at == BLOCK_BYTES;
}

/* An extent header has the magic, eh_entries, eh_max and eh_depth. */
static bool is_ext4_extent_block(const char *data)
{
	uint64_t most = get_le(data + 4, 2);

	return get_le(data, 2) == EXT4_EXTENTS_MAGIC &&
	       most == BLOCK_BYTES / EXT4_EXTENT_BYTES - 1 &&
	       get_le(data + 2, 2) <= most &&
	       get_le(data + 6, 2) <= EXT4_MAX_DEPTH;
}

/*
 * An xattr header has the magic, h_refcount, and h_blocks, which is always 1.
 */
static bool is_ext4_xattr_block(const char *data)
{
	return get_le(data, 4) == EXT4_XATTR_MAGIC && get_le(data + 8, 4) == 1;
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
 * The group descriptors follow the superblock, and give the location of each
 * bitmap and inode table.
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

static bool is_ext4(const char *super)
{
	return get_le(super + EXT4_AT_MAGIC, 2) == EXT4_MAGIC &&
	       get_le(super + EXT4_AT_LOG_BLOCK_SIZE, 4) == 2;
}

static bool looks_like_ext4_metadata(const char *data)
{
	return is_ext4_extent_block(data) || is_ext4_xattr_block(data) ||
	       get_le(data + BLOCK_BYTES - 8, 4) == EXT4_ORPHANS_MAGIC ||
	       is_ext4_directory(data) || is_ext4_link(data);
}

static uint64_t get_be(const char *bytes, size_t width)
{
	return __builtin_bswap64(get_le(bytes, width)) >> (64 - 8 * width);
}

static bool is_xfs(const char *super)
{
	return !memcmp(super, "XFSB", 4) &&
	       get_be(super + XFS_AT_BLOCK_SIZE, 4) == BLOCK_BYTES;
}

static bool is_in_xfs_log(const char *super, uint64_t block)
{
	unsigned int bits = super[XFS_AT_GROUP_BITS] & 31;
	uint64_t log = get_be(super + XFS_AT_LOG_START, 8);

	log = (log >> bits) * get_be(super + XFS_AT_GROUP_BLOCKS, 4) +
	      log % ((uint64_t)1 << bits);
	return is_within(block, log, get_be(super + XFS_AT_LOG_BLOCKS, 4));
}

/* `first` is the device's first block. */
static bool is_placed_as_metadata(struct session *session, const char *first,
				  uint64_t block)
{
	const char *super = first + EXT4_SUPERBLOCK;

	if (is_xfs(first))
		return is_in_xfs_log(first, block);
	return is_ext4(super) && (is_in_ext4_journal(super, block) ||
				  is_in_ext4_tables(session, super, block));
}

/* Outside its log, each block of XFS's metadata has the UUID in its header. */
static bool looks_like_metadata(const char *first, const char *data)
{
	if (is_xfs(first))
		return memmem(data, XFS_LONGEST_HEADER, first + XFS_AT_UUID,
			      XFS_UUID_BYTES);
	return is_ext4(first + EXT4_SUPERBLOCK) &&
	       looks_like_ext4_metadata(data);
}

static bool holds_plain_data(struct session *session, const char *first,
			     uint64_t block)
{
	char old[BLOCK_BYTES];
	enum extent_kind kind;

	store_extent(session_store(session), BLOCK_BYTES, block * BLOCK_BYTES,
		     &kind);
	if (kind != EXTENT_DATA)
		return kind == EXTENT_ZERO;
	return !store_read(session, old, BLOCK_BYTES, block * BLOCK_BYTES) &&
	       !looks_like_metadata(first, old);
}

enum budget metadata_budget(struct session *session, uint64_t block,
			    const char *data)
{
	char first[BLOCK_BYTES];

	if (store_read(session, first, BLOCK_BYTES, 0))
		return BUDGET_WRITE;
	if (is_placed_as_metadata(session, first, block))
		return BUDGET_UNLIMITED;
	if (!looks_like_metadata(first, data))
		return BUDGET_WRITE;
	return holds_plain_data(session, first, block) ? BUDGET_HALF_MARGIN :
							 BUDGET_MARGIN;
}
