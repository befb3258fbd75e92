/* SPDX-License-Identifier: MIT */
/* Streams of the word codec, with its model in the caller's memory. */
#ifndef WORD_STREAM_H
#define WORD_STREAM_H

#include "zsram/coder.h"

struct word_coder;

/* The quickest build that this processor can run. All give the same bytes. */
const struct word_coder *word_best_coder(void);

size_t word_stream_encoder_bytes(void);
size_t word_stream_decoder_bytes(void);

/* As encode_group(). It also gives 0 unless the result decodes to `plain`. */
size_t word_stream_encode(const struct word_coder *coder,
			  struct encoder *encoder, int level, const char *plain,
			  size_t size, char *packed, size_t room);

/* As decode_until(). */
int word_stream_decode(const struct word_coder *coder, struct decoder *decoder,
		       size_t wanted);

#endif
