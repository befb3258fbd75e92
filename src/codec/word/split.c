// SPDX-License-Identifier: MIT
/*
 * Level 0 of the word codec, which is quick enough to keep up with swap.
 *
 * Each word is a byte, its operation, and whatever that leaves open: nothing if
 * it equals a guess, and else mostly a step of one or two bytes from a similar
 * word. Bytes of one kind go into one part, and zstd compresses the parts in
 * turn. So there is no adaptive model to run, as there is in model.c, and zstd
 * has only a quarter as many bytes to search.
 *
 * Every constant here is part of the state file's format, but for zstd's and
 * SHORT_STEP.
 */
#include "split.h"

#include <errno.h>

#define ZSTD_STATIC_LINKING_ONLY
#include <zstd.h>

#include "guesser.h"

#define REGION_TABLE_BITS 8

/* Such a step from a region's last number is likelier to repeat than others. */
#define SHORT_STEP 128

enum part {
	PART_OPERATIONS,
	PART_REGIONS, /* places in the table of regions */
	PART_BYTES,
	PART_SHORTS,
	PART_WORDS,
	PARTS,
};

/* The sizes of all parts but the last come before the zstd frame. */
#define SIZE_BYTES 2
#define SIZES_BYTES ((size_t)PART_WORDS * SIZE_BYTES)

#define MAX_PARTS_BYTES ((size_t)GROUP_WORDS * (1 + WORD_BYTES))

/*
 * Those below the first are guesses. A near number is a signed byte of words
 * away from another, and a far one has any low 16 bits.
 */
enum split_operation {
	IS_8_BITS = WORD_GUESSES,
	IS_16_BITS,
	IS_NEAR_TEMPLATE,
	IS_NEAR_IN_TEMPLATES_REGION, /* from the last number in that region */
	IS_FAR_IN_TEMPLATES_REGION,
	IS_NEAR_IN_NAMED_REGION,
	IS_FAR_IN_NAMED_REGION,
	IS_LITERAL,
	/* Each half steps from the template's, by a number of 0 to 2 bytes. */
	IS_HALVES,
	/* This plus n: the next n + 2 words equal their templates. */
	IS_TEMPLATES = IS_HALVES + 3 * 3,
	MAX_TEMPLATES = 1 + 256 - IS_TEMPLATES,
};

struct tables {
	struct word_tables words;
	uint64_t regions[1 << REGION_TABLE_BITS]; /* the last number in each */
	struct word_record records[GROUP_WORDS];
};

struct split_encoder {
	struct tables tables;
	char operations[GROUP_WORDS];
	char regions[GROUP_WORDS];
	char bytes[2 * GROUP_WORDS];
	char shorts[4 * GROUP_WORDS];
	char words[GROUP_MAX_BYTES];
	_Alignas(CACHE_LINE_BYTES) char zstd[];
};

/* The parts are decompressed first, so the tables can reuse zstd's memory. */
struct split_decoder {
	struct guesser guesser;
	char *plain;
	uint32_t words;
	uint32_t next[PARTS], ends[PARTS]; /* offsets in `parts` */
	char parts[MAX_PARTS_BYTES + WORD_BYTES];
	_Alignas(CACHE_LINE_BYTES) struct tables tables;
};

/*
 * Much as level 3, with smaller tables. A lazy search would gain 3%, but swap's
 * pauses for it would hold other programs up for over a second.
 */
static const ZSTD_compressionParameters zstd_parameters = {
	.windowLog = 16,
	.chainLog = 14,
	.hashLog = 14,
	.searchLog = 1,
	.minMatch = 4,
	.strategy = ZSTD_dfast,
};

static size_t zstd_encoder_bytes(void)
{
	return ZSTD_estimateCStreamSize_usingCParams(zstd_parameters);
}

static void set_zstd_parameters(ZSTD_CCtx *zstd)
{
	const ZSTD_compressionParameters *wanted = &zstd_parameters;

	ZSTD_CCtx_setParameter(zstd, ZSTD_c_windowLog, (int)wanted->windowLog);
	ZSTD_CCtx_setParameter(zstd, ZSTD_c_chainLog, (int)wanted->chainLog);
	ZSTD_CCtx_setParameter(zstd, ZSTD_c_hashLog, (int)wanted->hashLog);
	ZSTD_CCtx_setParameter(zstd, ZSTD_c_minMatch, (int)wanted->minMatch);
	ZSTD_CCtx_setParameter(zstd, ZSTD_c_strategy, wanted->strategy);
}

