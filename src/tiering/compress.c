// SPDX-License-Identifier: MIT
/* From a batch to a group's bytes. It touches nothing but its compressor. */
#include "pass.h"

/* A failure leaves the encoder as it was. */
int compressor_fit(struct compressor *compressor, struct page_source *source,
		   struct codec_choice choice)
{
	size_t bytes = group_encoder_bytes(choice);
	void *space;

	if (bytes <= compressor->encoder.space_bytes)
		return 0;
	space = pages_map_resident(source, bytes);
	if (!space)
		return -ENOMEM;
	compressor_free(compressor, source);
	compressor->encoder = (struct encoder){ space, bytes, NULL };
	return 0;
}

void compressor_free(struct compressor *compressor, struct page_source *source)
{
	pages_unmap(source, compressor->encoder.space,
		    compressor->encoder.space_bytes);
}

/*
 * The word codec predicts pointers better than a filter does. It is given one
 * group at a time, whose filter shows whether that is machine code.
 */
static enum filter choose_filter(struct compressor *compressor,
				 const struct batch *batch)
{
	if (batch->is_noise)
		return FILTER_NONE;
	if (batch->codec.codec != CODEC_WORD)
		return filter_choose(batch->plain, batch->count,
				     compressor->filtered);
	return filter_is_for_code(batch->old_filter) ? batch->old_filter :
						       FILTER_NONE;
}

/*
 * The word codec's time grows with a group's size. A large group gets the level
 * below, so that a read of it stays within a few milliseconds. Its format keeps
 * the level that was asked for, or the next pass would take it again.
 */
static struct codec_choice choose_level(const struct batch *batch)
{
	struct codec_choice choice = batch->codec;

	if (choice.codec == CODEC_WORD && choice.level > 1 &&
	    batch->cold_bytes > DEEP_LARGE_BYTES)
		choice.level--;
	return choice;
}

void compress_batch(struct compressor *compressor, const struct batch *batch)
{
	size_t plain_bytes = batch->count * BLOCK_BYTES, size = 0;
	enum filter filter = choose_filter(compressor, batch);
	const char *input = batch->plain;

	if (filter != FILTER_NONE) {
		for (size_t i = 0; i < batch->count; i++)
			filter_apply(filter, i,
				     compressor->filtered + i * BLOCK_BYTES,
				     batch->plain + i * BLOCK_BYTES);
		input = compressor->filtered;
	}

	if (batch->has_untried)
		size = encode_group(&compressor->encoder, choose_level(batch),
				    input, plain_bytes, compressor->packed,
				    batch_room(batch));
	compressor->bytes = size ? compressor->packed : batch->plain;
	compressor->format = (struct group_format){ .size = plain_bytes,
						    .count = batch->count };
	if (size)
		compressor->format =
			(struct group_format){ batch->codec, size, batch->count,
					       filter };
}
