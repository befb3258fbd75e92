// SPDX-License-Identifier: MIT
#include "lzma_stream.h"

#include <errno.h>
#include <lzma.h>

#define ALIGNMENT 16

/*
 * At the start of the caller's memory. liblzma allocates from the rest, and
 * nothing is freed: the next stream starts over.
 */
struct state {
	lzma_stream stream;
	lzma_allocator allocator;
	size_t used, size;
};

struct filters {
	lzma_options_lzma options;
	lzma_filter chain[2];
};

/*
 * Memory is mostly words of 8 bytes, so a byte's place in its word predicts it
 * better than the byte before does. The state file's format has these values.
 */
static const lzma_filter *choose_filters(struct filters *filters, int level)
{
	lzma_lzma_preset(&filters->options, level);
	filters->options.dict_size = GROUP_MAX_BYTES;
	filters->options.lc = 0;
	filters->options.lp = filters->options.pb = 3;
	filters->chain[0] =
		(lzma_filter){ LZMA_FILTER_LZMA1, &filters->options };
	filters->chain[1] = (lzma_filter){ LZMA_VLI_UNKNOWN, NULL };
	return filters->chain;
}

static void *allocate(void *arg, size_t count, size_t size)
{
	struct state *state = arg;
	size_t at = ROUND_UP(state->used, ALIGNMENT);

	if (at + count * size > state->size)
		return NULL;
	state->used = at + count * size;
	return (char *)state + at;
}

static void keep(void *arg, void *allocated)
{
}

static lzma_stream *begin(void *space, size_t size)
{
	struct state *state = space;

	*state = (struct state){ .stream.allocator = &state->allocator,
				 .allocator = { allocate, keep, state },
				 .used = sizeof(*state),
				 .size = size };
	return &state->stream;
}

/* liblzma's figures include a margin that is far larger than our state. */
size_t lzma_stream_encoder_bytes(int level)
{
	struct filters filters;

	return lzma_raw_encoder_memusage(choose_filters(&filters, level));
}

size_t lzma_stream_decoder_bytes(void)
{
	struct filters filters;

	return lzma_raw_decoder_memusage(choose_filters(&filters, 0));
}

size_t lzma_stream_encode(struct encoder *encoder, int level, const char *plain,
			  size_t size, char *packed, size_t room)
{
	lzma_stream *stream = begin(encoder->space, encoder->space_bytes);
	struct filters filters;

	if (lzma_raw_encoder(stream, choose_filters(&filters, level)))
		return 0;
	stream->next_in = (const uint8_t *)plain;
	stream->avail_in = size;
	stream->next_out = (uint8_t *)packed;
	stream->avail_out = room;
	return lzma_code(stream, LZMA_FINISH) == LZMA_STREAM_END ?
		       stream->total_out :
		       0;
}

int lzma_stream_decode(struct decoder *decoder, size_t wanted)
{
	lzma_stream *stream = &((struct state *)decoder->space)->stream;
	struct filters filters;
	lzma_ret result;

	if (!decoder->produced) {
		stream = begin(decoder->space, decoder->space_bytes);
		if (lzma_raw_decoder(stream, choose_filters(&filters, 0)))
			return -EIO;
		stream->next_in = (const uint8_t *)decoder->packed;
		stream->avail_in = decoder->packed_bytes;
		stream->next_out = (uint8_t *)decoder->plain;
	}
	stream->avail_out = wanted - decoder->produced;
	result = lzma_code(stream, LZMA_RUN);
	if (stream->avail_out ||
	    (result != LZMA_OK && result != LZMA_STREAM_END))
		return -EIO;
	decoder->produced = wanted;
	return 0;
}
