// SPDX-License-Identifier: MIT
#include "zsram/coder.h"

#include <errno.h>
#include <lz4.h>
#include <lz4hc.h>

/*
 * Static contexts need zstd's experimental API, which may change in any
 * release. So libzstd is linked statically, or must match this header exactly.
 */
#define ZSTD_STATIC_LINKING_ONLY
#include <zstd.h>

#include "lzma_stream.h"
#include "word/stream.h"

/*
 * End a zstd block this often, so that a read can decode only part of a group.
 */
#define STOP_EVERY (4 * BLOCK_BYTES)

int coder_check_library(struct error *error)
{
	if (ZSTD_versionNumber() == ZSTD_VERSION_NUMBER)
		return 0;
	return fail(
		error, ENOTSUP,
		"libzstd is version %s, and zsram was built for %s: build it again",
		ZSTD_versionString(), ZSTD_VERSION_STRING);
}

bool looks_like_noise(const void *block)
{
	const uint8_t *bytes = block;
	uint16_t seen[256] = { 0 };
	unsigned int pairs = 0;

	for (size_t run = 0; run < BLOCK_BYTES; run += 128)
		for (size_t i = 0; i < 16; i++)
			pairs += seen[bytes[run + i]]++;

	/* 512 random bytes hold 511 equal pairs, give or take 23. */
	return pairs < 650;
}

size_t block_encoder_bytes(void)
{
	size_t most = LZ4_sizeofStateHC();

	for (int level = 1; level <= codecs[CODEC_ZSTD].highest; level++)
		most = MAX(most,
			   ZSTD_estimateCCtxSize_usingCParams(
				   ZSTD_getCParams(level, BLOCK_BYTES, 0)));
	return most;
}

size_t group_encoder_bytes(struct codec_choice choice)
{
	size_t most = LZ4_sizeofStateHC();

	if (choice.codec == CODEC_LZMA)
		return lzma_stream_encoder_bytes(choice.level);
	if (choice.codec == CODEC_WORD)
		return word_stream_encoder_bytes();
	if (choice.codec != CODEC_ZSTD)
		return most;
	for (size_t size = BLOCK_BYTES; size <= GROUP_MAX_BYTES; size *= 2)
		most = MAX(most,
			   ZSTD_estimateCStreamSize_usingCParams(
				   ZSTD_getCParams(choice.level, size, 0)));
	return most;
}

size_t block_decoder_bytes(void)
{
	return ROUND_UP(ZSTD_estimateDCtxSize(), CACHE_LINE_BYTES);
}

size_t group_decoder_bytes(void)
{
	size_t deep =
		MAX(lzma_stream_decoder_bytes(), word_stream_decoder_bytes());

	return MAX(block_decoder_bytes(), ROUND_UP(deep, CACHE_LINE_BYTES));
}

static ZSTD_DCtx *zstd_decoder(struct decoder *decoder)
{
	if (!decoder->zstd)
		decoder->zstd = ZSTD_initStaticDCtx(decoder->space,
						    decoder->space_bytes);
	return decoder->zstd;
}

static ZSTD_CCtx *zstd_context(struct encoder *encoder)
{
	if (!encoder->zstd)
		encoder->zstd = ZSTD_initStaticCCtx(encoder->space,
						    encoder->space_bytes);
	return encoder->zstd;
}

static size_t encode_lz4(struct encoder *encoder, struct codec_choice choice,
			 const char *plain, size_t size, char *packed,
			 size_t room)
{
	encoder->zstd = NULL;
	if (choice.codec == CODEC_LZ4HC)
		return LZ4_compress_HC_extStateHC(encoder->space, plain, packed,
						  (int)size, (int)room,
						  choice.level);
	return LZ4_compress_fast_extState(encoder->space, plain, packed,
					  (int)size, (int)room, choice.level);
}

size_t encode_block(struct encoder *encoder, struct codec_choice choice,
		    const void *block, char packed[PACKED_BLOCK_BYTES])
{
	size_t size;

	/*
	 * lz4 skips quickly over incompressible data. So if a block looks
	 * random, try lz4 before spending a slow codec on it.
	 */
	if (choice.codec != CODEC_LZ4 && looks_like_noise(block) &&
	    LZ4_compress_default(block, packed, BLOCK_BYTES, BLOCK_BYTES) == 0)
		return BLOCK_BYTES;

	if (choice.codec != CODEC_ZSTD)
		size = encode_lz4(encoder, choice, block, BLOCK_BYTES, packed,
				  PACKED_BLOCK_BYTES);
	else
		size = ZSTD_compressCCtx(zstd_context(encoder), packed,
					 PACKED_BLOCK_BYTES, block, BLOCK_BYTES,
					 choice.level);

	/* zstd's error codes are very large sizes. */
	return size ? MIN(size, BLOCK_BYTES) : BLOCK_BYTES;
}