size_t split_encoder_bytes(void)
{
	return sizeof(struct split_encoder) + zstd_encoder_bytes();
}

size_t split_decoder_bytes(void)
{
	return offsetof(struct split_decoder, tables) +
	       MAX(sizeof(struct tables), ZSTD_estimateDCtxSize());
}

static struct guesser begin_guessing(struct tables *tables, const char *plain)
{
	memset(tables, 0, offsetof(struct tables, records[1]));
	return (struct guesser){ plain, &tables->words, tables->records,
				 .word = 1 };
}

INLINE size_t region_of(uint64_t word)
{
	return hash(word >> REGION_BITS, REGION_TABLE_BITS);
}

INLINE void remember(struct guesser *guesser, uint64_t regions[], uint64_t word)
{
	if (has_region(word))
		regions[region_of(word)] = word;
	pass_word(guesser, shape_of(word));
}

/* Half of all words equal their templates. They go into no table, for speed. */
INLINE void pass_template(struct guesser *guesser)
{
	pass_word(guesser, guesser->records[guesser->template].shape);
}

/* `next` has the place for the next value in each part. */
INLINE void put(char *next[PARTS], enum part part, size_t bytes, uint64_t value)
{
	put_le(next[part], bytes, value);
	next[part] += bytes;
}

INLINE bool put_if_near(char *next[PARTS], uint64_t word, uint64_t base)
{
	uint64_t step = word - base;

	if ((step + 128 * WORD_BYTES) & ~(255ULL * WORD_BYTES))
		return false;
	put(next, PART_BYTES, 1, step / WORD_BYTES);
	return true;
}

/* Returns how many bytes the step took. */
INLINE unsigned int put_half(char *next[PARTS], int32_t step)
{
	if (!step)
		return 0;
	if (step == (int8_t)step) {
		put(next, PART_BYTES, 1, step);
		return 1;
	}
	put(next, PART_SHORTS, 2, step);
	return 2;
}

INLINE unsigned int put_literal(char *next[PARTS], uint64_t word)
{
	put(next, PART_WORDS, WORD_BYTES, word);
	return IS_LITERAL;
}

/* Returns the operation of a word that equals no guess. */
INLINE unsigned int put_word(char *next[PARTS], const uint64_t regions[],
			     uint64_t word, uint64_t template)
{
	int32_t low = (int32_t)(word - template);
	int32_t high = (int32_t)((word >> 32) - (template >> 32));
	size_t region = region_of(word);
	uint64_t last = regions[region];
	bool is_in_templates = region == region_of(template);
	bool follows_last = is_in_templates && word - last < SHORT_STEP &&
			    word - last < word - template;
	unsigned int operation;

	if (!(word >> 8)) {
		put(next, PART_BYTES, 1, word);
		return IS_8_BITS;
	}
	if (!(word >> 16)) {
		put(next, PART_SHORTS, 2, word);
		return IS_16_BITS;
	}
	if (!follows_last && put_if_near(next, word, template))
		return IS_NEAR_TEMPLATE;
	if (!((word ^ last) >> REGION_BITS)) {
		operation = IS_NEAR_IN_TEMPLATES_REGION;
		if (!is_in_templates) {
			put(next, PART_REGIONS, 1, region);
			operation = IS_NEAR_IN_NAMED_REGION;
		}
		if (put_if_near(next, word, last))
			return operation;
		put(next, PART_SHORTS, 2, word - last);
		return operation + 1;
	}
	if (low != (int16_t)low || high != (int16_t)high)
		return put_literal(next, word);
	operation = IS_HALVES + put_half(next, low);
	return operation + 3 * put_half(next, high);
}

/* Compares the word that is so many ahead of the guesser's. */
INLINE bool equals_template(const struct guesser *guesser, size_t ahead)
{
	return word_at(guesser, guesser->word + ahead) ==
	       word_at(guesser, guesser->template + ahead);
}

