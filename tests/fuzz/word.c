// SPDX-License-Identifier: MIT
/*
 * The word codec's two builds agree, whatever their memory held before: on any
 * bytes as a stream, and on any bytes as data, which come back as they were.
 */
#include <zstd.h>

#include "../../src/codec/word/model.h"
#include "../../src/codec/word/stream.h"
#include "fuzz.h"

/* Each buffer has its exact size, so that the sanitizer sees any overrun. */
static char *filled(size_t size, int byte)
{
	char *buffer = malloc(size);

	require(buffer);
	return memset(buffer, byte, size);
}

static char *decode(const struct word_coder *coder, int byte,
		    const uint8_t *packed, size_t size, size_t plain_bytes)
{
	struct decoder decoder = {
		.space = filled(word_stream_decoder_bytes(), byte),
		.packed = (const char *)packed,
		.packed_bytes = size,
		.plain = filled(plain_bytes, byte),
		.plain_bytes = plain_bytes,
	};

	word_stream_decode(coder, &decoder, plain_bytes);
	memset(decoder.plain + decoder.produced, 0,
	       plain_bytes - decoder.produced);
	free(decoder.space);
	return decoder.plain;
}

static size_t encode(const struct word_coder *coder, int byte, int level,
		     const char *plain, size_t size, char *packed, size_t room)
{
	struct encoder encoder = { filled(word_stream_encoder_bytes(), byte) };
	size_t packed_bytes = word_stream_encode(coder, &encoder, level, plain,
						 size, packed, room);

	free(encoder.space);
	return packed_bytes;
}

static void try_as_data(const uint8_t *data, size_t size, size_t plain_bytes)
{
	size_t room = data[0] & 0x80 ? size : 4 * plain_bytes, packed_bytes;
	char *plain = filled(plain_bytes, 0);
	char *one = filled(room, 0), *other = filled(room, 0xff);
	int level = data[1] % (LEVEL_DENSE + 1);

	for (size_t at = 0; at < plain_bytes; at += size)
		memcpy(plain + at, data, MIN(size, plain_bytes - at));
	packed_bytes = encode(&word_coder_plain, 0, level, plain, plain_bytes,
			      one, room);
	require(packed_bytes || room == size);
	require(packed_bytes == encode(word_best_coder(), 0xff, level, plain,
				       plain_bytes, other, room));
	require(!memcmp(one, other, packed_bytes));
	free(plain);
	free(one);
	free(other);
}

static void try_as_stream(const uint8_t *stream, size_t size,
			  size_t plain_bytes)
{
	char *one = decode(&word_coder_plain, 0, stream, size, plain_bytes);
	char *other =
		decode(word_best_coder(), 0xff, stream, size, plain_bytes);

	require(!memcmp(one, other, plain_bytes));
	free(one);
	free(other);
}

/* Few changes get through zstd. So give level 0 a sound frame of any parts. */
static void try_as_parts(const uint8_t *data, size_t size, size_t plain_bytes)
{
	const size_t at_frame = 1 + WORD_BYTES + 4 * 2;
	size_t room = ZSTD_compressBound(size);
	uint8_t *stream = (uint8_t *)filled(at_frame + room, LEVEL_SPLIT);

	for (size_t part = 0; part < 4; part++)
		put_le(stream + 1 + WORD_BYTES + 2 * part, 2,
		       size * data[(2 + part) % size] / 512);
	try_as_stream(stream,
		      at_frame + ZSTD_compress(stream + at_frame, room, data,
					       size, 1),
		      plain_bytes);
	free(stream);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	size_t plain_bytes;

	if (size < 2)
		return 0;
	plain_bytes = (data[0] == 0x7f ? GROUP_MAX_BLOCKS : 1 + data[0] % 2) *
		      BLOCK_BYTES;
	try_as_stream(data + 1, size - 1, plain_bytes);
	try_as_parts(data, size, plain_bytes);
	try_as_data(data, size, plain_bytes);
	return 0;
}