size_t encode_group(struct encoder *encoder, struct codec_choice choice,
		    const char *plain, size_t size, char *packed, size_t room)
{
	ZSTD_outBuffer out = { packed, room, 0 };
	ZSTD_inBuffer in = { plain, 0, 0 };
	ZSTD_CCtx *context;

	if (choice.codec == CODEC_LZMA) {
		encoder->zstd = NULL;
		return lzma_stream_encode(encoder, choice.level, plain, size,
					  packed, room);
	}
	if (choice.codec == CODEC_WORD) {
		encoder->zstd = NULL;
		return word_stream_encode(word_best_coder(), encoder,
					  choice.level, plain, size, packed,
					  room);
	}
	if (choice.codec != CODEC_ZSTD)
		return encode_lz4(encoder, choice, plain, size, packed, room);

	context = zstd_context(encoder);
	ZSTD_CCtx_reset(context, ZSTD_reset_session_and_parameters);
	ZSTD_CCtx_setParameter(context, ZSTD_c_compressionLevel, choice.level);
	ZSTD_CCtx_setPledgedSrcSize(context, size);
	while (in.size < size) {
		in.size = MIN(in.size + STOP_EVERY, size);
		if (ZSTD_compressStream2(context, &out, &in,
					 in.size < size ? ZSTD_e_flush :
							  ZSTD_e_end) != 0)
			return 0;
	}
	return out.pos;
}

int decode_block(struct decoder *decoder, enum codec codec, const void *packed,
		 size_t size, void *block)
{
	if (codec == CODEC_RAW)
		memcpy(block, packed, size);
	else if (codec == CODEC_ZSTD)
		size = ZSTD_decompressDCtx(zstd_decoder(decoder), block,
					   BLOCK_BYTES, packed, size);
	else
		size = LZ4_decompress_safe(packed, block, (int)size,
					   BLOCK_BYTES);
	return size == BLOCK_BYTES ? 0 : -EIO;
}

void decode_begin(struct decoder *decoder, enum codec codec, const char *packed,
		  size_t packed_bytes, char *plain, size_t plain_bytes)
{
	*decoder =
		(struct decoder){ .space = decoder->space,
				  .space_bytes = decoder->space_bytes,
				  .zstd = codec >= CODEC_LZMA ? NULL :
								decoder->zstd,
				  .codec = codec,
				  .packed = packed,
				  .packed_bytes = packed_bytes,
				  .plain = plain,
				  .plain_bytes = plain_bytes };
	if (codec == CODEC_ZSTD)
		ZSTD_decompressBegin(zstd_decoder(decoder));
}

static int continue_zstd(struct decoder *decoder)
{
	size_t step = ZSTD_nextSrcSizeToDecompress(decoder->zstd), made;

	if (!step || step > decoder->packed_bytes - decoder->consumed)
		return -EIO;
	made = ZSTD_decompressContinue(
		decoder->zstd, decoder->plain + decoder->produced,
		decoder->plain_bytes - decoder->produced,
		decoder->packed + decoder->consumed, step);
	if (ZSTD_isError(made))
		return -EIO;
	decoder->consumed += step;
	decoder->produced += made;
	return 0;
}

/* lz4 cannot resume, so the second call decodes the whole group. */
static int continue_lz4(struct decoder *decoder, size_t wanted)
{
	int goal = (int)(decoder->produced ? decoder->plain_bytes : wanted);

	if (LZ4_decompress_safe_partial(decoder->packed, decoder->plain,
					(int)decoder->packed_bytes, goal,
					(int)decoder->plain_bytes) < goal)
		return -EIO;
	decoder->produced = goal;
	return 0;
}

int decode_until(struct decoder *decoder, size_t wanted)
{
	int err = 0;

	while (!err && decoder->produced < wanted) {
		if (decoder->codec == CODEC_ZSTD)
			err = continue_zstd(decoder);
		else if (decoder->codec == CODEC_LZMA)
			err = lzma_stream_decode(decoder, wanted);
		else if (decoder->codec == CODEC_WORD)
			err = word_stream_decode(word_best_coder(), decoder,
						 wanted);
		else
			err = continue_lz4(decoder, wanted);
	}
	return err;
}