INLINE unsigned int pass_templates(struct guesser *guesser, uint32_t words)
{
	uint32_t first = guesser->word;
	uint32_t end = MIN(first + MAX_TEMPLATES, words);

	do
		pass_template(guesser);
	while (guesser->word < end && equals_template(guesser, 0));
	return guesser->word == first + 1 ?
		       GUESS_TEMPLATE :
		       IS_TEMPLATES + guesser->word - first - 2;
}

static void split(struct tables *tables, const char *plain, uint32_t words,
		  char *ends[PARTS])
{
	struct guesser guesser = begin_guessing(tables, plain);
	unsigned int operation = GUESS_ZERO;
	char *next[PARTS];

	memcpy(next, ends, sizeof(next));
	while (guesser.word < words) {
		uint64_t word = word_at(&guesser, guesser.word);
		uint64_t guesses[WORD_GUESSES];

		/* Text stays together, for zstd to find its long repeats. */
		bool is_text = operation == IS_LITERAL && word >> 56;

		guess_word(&guesser, guesses);
		if (word == guesses[GUESS_TEMPLATE] &&
		    (!is_text || (guesser.word + 1 < words &&
				  equals_template(&guesser, 1)))) {
			operation = pass_templates(&guesser, words);
			put(next, PART_OPERATIONS, 1, operation);
			continue;
		}
#pragma GCC unroll 8
		for (operation = 0; operation < WORD_GUESSES; operation++)
			if (word == guesses[operation])
				break;
		if (operation == WORD_GUESSES)
			operation = put_word(next, tables->regions, word,
					     guesses[GUESS_TEMPLATE]);
		else if (is_text)
			operation = put_literal(next, word);
		put(next, PART_OPERATIONS, 1, operation);
		remember(&guesser, tables->regions, word);
	}
	memcpy(ends, next, sizeof(next));
}

/* Each part ends a zstd block, and so gets entropy tables of its own. */
size_t split_encode(void *space, const char *plain, size_t size, char *packed,
		    size_t room)
{
	struct split_encoder *encoder = space;
	char *const parts[PARTS] = { encoder->operations, encoder->regions,
				     encoder->bytes, encoder->shorts,
				     encoder->words };
	ZSTD_CCtx *zstd =
		ZSTD_initStaticCCtx(encoder->zstd, zstd_encoder_bytes());
	ZSTD_outBuffer out = { packed, room, SIZES_BYTES };
	char *ends[PARTS];

	if (room < SIZES_BYTES)
		return 0;
	memcpy(ends, parts, sizeof(ends));
	split(&encoder->tables, plain, size / WORD_BYTES, ends);
	set_zstd_parameters(zstd);
	for (size_t part = 0; part < PARTS; part++) {
		ZSTD_inBuffer in = { parts[part], ends[part] - parts[part], 0 };

		if (part < PART_WORDS)
			put_le(packed + part * SIZE_BYTES, SIZE_BYTES, in.size);
		if (ZSTD_compressStream2(zstd, &out, &in,
					 part < PART_WORDS ? ZSTD_e_flush :
							     ZSTD_e_end) != 0)
			return 0;
	}
	return out.pos;
}

int split_decode_begin(void *space, const char *packed, size_t packed_bytes,
		       char *plain, size_t plain_bytes)
{
	struct split_decoder *decoder = space;
	ZSTD_DCtx *zstd =
		ZSTD_initStaticDCtx(&decoder->tables, ZSTD_estimateDCtxSize());
	size_t size, at = 0;

	if (packed_bytes < SIZES_BYTES)
		return -EIO;
	size = ZSTD_findFrameCompressedSize(packed + SIZES_BYTES,
					    packed_bytes - SIZES_BYTES);
	if (!ZSTD_isError(size))
		size = ZSTD_decompressDCtx(zstd, decoder->parts,
					   MAX_PARTS_BYTES,
					   packed + SIZES_BYTES, size);
	if (ZSTD_isError(size))
		return -EIO;
	for (size_t part = 0; part < PART_WORDS; part++) {
		decoder->next[part] = at;
		at += get_le(packed + part * SIZE_BYTES, SIZE_BYTES);
		decoder->ends[part] = at;
	}
	if (at > size)
		return -EIO;
	decoder->next[PART_WORDS] = at;
	decoder->ends[PART_WORDS] = size;
	decoder->guesser = begin_guessing(&decoder->tables, plain);
	decoder->plain = plain;
	decoder->words = plain_bytes / WORD_BYTES;
	return 0;
}

