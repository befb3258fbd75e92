// SPDX-License-Identifier: MIT
#include "reader.h"

#include <fcntl.h>
#include <inttypes.h>
#include <sys/stat.h>
#include <unistd.h>

#include "zsram/file.h"

int reader_corrupt(struct reader *reader, const char *how)
{
	return fail(reader->error, EBADMSG,
		    "it is corrupt: %s, before byte %" PRIu64, how,
		    reader->offset);
}

static int read_next(struct reader *reader, void *data, size_t size)
{
	ssize_t got = read_at(reader->fd, data, size, reader->offset);

	if (got < 0)
		return fail(reader->error, (int)-got, "%s",
			    strerror((int)-got));
	reader->offset += got;
	if ((size_t)got < size)
		return fail(reader->error, EBADMSG,
			    "it is truncated: it ends at byte %" PRIu64,
			    reader->offset);
	return 0;
}

/* Also advances reader->checksum, which seeds the next one. */
static bool verify_checksum(struct reader *reader, const char *bytes,
			    size_t size)
{
	reader->checksum = XXH3_64bits_withSeed(bytes, size, reader->checksum);
	return reader->checksum == get_le(bytes + size, FRAME_CHECKSUM_BYTES);
}

static int read_header(struct reader *reader)
{
	char header[STATE_HEADER_BYTES] = { 0 };
	int err = read_next(reader, header, sizeof(header));
	uint64_t version = get_le(header + STATE_AT_VERSION, 4);

	if (memcmp(header, STATE_MAGIC,
		   MIN(reader->offset, STATE_AT_VERSION)) != 0)
		return fail(reader->error, EBADMSG,
			    "it is not a zsram state file");
	if (err)
		return err;
	if (version > STATE_VERSION)
		return fail(reader->error, EPROTO,
			    "it has format version %" PRIu64
			    ", newer than this zsram's %d: upgrade zsram",
			    version, STATE_VERSION);
	reader->size = get_le(header + STATE_AT_SIZE, 8);
	if (!verify_checksum(reader, header, STATE_AT_CHECKSUM) || !version ||
	    get_le(header + STATE_AT_BLOCK_BYTES, 4) != BLOCK_BYTES ||
	    !reader->size || reader->size % BLOCK_BYTES ||
	    reader->size > STORE_MAX_SIZE)
		return reader_corrupt(reader, "a bad header");
	reader->version = version;
	reader->first_seed = first_seed(header);
	return 0;
}

static int read_frame(struct reader *reader)
{
	char *records = reader->frame + FRAME_LENGTH_BYTES;
	int err = read_next(reader, reader->frame, FRAME_LENGTH_BYTES);
	size_t length;

	if (err)
		return err;
	length = get_le(reader->frame, FRAME_LENGTH_BYTES);
	if (!length || length > FRAME_MAX_RECORDS)
		return reader_corrupt(reader, "a frame of impossible length");
	err = read_next(reader, records, length + FRAME_CHECKSUM_BYTES);
	if (err)
		return err;
	if (!verify_checksum(reader, reader->frame,
			     FRAME_LENGTH_BYTES + length))
		return reader_corrupt(reader, "a wrong checksum");
	reader->at = records;
	reader->end = records + length;
	return 0;
}

/* After an overrun the bytes are arbitrary, but safe to read as a number. */
static const char *take_bytes(struct reader *reader, size_t size)
{
	const char *bytes = reader->at;

	if (size > (size_t)(reader->end - reader->at))
		reader->overrun = true;
	else
		reader->at += size;
	return bytes;
}

static uint64_t take(struct reader *reader, size_t width)
{
	return get_le(take_bytes(reader, width), width);
}

static int parse_hot(struct reader *reader, struct record *record)
{
	uint64_t codec = take(reader, 1);

	record->size = take(reader, 2);
	record->bytes = take_bytes(reader, record->size);
	if (reader->overrun || codec >= BLOCK_CODEC_COUNT || !record->size ||
	    record->size > BLOCK_BYTES ||
	    (codec == CODEC_RAW && record->size != BLOCK_BYTES))
		return reader_corrupt(reader, "an impossible block");
	record->codec = codec;
	return 0;
}

