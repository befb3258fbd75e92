/* SPDX-License-Identifier: MIT */
/*
 * The record says, for each covered file, what the mirror last left in it and
 * which source file that came from. It lasts only as long as the source does,
 * so it need not survive a power cut, and is in the machine's own byte order.
 *
 * A write-back adds an entry before each change that it makes, and the last
 * entry for a file counts. So the changes of one that was killed are not taken
 * for another program's.
 */
#ifndef MIRROR_RECORD_H
#define MIRROR_RECORD_H

#include <limits.h>
#include <sys/types.h>
#include <xxhash.h>

#include "zsram/error.h"

#define HEAD_BYTES 32

struct content {
	uint64_t size;
	XXH128_hash_t digest;
	char head[HEAD_BYTES]; /* rules most other files out with one read */
};

/* A file that still has this ctime is unchanged. A ctime of 0 says nothing. */
struct version {
	uint64_t id;
	int64_t ctime;
};

struct record_entry {
	struct version source, copy;
	uint64_t path_hash; /* finds the copy where ids change, as on FAT */
	struct content content;
	uint64_t appending_to; /* the size at the end of an append, or 0 */
	uint32_t mode;	       /* only its type counts */
	uint16_t flags;	       /* as the source had them */
	uint16_t is_left_out;  /* a directory whose files were not loaded */
};

struct record {
	const char *path;
	int fd;
	uint64_t seed; /* of the digests */
	bool is_new;   /* there was none, or only another release's */
	size_t count;  /* of the entries in the file */

	/* As they were at the opening. */
	struct record_entry *entries;
	void *by_id, *by_path; /* tsearch() trees */
};

/* Close the record even if this fails. */
int record_open(struct record *record, const char *path);
void record_close(struct record *record);

const struct record_entry *record_find(const struct record *record,
				       uint64_t copy_id);
const struct record_entry *record_find_path(const struct record *record,
					    uint64_t path_hash);

int record_add(struct record *record, const struct record_entry *entry);

/* Replace the file, all at once. */
int record_replace(struct record *record, const struct record_entry *entries,
		   size_t count);

#endif
