/* SPDX-License-Identifier: MIT */
/* The word codec's memory, and its two builds. model.c explains the model. */
#ifndef WORD_MODEL_H
#define WORD_MODEL_H

#include "guesser.h"
#include "range_coder.h"

enum level {
	LEVEL_SPLIT, /* split.c's, with no model */
	LEVEL_QUICK,
	LEVEL_MIDDLE,
	LEVEL_DENSE,
};

/* How a word is coded. */
enum operation {
	/* It equals one of the guesser's guesses, or the match's next bytes. */
	AS_MATCH = WORD_GUESSES,
	GUESSES,
	/* It is a number whose high digits are known. */
	AS_8_BITS = GUESSES,
	AS_16_BITS,
	AS_IN_TEMPLATES_REGION,
	AS_IN_LAST_REGION,
	AS_IN_TEMPLATES_AREA,
	AS_IN_KNOWN_AREA,
	AS_IN_NEW_AREA,
	/* It is text, or anything else. */
	AS_BYTES,
	OPERATIONS,
};

/* The sizes of the hash tables, as powers of 2. */
#define SLOT_BITS 12
#define REGION_TABLE_BITS 10
#define MATCH_TABLE_BITS 13

#define NUMBER_KINDS (AS_BYTES - GUESSES)
#define DIGIT_PLACES 6 /* higher ones share the last */
#define MATCH_CLASSES 25

/* Scores by distance from a prediction, for this far on each side of it. */
#define NUMBER_REACH 48
#define BYTE_REACH 16
#define SCORES_WITHIN(reach) (2 * (reach) + 2 * LANES)

/* What is learnt from a group. All of it starts as zeroes. */
struct knowledge {
	/* Scores by the hash of a context. Collisions are not looked for. */
	uint16_t slots[(1 << SLOT_BITS) + LANES][LANES];

	uint16_t near_template[NUMBER_KINDS][DIGIT_PLACES]
			      [SCORES_WITHIN(NUMBER_REACH)];
	uint16_t near_neighbour[NUMBER_KINDS][DIGIT_PLACES]
			       [SCORES_WITHIN(NUMBER_REACH)];
	uint16_t near_match[MATCH_CLASSES][2][2][SCORES_WITHIN(BYTE_REACH)];
	uint16_t near_template_byte[WORD_BYTES][2][2]
				   [SCORES_WITHIN(BYTE_REACH)];
	uint16_t near_fourth_last[4][2][2][SCORES_WITHIN(BYTE_REACH)];

	struct word_tables words;

	/* The last word that lay in such a region. */
	uint16_t in_region[1 << REGION_TABLE_BITS];

	/* By three bytes: where the last eight that ended in them begin. */
	uint16_t ending_in[1 << MATCH_TABLE_BITS];

	uint32_t areas[LANES];
};

/* Where the coding stands. */
struct position {
	struct range_coder coder;
	struct guesser guesser;
	uint64_t last_number; /* of over 16 bits, that was not guessed */
	uint32_t operations;  /* of the last words, four bits each */
	uint32_t match, match_length, match_misses;
	uint32_t areas_seen;
};

struct word_model {
	_Alignas(CACHE_LINE_BYTES) struct knowledge knowledge;
	struct word_record records[GROUP_WORDS];
	struct position position;
	enum level level;
};

/* Each codes the rest of the block that the model's position is in. */
struct word_coder {
	void (*encode_block)(struct word_model *model);
	void (*decode_block)(struct word_model *model, char *plain);
};

extern const struct word_coder word_coder_plain, word_coder_with_vectors;

#endif
