// SPDX-License-Identifier: MIT
/* Hashing, copying and comparing the data of files. */
#include <string.h>

#include "files.h"
#include "zsram/file.h"

#define UNIT_BYTES (4 * KIB)
#define CHUNK_BYTES (128 * KIB)

/* Yields the aligned units of a range that are not all zeroes. */
struct reader {
	int fd;
	uint64_t end;
	uint64_t offset, filled; /* of `bytes` in the file, and how many */
	uint64_t unit;		 /* the place of the next one in `bytes` */
	int err;
	char bytes[CHUNK_BYTES];
};

/* Mirrors are written by one thread, and this is too large for its stack. */
static struct reader *start_reading(int fd, uint64_t start, uint64_t end)
{
	static struct reader reader;

	reader.fd = fd;
	reader.end = end;
	reader.offset = ROUND_DOWN(start, UNIT_BYTES);
	reader.filled = reader.unit = 0;
	reader.err = 0;
	return &reader;
}

static bool read_chunk(struct reader *reader)
{
	uint64_t next = reader->offset + reader->filled;
	off_t data;
	ssize_t got;

	if (next >= reader->end)
		return false;
	data = lseek(reader->fd, (off_t)next, SEEK_DATA);
	if (data < 0) {
		reader->err = errno == ENXIO ? 0 : negative_errno(errno);
		return false;
	}
	reader->offset = ROUND_DOWN((uint64_t)data, UNIT_BYTES);
	got = read_at(reader->fd, reader->bytes,
		      MIN(minus(reader->end, reader->offset), CHUNK_BYTES),
		      reader->offset);
	if (got <= 0) {
		reader->err = (int)got;
		return false;
	}
	reader->filled = ROUND_UP((uint64_t)got, UNIT_BYTES);
	reader->unit = 0;
	memset(reader->bytes + got, 0, reader->filled - got);
	return true;
}

static bool is_zero(const char *unit)
{
	return !*unit && !memcmp(unit, unit + 1, UNIT_BYTES - 1);
}

/* A run of units. The last unit of the range is padded with zeroes. */
struct run {
	const char *bytes;
	uint64_t offset, size;
};

static bool next_run(struct reader *reader, struct run *run)
{
	uint64_t first;

	do {
		if (reader->unit == reader->filled && !read_chunk(reader))
			return false;
		first = reader->unit;
		reader->unit += UNIT_BYTES;
	} while (is_zero(reader->bytes + first));
	while (reader->unit < reader->filled &&
	       !is_zero(reader->bytes + reader->unit))
		reader->unit += UNIT_BYTES;
	*run = (struct run){ reader->bytes + first, reader->offset + first,
			     reader->unit - first };
	return true;
}

static void add_to_digest(XXH128_hash_t *digest, const void *bytes, size_t size,
			  uint64_t offset, uint64_t seed)
{
	XXH128_hash_t part = XXH3_128bits_withSeed(bytes, size, seed + offset);

	digest->low64 += part.low64;
	digest->high64 += part.high64;
}

static int describe_data(int fd, uint64_t seed, struct content *content)
{
	struct reader *reader = start_reading(fd, 0, content->size);
	struct run run;

	while (next_run(reader, &run)) {
		if (!run.offset)
			memcpy(content->head, run.bytes, HEAD_BYTES);
		for (uint64_t at = 0; at < run.size; at += UNIT_BYTES)
			add_to_digest(&content->digest, run.bytes + at,
				      UNIT_BYTES, run.offset + at, seed);
	}
	return reader->err;
}

int describe_content(int fd, const struct status *status, uint64_t size,
		     uint64_t seed, struct content *content)
{
	char target[PATH_MAX];
	int length;

	*content = (struct content){ .size = size };
	if (S_ISREG(status->mode))
		return describe_data(fd, seed, content);
	if (S_ISCHR(status->mode) || S_ISBLK(status->mode))
		content->digest.low64 = status->rdev;
	if (!S_ISLNK(status->mode))
		return 0;
	length = or_errno(readlinkat(fd, "", target, sizeof(target)));
	if (length >= 0)
		add_to_digest(&content->digest, target, length, 0, seed);
	return MIN(length, 0);
}

int read_content(const struct tree *tree, const struct inode *inode,
		 uint64_t size, uint64_t seed, struct content *content)
{
	int fd = open_inode(tree, inode, access_for(inode)), err;

	if (fd < 0)
		return fd;
	err = describe_content(fd, &inode->status, size, seed, content);
	close(fd);
	return err;
}

bool contents_equal(const struct content *a, const struct content *b)
{
	return a->size == b->size && XXH128_isEqual(a->digest, b->digest);
}

int copy_content(int from, int to, uint64_t start, uint64_t end,
		 bool *is_read_error)
{
	struct reader *reader = start_reading(from, start, end);
	struct run run;
	int err = 0;

	while (!err && next_run(reader, &run)) {
		uint64_t first = MAX(run.offset, start);

		start = MIN(run.offset + run.size, end);
		err = write_at(to, run.bytes + (first - run.offset),
			       start - first, first);
	}
	*is_read_error = reader->err;
	if (err || reader->err)
		return err ? err : reader->err;
	return start < end ? or_errno(ftruncate(to, (off_t)end)) : 0;
}

int measure_content(int fd, uint64_t start, uint64_t end, uint64_t *bytes)
{
	struct reader *reader =
		start_reading(fd, ROUND_UP(start, UNIT_BYTES), end);
	struct run run;

	for (*bytes = 0; next_run(reader, &run);)
		*bytes += run.size;
	return reader->err;
}

bool share_a_block(int a, int b, uint64_t size)
{
	struct reader *reader = start_reading(a, 0, size);
	char unit[UNIT_BYTES];
	struct run run;

	while (next_run(reader, &run)) {
		for (uint64_t at = 0; at < run.size; at += UNIT_BYTES) {
			size_t part = MIN(size - run.offset - at, UNIT_BYTES);

			if (read_at(b, unit, part, run.offset + at) !=
				    (ssize_t)part ||
			    !memcmp(unit, run.bytes + at, part))
				return true;
		}
	}
	return reader->err;
}
