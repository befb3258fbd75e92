/* SPDX-License-Identifier: MIT */
/* Raw LZMA streams, with liblzma's state in the caller's memory. */
#ifndef CODEC_LZMA_STREAM_H
#define CODEC_LZMA_STREAM_H

#include "zsram/coder.h"

size_t lzma_stream_encoder_bytes(int level);
size_t lzma_stream_decoder_bytes(void);

/* As encode_group(). */
size_t lzma_stream_encode(struct encoder *encoder, int level, const char *plain,
			  size_t size, char *packed, size_t room);

/* As decode_until(). */
int lzma_stream_decode(struct decoder *decoder, size_t wanted);

#endif
