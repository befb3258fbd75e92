// SPDX-License-Identifier: MIT
/*
 * Any bytes as a group give blocks or -EIO; and as data, they come back as they
 * were.
 */
#include "fuzz.h"
#include "zsram/coder.h"
#include "zsram/filter.h"

#define GROUP_CODECS (CODEC_COUNT - CODEC_LZ4)

static struct decoder decoder;

static int decode(const uint8_t *how, const char *packed, size_t size,
		  char *blocks)
{
	size_t count = (size_t)(how[2] & (GROUP_MAX_BLOCKS - 1)) + 1;
	char *plain = malloc(count * BLOCK_BYTES);
	int err = 0;

	decode_begin(&decoder, CODEC_LZ4 + how[0] % GROUP_CODECS, packed, size,
		     plain, count * BLOCK_BYTES);
	for (size_t member = 0; !err && member < count; member++) {
		err = decode_until(&decoder, (member + 1) * BLOCK_BYTES);
		if (!err)
			filter_undo(how[1] % FILTER_COUNT, member,
				    blocks + member * BLOCK_BYTES,
				    plain + member * BLOCK_BYTES);
	}
	free(plain);
	return err;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static char blocks[GROUP_MAX_BYTES], filtered[GROUP_MAX_BYTES],
		back[GROUP_MAX_BYTES];
	static char packed[2 * GROUP_MAX_BYTES];
	static struct encoder encoder;
	size_t bytes;

	if (size < 4)
		return 0;
	if (!encoder.space) {
		encoder.space_bytes = group_encoder_bytes(
			(struct codec_choice){ CODEC_LZMA, 3 });
		encoder.space = malloc(encoder.space_bytes);
		decoder.space_bytes = group_decoder_bytes();
		decoder.space = malloc(decoder.space_bytes);
	}
	decode(data, (const char *)data + 3, size - 3, back);
	decode_block(&decoder, CODEC_LZ4 + data[0] % 3, data + 3, size - 3,
		     back);

	bytes = (data[2] % GROUP_MAX_BLOCKS + 1) * BLOCK_BYTES;
	for (size_t at = 0; at < bytes; at += size)
		memcpy(blocks + at, data, MIN(size, bytes - at));
	for (size_t at = 0; at < bytes; at += BLOCK_BYTES)
		filter_apply(data[1] % FILTER_COUNT, at / BLOCK_BYTES,
			     filtered + at, blocks + at);
	size = encode_group(
		&encoder,
		(struct codec_choice){
			(int16_t)(CODEC_LZ4 + data[0] % GROUP_CODECS),
			(int16_t)(1 + data[2] / GROUP_MAX_BLOCKS % 3) },
		filtered, bytes, packed, sizeof(packed));
	require(size && !decode(data, packed, size, back) &&
		!memcmp(back, blocks, bytes));
	return 0;
}
