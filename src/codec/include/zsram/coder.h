/* SPDX-License-Identifier: MIT */
/* The codecs, on memory that the caller provides: nothing here allocates. */
#ifndef ZSRAM_CODER_H
#define ZSRAM_CODER_H

#include <string.h>

#include "zsram/codec.h"
#include "zsram/error.h"

/* Room for lz4's worst case, which lets it skip its checks on the output. */
#define PACKED_BLOCK_BYTES (BLOCK_BYTES + 64)

struct encoder {
	void *space;
	size_t space_bytes;
	void *zstd; /* set while `space` holds a zstd context */
};

/* Decodes a group incrementally, only as far as decode_until() asks. */
struct decoder {
	void *space;
	size_t space_bytes;
	void *zstd; /* as in an encoder */
	enum codec codec;
	const char *packed;
	size_t packed_bytes, consumed;
	char *plain;
	size_t plain_bytes, produced;
};

/* Refuses a shared libzstd other than the one that zsram was compiled for. */
int coder_check_library(struct error *error);

/* libc's memcmp is vectorised, and stops at the first difference. */
static inline bool is_same_filled(const void *block)
{
	return memcmp(block, (const char *)block + 8, BLOCK_BYTES - 8) == 0;
}

/* Does the block look random? Judged from an eighth of its bytes. */
bool looks_like_noise(const void *block);

/*
 * The size of encoder.space: for blocks under any codec, or for groups under
 * the given one.
 */
size_t block_encoder_bytes(void);
size_t group_encoder_bytes(struct codec_choice choice);

/* The size of decoder.space, under any codec. */
size_t block_decoder_bytes(void);
size_t group_decoder_bytes(void);

/* Returns the compressed size; BLOCK_BYTES or more if it does not shrink. */
size_t encode_block(struct encoder *encoder, struct codec_choice choice,
		    const void *block, char packed[PACKED_BLOCK_BYTES]);

/* Returns the compressed size, or 0 if that would be more than `room`. */
size_t encode_group(struct encoder *encoder, struct codec_choice choice,
		    const char *plain, size_t size, char *packed, size_t room);

/* These return 0 or -EIO, and are safe on corrupt input. */
int decode_block(struct decoder *decoder, enum codec codec, const void *packed,
		 size_t size, void *block);
void decode_begin(struct decoder *decoder, enum codec codec, const char *packed,
		  size_t packed_bytes, char *plain, size_t plain_bytes);
int decode_until(struct decoder *decoder, size_t wanted);

#endif
