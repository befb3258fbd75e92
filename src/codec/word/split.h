/* SPDX-License-Identifier: MIT */
/* Level 0 of the word codec: the part of a stream that follows its header. */
#ifndef WORD_SPLIT_H
#define WORD_SPLIT_H

#include "zsram/coder.h"

/* `space` is aligned, and has as many bytes as these say. */
size_t split_encoder_bytes(void);
size_t split_decoder_bytes(void);

/* Returns the size, or 0 if that would be more than `room`. */
size_t split_encode(void *space, const char *plain, size_t size, char *packed,
		    size_t room);

/* These return 0 or -EIO. `plain` starts with the group's first word. */
int split_decode_begin(void *space, const char *packed, size_t packed_bytes,
		       char *plain, size_t plain_bytes);
int split_decode_until(void *space, size_t wanted);

#endif
