/* SPDX-License-Identifier: MIT */
/*
 * Guesses at a word from the words before it. Every level of the codec uses it.
 *
 * Memory is mostly objects of a few types, each a row of 8-byte words. So the
 * best hint at a word is the same field of an earlier object: its template. The
 * template moves on with the word. When it stops fitting, the guesser looks for
 * the last place that came after words of the same shapes. A shape is a word
 * with the bits left out that vary from object to object.
 *
 * Every constant here is part of the state file's format.
 */
#ifndef WORD_GUESSER_H
#define WORD_GUESSER_H

#include "zsram/bytes.h"
#include "zsram/codec.h"

#define WORD_BYTES 8
#define BLOCK_WORDS (BLOCK_BYTES / WORD_BYTES)
#define GROUP_WORDS (GROUP_MAX_BYTES / WORD_BYTES)

/* Numbers that differ in only so many low bits lie in one region. */
#define REGION_BITS 16
#define POINTER_BITS 48

#define WORD_TABLE_BITS 12

enum guess {
	GUESS_TEMPLATE,
	GUESS_STRIDE,	 /* the template, plus its step from its own template */
	GUESS_MOVED,	 /* the template, plus its distance from here */
	GUESS_SUCCESSOR, /* what last followed the word before */
	GUESS_ZERO,
	WORD_GUESSES,
};

/* The last word that came after such words. All start as 0. */
struct word_tables {
	uint16_t after_word[1 << WORD_TABLE_BITS];
	uint16_t after_two_shapes[1 << WORD_TABLE_BITS];
	uint16_t after_four_shapes[1 << WORD_TABLE_BITS];
};

/* What is kept of each word that has been coded. */
struct word_record {
	uint16_t shape;
	uint16_t template; /* itself, if its template had another shape */
	uint8_t operation, operation_before; /* for model.c alone */
	uint16_t shape_before;
};

struct guesser {
	const char *plain;
	struct word_tables *tables;
	struct word_record *records; /* the first is all zeroes */
	uint64_t shapes;	 /* of the last four words, the last lowest */
	uint32_t word, template; /* as counts of words from the start */
	uint32_t template_run; /* for how many words it has had their shapes */
};

INLINE size_t hash(uint64_t key, int bits)
{
	return key * 0x9e3779b97f4a7c15 >> (64 - bits);
}

INLINE uint64_t word_at(const struct guesser *guesser, size_t word)
{
	return get_le(guesser->plain + word * WORD_BYTES, WORD_BYTES);
}

INLINE bool has_region(uint64_t word)
{
	return word >> REGION_BITS && !(word >> POINTER_BITS);
}

/* Each half of a word keeps a small value, or else only its high bits. */
INLINE uint16_t shape_of(uint64_t word)
{
	uint32_t low = word, high = word >> 32;

	low = low >> 8 ? (low >> 20) + (1 << 8) : low;
	high = high >> 16 ? (high >> 24) + (1 << 16) : high;
	return hash((uint64_t)high << 32 | low, 16);
}

/* Take a new template if the last did not fit, and offer this word as one. */
INLINE void find_template(struct guesser *g)
{
	uint16_t *after_four =
		&g->tables->after_four_shapes[hash(g->shapes, WORD_TABLE_BITS)];
	uint16_t *after_two = &g->tables->after_two_shapes[hash(
		(uint32_t)g->shapes, WORD_TABLE_BITS)];
	uint16_t last_shape = g->shapes;

	if (!g->template_run) {
		if (*after_four &&
		    g->records[*after_four].shape_before == last_shape)
			g->template = *after_four;
		else if (*after_two &&
			 g->records[*after_two].shape_before == last_shape)
			g->template = *after_two;
	}
	*after_four = *after_two = g->word;
}

INLINE void guess_word(struct guesser *g, uint64_t guesses[WORD_GUESSES])
{
	uint16_t *successor = &g->tables->after_word[hash(
		word_at(g, g->word - 1), WORD_TABLE_BITS)];
	uint64_t template;

	find_template(g);
	template = word_at(g, g->template);
	guesses[GUESS_TEMPLATE] = template;
	guesses[GUESS_STRIDE] =
		2 * template - word_at(g, g->records[g->template].template);
	guesses[GUESS_MOVED] =
		template + (uint64_t)(g->word - g->template) * WORD_BYTES;
	guesses[GUESS_SUCCESSOR] =
		*successor ? word_at(g, *successor) : template;
	guesses[GUESS_ZERO] = 0;
	*successor = g->word;
}

/* A template that has long fitted is given a second chance. */
INLINE void pass_word(struct guesser *g, uint16_t shape)
{
	struct word_record *record = &g->records[g->word];
	bool fits = shape == g->records[g->template].shape;

	record->shape = shape;
	record->template = fits ? g->template : g->word;
	record->shape_before = g->shapes;
	g->template_run = fits ? g->template_run + 1 : g->template_run > 8;
	g->shapes = g->shapes << 16 | shape;
	g->template += 1;
	g->word++;
}

#endif
