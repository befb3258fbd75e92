/* SPDX-License-Identifier: MIT */
/* The state file's format, as docs/state-format.md specifies it. */
#ifndef STATE_FORMAT_H
#define STATE_FORMAT_H

#include <xxhash.h>

#include "zsram/bytes.h"
#include "zsram/group.h"

#define STATE_MAGIC "ZSRAMSTA"
#define STATE_VERSION 3 /* the newest; a save writes the lowest that it can */

enum {
	STATE_AT_VERSION = 8,
	STATE_AT_BLOCK_BYTES = 12,
	STATE_AT_SIZE = 16,
	STATE_AT_CHECKSUM = 24,
	STATE_HEADER_BYTES = 32,
};

/* A frame: the length of its records, the records, and a checksum of both. */
#define FRAME_LENGTH_BYTES 4
#define FRAME_MAX_RECORDS MIB
#define FRAME_CHECKSUM_BYTES 8
#define FRAME_MAX_BYTES                                                        \
	(FRAME_LENGTH_BYTES + FRAME_MAX_RECORDS + FRAME_CHECKSUM_BYTES)

enum record_type {
	RECORD_SAME = 'S',
	RECORD_HOT = 'H',
	RECORD_GROUP = 'G',
	RECORD_COLD = 'C',
	RECORD_END = 'E',

	/* From version 2. */
	RECORD_DEEP = 'D', /* read as a RECORD_GROUP with format.is_deep */
	RECORD_LOST = 'L',
	RECORD_MEM_LIMIT = 'M',
};

/* The first version that can hold such a group. */
static inline unsigned int version_for_group(enum codec codec,
					     enum filter filter, bool is_deep)
{
	if (codec == CODEC_WORD)
		return 3;
	return is_deep || filter > FILTER_X86 ? 2 : 1;
}

/* Added to the level of a group that was in the backing store. */
#define LEVEL_WRITTEN_BACK 0x4000

/*
 * The seed of the first frame's checksum. It is the same for every version, so
 * that a writer can choose the version after it has written the frames.
 */
static inline uint64_t first_seed(const char header[STATE_HEADER_BYTES])
{
	char version_1[STATE_AT_CHECKSUM];

	memcpy(version_1, header, sizeof(version_1));
	put_le(version_1 + STATE_AT_VERSION, 4, 1);
	return XXH3_64bits(version_1, sizeof(version_1));
}

#endif
