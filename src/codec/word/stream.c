// SPDX-License-Identifier: MIT
/*
 * A stream is the level, the group's first word as it is, and the range coder's
 * digits for all other words. So the model always has a word to look back at.
 */
#include "stream.h"

#include <errno.h>

#include "model.h"
#include "zsram/log.h"

#define HEADER_BYTES (1 + WORD_BYTES)

struct encoder_space {
	struct word_model model;
	char decoded[GROUP_MAX_BYTES];
};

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

size_t word_stream_encoder_bytes(void)
{
	return sizeof(struct encoder_space) + CACHE_LINE_BYTES;
}

size_t word_stream_decoder_bytes(void)
{
	return sizeof(struct word_model) + CACHE_LINE_BYTES;
}

static void begin(struct word_model *model, enum level level,
		  struct range_coder coder)
{
	memset(&model->knowledge, 0, sizeof(model->knowledge));
	model->records[0] = (struct word_record){ 0 };
	model->position = (struct position){ coder, .word = 1 };
	model->position.coder.range = UINT64_MAX;
	model->level = level;
}

int word_stream_decode(const struct word_coder *coder, struct decoder *decoder,
		       size_t wanted)
{
	struct word_model *model = aligned(decoder->space);
	struct range_coder *digits = &model->position.coder;
	const uint8_t *packed = (const uint8_t *)decoder->packed;

	if (!decoder->produced) {
		if (decoder->packed_bytes < HEADER_BYTES ||
		    packed[0] < LEVEL_QUICK || packed[0] > LEVEL_DENSE)
			return -EIO;
		memcpy(decoder->plain, packed + 1, WORD_BYTES);
		begin(model, packed[0],
		      (struct range_coder){ .in = packed + HEADER_BYTES,
					    .size = decoder->packed_bytes -
						    HEADER_BYTES });
		range_get_digit(digits);
		range_get_digit(digits);
	}
	while (decoder->produced < wanted) {
		coder->decode_block(model, decoder->plain);
		if (digits->at > digits->size + DIGIT_BYTES)
			return -EIO; /* it reads ahead by one digit only */
		decoder->produced += BLOCK_BYTES;
	}
	return 0;
}

static bool decodes_to(const struct word_coder *coder,
		       struct encoder_space *space, const char *packed,
		       size_t packed_bytes, const char *plain, size_t size)
{
	static struct log_limit limit;
	struct decoder decoder = { .space = &space->model,
				   .packed = packed,
				   .packed_bytes = packed_bytes,
				   .plain = space->decoded };

	if (!word_stream_decode(coder, &decoder, size) &&
	    !memcmp(space->decoded, plain, size))
		return true;
	if (log_allows(&limit, 1))
		log_warning(
			"the word codec failed its own check, so a group stays as it was; that is a bug, or faulty hardware");
	return false;
}

size_t word_stream_encode(const struct word_coder *coder,
			  struct encoder *encoder, int level, const char *plain,
			  size_t size, char *packed, size_t room)
{
	struct encoder_space *space = aligned(encoder->space);
	struct range_coder *digits = &space->model.position.coder;
	size_t packed_bytes;

	if (room < HEADER_BYTES)
		return 0;
	packed[0] = (char)level;
	memcpy(packed + 1, plain, WORD_BYTES);
	begin(&space->model, level,
	      (struct range_coder){ .out = (uint8_t *)packed + HEADER_BYTES,
				    .size = room - HEADER_BYTES });
	for (size_t done = 0; done < size && digits->at <= digits->size;
	     done += BLOCK_BYTES)
		coder->encode_block(&space->model, plain);
	range_finish(digits);
	packed_bytes = HEADER_BYTES + digits->at;
	if (packed_bytes > room ||
	    !decodes_to(coder, space, packed, packed_bytes, plain, size))
		return 0;
	return packed_bytes;
}