static int parse_group(struct reader *reader, struct record *record)
{
	uint64_t codec = take(reader, 1);
	int level = (int16_t)take(reader, 2);
	uint64_t filter = take(reader, 1);
	uint64_t count = take(reader, 1);
	uint64_t size = take(reader, 4);
	bool is_deep = record->type == RECORD_DEEP;

	if (codec >= CODEC_COUNT || (codec == CODEC_LZMA && !is_deep) ||
	    filter >= FILTER_COUNT ||
	    reader->version < version_for_group(codec, filter, is_deep) ||
	    count > GROUP_MAX_BLOCKS || !size || size > count * BLOCK_BYTES ||
	    (codec == CODEC_RAW &&
	     (size != count * BLOCK_BYTES || filter != FILTER_NONE)))
		return reader_corrupt(reader, "an impossible group");
	for (size_t i = 0; i < count; i++)
		record->hashes[i] = take(reader, 4);
	record->bytes = take_bytes(reader, size);
	if (reader->overrun)
		return reader_corrupt(reader, "an impossible group");

	/*
	 * A real level is small but may be negative, so compare with half of
	 * LEVEL_WRITTEN_BACK instead of testing its bit.
	 */
	record->written_back = level >= LEVEL_WRITTEN_BACK / 2;
	if (record->written_back)
		level -= LEVEL_WRITTEN_BACK;
	record->format = (struct group_format){
		{ (int16_t)codec, (int16_t)level }, size, count, filter, is_deep
	};
	record->type = RECORD_GROUP;
	record->group = reader->groups++;
	return 0;
}

static int parse_cold(struct reader *reader, struct record *record)
{
	record->group = take(reader, 4);
	record->member = take(reader, 1);
	return record->group < reader->groups ?
		       0 :
		       reader_corrupt(reader, "a block with no group");
}

static int parse_block(struct reader *reader, struct record *record)
{
	int err = 0;

	record->block = take(reader, 4);
	if (record->type == RECORD_SAME)
		record->bytes = take_bytes(reader, sizeof(uint64_t));
	else if (record->type == RECORD_HOT)
		err = parse_hot(reader, record);
	else if (record->type == RECORD_COLD)
		err = parse_cold(reader, record);
	if (err)
		return err;
	if (reader->overrun || record->block < reader->next_block ||
	    record->block >= reader->size / BLOCK_BYTES)
		return reader_corrupt(reader, "a block out of place");
	reader->next_block = record->block + 1;
	reader->blocks++;
	return 0;
}

static int parse_mem_limit(struct reader *reader, struct record *record)
{
	record->limit_pages = take(reader, 8);
	return reader->overrun ? reader_corrupt(reader, "an impossible limit") :
				 0;
}

static int parse_end(struct reader *reader)
{
	char more;

	if (take(reader, 8) != reader->blocks || reader->overrun)
		return reader_corrupt(reader, "a wrong count of blocks");
	if (reader->at != reader->end ||
	    read_at(reader->fd, &more, 1, reader->offset))
		return reader_corrupt(reader, "an end with data after it");
	return 0;
}

int reader_next(struct reader *reader, struct record *record)
{
	int err = reader->at == reader->end ? read_frame(reader) : 0;

	if (err)
		return err;
	record->type = take(reader, 1);
	switch (record->type) {
	case RECORD_SAME:
	case RECORD_HOT:
	case RECORD_COLD:
		return parse_block(reader, record);
	case RECORD_GROUP:
		return parse_group(reader, record);
	case RECORD_END:
		return parse_end(reader);
	case RECORD_DEEP:
		if (reader->version >= 2)
			return parse_group(reader, record);
		break;
	case RECORD_LOST:
		if (reader->version >= 2)
			return parse_block(reader, record);
		break;
	case RECORD_MEM_LIMIT:
		if (reader->version >= 2)
			return parse_mem_limit(reader, record);
		break;
	}
	return reader_corrupt(reader, "an unknown record");
}

void reader_rewind(struct reader *reader, char frame[FRAME_MAX_BYTES])
{
	reader->frame = frame;
	reader->at = reader->end = NULL;
	reader->offset = STATE_HEADER_BYTES;
	reader->checksum = reader->first_seed;
	reader->blocks = reader->next_block = reader->groups = 0;
}

int reader_open(struct reader *reader, const char *path, struct error *error)
{
	struct stat status;
	int err;

	*reader = (struct reader){ .error = error };
	reader->fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
	if (reader->fd < 0)
		return fail(error, errno, "%m");
	if (fstat(reader->fd, &status) < 0)
		err = fail(error, errno, "%m");
	else if (!S_ISREG(status.st_mode))
		err = fail(error, EINVAL, "it is not a regular file");
	else
		err = read_header(reader);
	if (err)
		reader_close(reader);
	return err;
}

void reader_close(struct reader *reader)
{
	close(reader->fd);
}
