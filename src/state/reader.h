/* SPDX-License-Identifier: MIT */
/* Reading a state file record by record. Nothing in the file is trusted. */
#ifndef STATE_READER_H
#define STATE_READER_H

#include "format.h"
#include "zsram/group.h"

/*
 * Which fields are set depends on the type. `bytes` lasts until the next read.
 */
struct record {
	enum record_type type;
	uint64_t block;	   /* S, H, C, L */
	const char *bytes; /* S, H, G */

	enum codec codec; /* H */
	size_t size;

	struct group_format format; /* G */
	uint32_t hashes[GROUP_MAX_BLOCKS];
	bool written_back;

	uint64_t group;	     /* G, C: below reader.groups */
	unsigned int member; /* C: the caller checks it against the group */

	uint64_t limit_pages; /* M */
};

struct reader {
	struct error *error;
	int fd;
	unsigned int version;
	uint64_t size; /* of the saved device */
	uint64_t first_seed;

	char *frame; /* the caller's, of FRAME_MAX_BYTES */
	const char *at, *end;
	bool overrun; /* a record ran past its frame */
	uint64_t offset, checksum;
	uint64_t blocks, next_block, groups;
};

/* Reads the header. On an error there is nothing to close. */
int reader_open(struct reader *reader, const char *path, struct error *error);
void reader_close(struct reader *reader);

/* Go to the first record. */
void reader_rewind(struct reader *reader, char frame[FRAME_MAX_BYTES]);

/* The last record is RECORD_END. */
int reader_next(struct reader *reader, struct record *record);

/* Sets the error to say `how` the file is corrupt. Returns -EBADMSG. */
int reader_corrupt(struct reader *reader, const char *how);

#endif
