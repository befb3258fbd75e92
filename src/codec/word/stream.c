// SPDX-License-Identifier: MIT
/*
 * A stream is the level, the group's first word as it is, and then all other
 * words: split.c's parts at level 0, and else the range coder's digits. So the
 * guesser always has a word to look back at.
 */
#include "stream.h"

#include <errno.h>

#include "model.h"
#include "split.h"
#include "zsram/log.h"

#define HEADER_BYTES (1 + WORD_BYTES)

const struct word_coder *word_best_coder(void)
{
#if defined(__x86_64__)
	if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2"))
		return &word_coder_with_vectors;
#elif defined(__aarch64__)
	return &word_coder_with_vectors;
#endif
	return &word_coder_plain;
}

/* Callers need not align their memory. */
static void *aligned(void *space)
{
	return (char *)space + -(uintptr_t)space % CACHE_LINE_BYTES;
}

size_t word_stream_decoder_bytes(void)
{
	return MAX(sizeof(struct word_model), split_decoder_bytes()) +
	       CACHE_LINE_BYTES;
}

/* The check has a decoder in the same memory, and its output after that. */
size_t word_stream_encoder_bytes(void)
{
	return MAX(word_stream_decoder_bytes() + GROUP_MAX_BYTES,
		   split_encoder_bytes() + CACHE_LINE_BYTES);
}

static void begin_model(struct word_model *model, enum level level,
			const char *plain, struct range_coder coder)
{
	memset(&model->knowledge, 0, sizeof(model->knowledge));
	model->records[0] = (struct word_record){ 0 };
	model->position = (struct position){
		coder,
		{ plain, &model->knowledge.words, model->records, .word = 1 },
	};
	model->position.coder.range = UINT64_MAX;
	model->level = level;
}

static int begin_decoding(struct decoder *decoder)
{
	const char *rest = decoder->packed + HEADER_BYTES;
	size_t size = decoder->packed_bytes - HEADER_BYTES;
	struct word_model *model = aligned(decoder->space);
	uint8_t level = decoder->packed[0];

	if (level > LEVEL_DENSE)
		return -EIO;
	memcpy(decoder->plain, decoder->packed + 1, WORD_BYTES);
	if (level == LEVEL_SPLIT)
		return split_decode_begin(aligned(decoder->space), rest, size,
					  decoder->plain, decoder->plain_bytes);
	begin_model(model, level, decoder->plain,
		    (struct range_coder){ .in = (const uint8_t *)rest,
					  .size = size });
	range_get_digit(&model->position.coder);
	range_get_digit(&model->position.coder);
	return 0;
}

static int decode_next_block(const struct word_coder *coder,
			     struct decoder *decoder)
{
	struct word_model *model = aligned(decoder->space);
	const struct range_coder *digits = &model->position.coder;

	if (decoder->packed[0] == LEVEL_SPLIT)
		return split_decode_until(aligned(decoder->space),
					  decoder->produced + BLOCK_BYTES);
	coder->decode_block(model, decoder->plain);

	/* The range coder reads ahead by one digit only. */
	return digits->at > digits->size + DIGIT_BYTES ? -EIO : 0;
}

int word_stream_decode(const struct word_coder *coder, struct decoder *decoder,
		       size_t wanted)
{
	if (decoder->packed_bytes < HEADER_BYTES ||
	    (!decoder->produced && begin_decoding(decoder)))
		return -EIO;
	for (; decoder->produced < wanted; decoder->produced += BLOCK_BYTES)
		if (decode_next_block(coder, decoder))
			return -EIO;
	return 0;
}

static bool decodes_to(const struct word_coder *coder, char *space,
		       const char *packed, size_t packed_bytes,
		       const char *plain, size_t size)
{
	static struct log_limit limit;
	struct decoder decoder = { .space = space,
				   .packed = packed,
				   .packed_bytes = packed_bytes,
				   .plain = space + word_stream_decoder_bytes(),
				   .plain_bytes = size };

	if (!word_stream_decode(coder, &decoder, size) &&
	    !memcmp(decoder.plain, plain, size))
		return true;
	if (log_allows(&limit, 1))
		log_warning(
			"the word codec failed its own check, so a group stays as it was; that is a bug, or faulty hardware");
	return false;
}

/* Returns the size of the digits, or 0 if that would be more than `room`. */
static size_t encode_with_model(const struct word_coder *coder,
				struct word_model *model, enum level level,
				const char *plain, size_t size, char *packed,
				size_t room)
{
	struct range_coder *digits = &model->position.coder;

	begin_model(
		model, level, plain,
		(struct range_coder){ .out = (uint8_t *)packed, .size = room });
	for (size_t done = 0; done < size && digits->at <= room;
	     done += BLOCK_BYTES)
		coder->encode_block(model);
	range_finish(digits);
	return digits->at <= room ? digits->at : 0;
}

size_t word_stream_encode(const struct word_coder *coder,
			  struct encoder *encoder, int level, const char *plain,
			  size_t size, char *packed, size_t room)
{
	void *space = aligned(encoder->space);
	char *rest = packed + HEADER_BYTES;
	size_t bytes;

	if (room < HEADER_BYTES)
		return 0;
	packed[0] = (char)level;
	memcpy(packed + 1, plain, WORD_BYTES);
	room -= HEADER_BYTES;
	bytes = level == LEVEL_SPLIT ?
			split_encode(space, plain, size, rest, room) :
			encode_with_model(coder, space, level, plain, size,
					  rest, room);
	if (!bytes || !decodes_to(coder, encoder->space, packed,
				  HEADER_BYTES + bytes, plain, size))
		return 0;
	return HEADER_BYTES + bytes;
}