/* A damaged stream can run past a part's end. The caller finds that later. */
INLINE uint64_t take(struct split_decoder *decoder, enum part part,
		     size_t bytes)
{
	size_t at = MIN(decoder->next[part], MAX_PARTS_BYTES);

	decoder->next[part] += bytes;
	return get_le(decoder->parts + at, bytes);
}

INLINE uint64_t take_near(struct split_decoder *decoder, uint64_t base)
{
	return base +
	       (int8_t)take(decoder, PART_BYTES, 1) * (int64_t)WORD_BYTES;
}

INLINE uint64_t take_far(struct split_decoder *decoder, uint64_t base)
{
	return base >> REGION_BITS << REGION_BITS |
	       (uint16_t)(base + take(decoder, PART_SHORTS, 2));
}

INLINE uint64_t take_half(struct split_decoder *decoder, unsigned int bytes,
			  uint32_t base)
{
	if (bytes == 1)
		return base + (int8_t)take(decoder, PART_BYTES, 1);
	return bytes ? base + (int16_t)take(decoder, PART_SHORTS, 2) : base;
}

INLINE uint64_t take_word(struct split_decoder *decoder, unsigned int operation,
			  const uint64_t guesses[WORD_GUESSES])
{
	const uint64_t *regions = decoder->tables.regions;
	uint64_t template = guesses[GUESS_TEMPLATE], low;

	switch (operation) {
	case GUESS_STRIDE:
		return guesses[GUESS_STRIDE];
	case GUESS_MOVED:
		return guesses[GUESS_MOVED];
	case GUESS_SUCCESSOR:
		return guesses[GUESS_SUCCESSOR];
	case GUESS_ZERO:
		return 0;
	case IS_8_BITS:
		return take(decoder, PART_BYTES, 1);
	case IS_16_BITS:
		return take(decoder, PART_SHORTS, 2);
	case IS_NEAR_TEMPLATE:
		return take_near(decoder, template);
	case IS_NEAR_IN_TEMPLATES_REGION:
		return take_near(decoder, regions[region_of(template)]);
	case IS_FAR_IN_TEMPLATES_REGION:
		return take_far(decoder, regions[region_of(template)]);
	case IS_NEAR_IN_NAMED_REGION:
		return take_near(decoder,
				 regions[take(decoder, PART_REGIONS, 1)]);
	case IS_FAR_IN_NAMED_REGION:
		return take_far(decoder,
				regions[take(decoder, PART_REGIONS, 1)]);
	case IS_LITERAL:
		return take(decoder, PART_WORDS, WORD_BYTES);
	default:
		operation -= IS_HALVES;
		low = take_half(decoder, operation % 3, template);
		return take_half(decoder, operation / 3, template >> 32) << 32 |
		       low;
	}
}

INLINE void store_word(char *plain, const struct guesser *guesser,
		       uint64_t word)
{
	put_le(plain + (size_t)guesser->word * WORD_BYTES, WORD_BYTES, word);
}

int split_decode_until(void *space, size_t wanted)
{
	struct split_decoder *decoder = space;
	struct guesser guesser = decoder->guesser;
	char *plain = decoder->plain;

	while (guesser.word < wanted / WORD_BYTES) {
		unsigned int operation = take(decoder, PART_OPERATIONS, 1);
		uint64_t guesses[WORD_GUESSES], word;
		uint32_t end = guesser.word + 1;

		guess_word(&guesser, guesses);
		if (operation != GUESS_TEMPLATE && operation < IS_TEMPLATES) {
			word = take_word(decoder, operation, guesses);
			store_word(plain, &guesser, word);
			remember(&guesser, decoder->tables.regions, word);
			continue;
		}
		if (operation != GUESS_TEMPLATE)
			end += 1 + operation - IS_TEMPLATES;
		if (end > decoder->words)
			return -EIO;
		do {
			store_word(plain, &guesser,
				   word_at(&guesser, guesser.template));
			pass_template(&guesser);
		} while (guesser.word < end);
	}
	decoder->guesser = guesser;
	for (size_t part = 0; part < PARTS; part++)
		if (decoder->next[part] > decoder->ends[part])
			return -EIO;
	return 0;
}
