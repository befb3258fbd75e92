// SPDX-License-Identifier: MIT
/*
 * The word codec's model, for levels 1 to 3. guesser.h explains templates and
 * shapes.
 *
 * Each word is one symbol, its operation, and then whatever that leaves open:
 *
 *   a guess    nothing. The word is one of the guesser's, or the next bytes of
 *              the match.
 *   a number   its low hexadecimal digits, from the highest down. A region is
 *              64 KiB of addresses and an area 16 MiB, and the operation says
 *              whose region or area gives the high digits.
 *   bytes      two digits for each, as in text and machine code. The match is
 *              an earlier place, at any alignment, with the same last bytes.
 *              While it is long, one symbol says how far it goes on.
 *
 * mixer.h codes each symbol from predictors of two kinds. One kind has scores
 * for the symbol's values, and is chosen by the hash of a context. The other
 * has scores for distances from a predicted value. It learns both "the same as
 * that" and "48 more than that", whatever the value.
 *
 * The levels differ only in how many predictors they use. The same code encodes
 * and decodes, and reads only bytes that come before the one that it codes. A
 * word takes at most 25 symbols. Every constant here is part of the state
 * file's format, but for those in choose_operation().
 */
#include "model.h"

#include "mixer.h"

#define AREA_BITS 24

#define MIN_MATCH 3 /* bytes; the table is keyed by as many */

/* One call's arguments, and its copy of the position. */
struct coding {
	struct lanes gain;
	struct position at;
	struct knowledge *known;
	char *decoded; /* the guesser's words, to a decoder */
	enum level level;
	bool is_decoding;
};

/* Keep the contexts that share the slots apart. */
enum context {
	BY_GUESSES = 1,
	BY_TEMPLATE,
	BY_OPERATIONS,
	BY_SHAPES,
	BY_TEMPLATES_OPERATIONS,
	BY_MATCH_LENGTH,
	AREA_BY_NOTHING,
	AREA_BY_SHAPE,
	DIGIT_BY_HIGHER_DIGITS,
	DIGIT_BY_SHAPE,
	RUN_BY_AGREEMENT,
	RUN_BY_NEXT_BYTE,
	RUN_BY_MATCH_CLASS,
	RUN_BY_NEXT_BYTES,
	BYTE_BY_PLACE,
	BYTE_BY_LAST,
	BYTE_BY_NOTHING,
	BYTE_BY_LAST_TWO,
	BYTE_BY_SECOND_LAST,
	BYTE_BY_MATCH,
};

INLINE uint16_t *slot(struct coding *c, enum context context, uint64_t key)
{
	return c->known
		->slots[hash(key + ((uint64_t)context << 24), SLOT_BITS)];
}

/* The scores for 16 values, of which the first is `distance` from a guess. */
INLINE uint16_t *by_distance(uint16_t *scores, int64_t reach, int64_t distance)
{
	uint64_t place = (uint64_t)distance + reach + LANES - 1;

	return scores + MIN(place, (uint64_t)(2 * reach + LANES));
}

/* A level with fewer predictors has each learn faster. */
INLINE void use(const struct coding *c, struct predictors *predictors,
		enum level from, uint16_t rate, uint16_t *scores)
{
	if (c->level >= from)
		add_predictor(predictors, scores,
			      rate * (4 + LEVEL_DENSE - c->level) / 4);
}

INLINE unsigned int code_symbol(struct coding *c,
				const struct predictors *predictors,
				unsigned int values, unsigned int symbol)
{
	return mix_and_code(&c->at.coder, c->is_decoding, predictors, c->gain,
			    values, symbol);
}

INLINE uint64_t bytes_at(const struct coding *c, size_t offset)
{
	return get_le(c->at.guesser.plain + offset, WORD_BYTES);
}

INLINE const struct word_record *template_record(const struct coding *c)
{
	return &c->at.guesser.records[c->at.guesser.template];
}

/* Bytes that two words have in common, from the first on or the last back. */
INLINE unsigned int same_at_start(uint64_t a, uint64_t b)
{
	return (a == b ? 64 : __builtin_ctzll(a ^ b)) / 8;
}

INLINE unsigned int same_at_end(uint64_t a, uint64_t b)
{
	return (a == b ? 64 : __builtin_clzll(a ^ b)) / 8;
}

/* Take a longer match for the byte at `offset`, which comes after `recent`. */
INLINE void find_match(struct coding *c, uint32_t offset, uint64_t recent)
{
	uint16_t *last = &c->known->ending_in[hash(
		recent >> (64 - 8 * MIN_MATCH), MATCH_TABLE_BITS)];
	uint32_t found = *last + WORD_BYTES, length;

	*last = offset - WORD_BYTES;
	if (c->at.match_length >= WORD_BYTES || found == offset)
		return;
	length = same_at_end(recent, bytes_at(c, found - WORD_BYTES));
	if (length >= MIN_MATCH && length > c->at.match_length) {
		c->at.match = found;
		c->at.match_length = length;
		c->at.match_misses = 0;
	}
}

/* How far the match can be trusted. The last class is for one known to end. */
INLINE unsigned int match_class(const struct coding *c)
{
	static const uint8_t of_length[] = {
		0, 3, 6, 6, 9, 9, 12, 12, [8 ... 15] = 15, [16 ... 31] = 18, 21
	};

	return of_length[MIN(c->at.match_length, 32)] +
	       MIN(c->at.match_misses, 2);
}

/* Both a word's bytes and its template's are shifted down as they are coded. */
struct bytes {
	uint64_t word, template;
	uint64_t recent; /* the eight bytes before the next, the last highest */
	uint32_t offset, left;
	bool was_as_template; /* the last byte */
};

/* How many of the word's next bytes are as in the match. */
INLINE unsigned int code_run(struct coding *c, const struct bytes *bytes)
{
	uint64_t match = bytes_at(c, c->at.match), left = bytes->left;
	unsigned int run = MIN(same_at_start(bytes->word, match), left);
	struct predictors p = { .count = 0 };

	use(c, &p, LEVEL_QUICK, 440,
	    slot(c, RUN_BY_AGREEMENT,
		 same_at_start(bytes->template, match) << 4 | left));
	use(c, &p, LEVEL_QUICK, 440,
	    slot(c, RUN_BY_NEXT_BYTE, (match & 0xff) << 4 | left));
	use(c, &p, LEVEL_MIDDLE, 440,
	    slot(c, RUN_BY_MATCH_CLASS, match_class(c) << 4 | left));
	use(c, &p, LEVEL_DENSE, 440,
	    slot(c, RUN_BY_NEXT_BYTES, match << 32 | left));
	run = code_symbol(c, &p, left + 1, run);
	return MIN(run, left);
}

/*
 * One digit of a byte. The slots of its second digit follow that of its first,
 * in the order of the first's value.
 */
INLINE unsigned int code_byte_digit(struct coding *c, const struct bytes *bytes,
				    unsigned int class, bool is_second,
				    unsigned int first)
{
	struct knowledge *known = c->known;
	uint64_t recent = bytes->recent;
	int shift = is_second ? 0 : 4, base = (int)first << 4;
	size_t next = is_second ? (1 + first) * LANES : 0;
	size_t place = WORD_BYTES - bytes->left;
	uint8_t match = c->at.guesser.plain[c->at.match],
		template = bytes->template;
	uint8_t last = recent >> 56, fourth_last = recent >> 32;
	struct predictors p = { .count = 0 };

	use(c, &p, LEVEL_QUICK, 140, slot(c, BYTE_BY_PLACE, place) + next);
	use(c, &p, LEVEL_QUICK, 490, slot(c, BYTE_BY_LAST, last) + next);
	use(c, &p, LEVEL_QUICK, 175,
	    by_distance(known->near_match[class][is_second][match == template],
			BYTE_REACH, base - (match >> shift)));
	use(c, &p, LEVEL_QUICK, 105,
	    by_distance(known->near_template_byte[place][is_second]
						 [bytes->was_as_template],
			BYTE_REACH, base - (template >> shift)));
	use(c, &p, LEVEL_MIDDLE, 190, slot(c, BYTE_BY_NOTHING, 0) + next);
	use(c, &p, LEVEL_MIDDLE, 455,
	    slot(c, BYTE_BY_LAST_TWO, recent >> 48) + next);
	use(c, &p, LEVEL_DENSE, 350,
	    slot(c, BYTE_BY_SECOND_LAST, recent >> 48 & 0xff) + next);
	use(c, &p, LEVEL_DENSE, 260, slot(c, BYTE_BY_MATCH, match) + next);
	use(c, &p, LEVEL_DENSE, 90,
	    by_distance(
		    known->near_fourth_last[place % 4][is_second]
					   [last == (uint8_t)(recent >> 24)],
		    BYTE_REACH, base - (fourth_last >> shift)));
	return code_symbol(c, &p, LANES, bytes->word >> shift & 15);
}

/* The next `count` bytes, from 1 to 8, are the first of `value`. */
INLINE void pass_bytes(struct coding *c, struct bytes *bytes, uint64_t value,
		       unsigned int count)
{
	unsigned int bits = 8 * count - 1; /* a shift by 64 is not defined */

	bytes->recent = bytes->recent >> bits >> 1 | value << (63 - bits);
	bytes->word = bytes->word >> bits >> 1;
	bytes->template = bytes->template >> bits >> 1;
	bytes->offset += count;
	bytes->left -= count;
	c->at.match += count;
	if (c->is_decoding)
		put_le(c->decoded + bytes->offset - WORD_BYTES, WORD_BYTES,
		       bytes->recent);
}

INLINE void code_byte(struct coding *c, struct bytes *bytes, unsigned int class)
{
	unsigned int first = code_byte_digit(c, bytes, class, false, 0);
	uint8_t byte =
		first << 4 | code_byte_digit(c, bytes, class, true, first);
	bool is_as_match = byte == (uint8_t)c->at.guesser.plain[c->at.match];

	c->at.match_length = is_as_match ? c->at.match_length + 1 : 0;
	c->at.match_misses += !is_as_match;
	bytes->was_as_template = byte == (uint8_t)bytes->template;
	pass_bytes(c, bytes, byte, 1);
}

INLINE uint64_t code_bytes(struct coding *c, uint64_t word, uint64_t template)
{
	uint32_t min_run = MIN_MATCH - 1 + c->level;
	struct bytes bytes = { word, template,
			       word_at(&c->at.guesser, c->at.guesser.word - 1),
			       c->at.guesser.word * WORD_BYTES, WORD_BYTES };

	for (;; find_match(c, bytes.offset, bytes.recent)) {
		unsigned int class = match_class(c), run;

		if (c->at.match_length >= min_run &&
		    c->at.match + WORD_BYTES <= bytes.offset) {
			run = code_run(c, &bytes);
			c->at.match_length += run;
			if (run)
				pass_bytes(c, &bytes, bytes_at(c, c->at.match),
					   run);
			class = MATCH_CLASSES - 1;
		}
		if (bytes.left)
			code_byte(c, &bytes, class);
		if (!bytes.left)
			return bytes.recent;
	}
}

/* The area's place among the known ones, or LANES. */
INLINE unsigned int find_area(const struct coding *c, uint64_t word)
{
	unsigned int place = 0;

	while (place < LANES && c->known->areas[place] != word >> AREA_BITS)
		place++;
	return place;
}

INLINE uint64_t code_area(struct coding *c, uint64_t word)
{
	unsigned int place = c->is_decoding ? 0 : find_area(c, word);
	struct predictors p = { .count = 0 };

	use(c, &p, LEVEL_QUICK, 470, slot(c, AREA_BY_NOTHING, 0));
	use(c, &p, LEVEL_QUICK, 470,
	    slot(c, AREA_BY_SHAPE, template_record(c)->shape));
	return c->known->areas[code_symbol(c, &p, LANES, place)];
}

/*
 * Returns `higher`, the digits so far, with the one at `place` added. The
 * neighbour is the last number in the same region, once that is known.
 */
INLINE uint64_t code_digit(struct coding *c, enum operation operation,
			   uint64_t word, uint64_t higher, int place,
			   uint64_t template, uint64_t neighbour)
{
	size_t kind = operation - GUESSES, row = MIN(place, DIGIT_PLACES - 1);
	uint64_t base = higher << 4, shift = 4 * (uint64_t)place;
	int64_t from_neighbour = (int64_t)(base - (neighbour >> shift));
	uint64_t shape = template_record(c)->shape;
	struct predictors p = { .count = 0 };

	use(c, &p, LEVEL_QUICK, 470,
	    slot(c, DIGIT_BY_HIGHER_DIGITS, base | place));
	use(c, &p, LEVEL_QUICK, 525,
	    by_distance(c->known->near_neighbour[kind][row], NUMBER_REACH,
			from_neighbour));
	use(c, &p, LEVEL_MIDDLE, 440,
	    slot(c, DIGIT_BY_SHAPE, shape << 8 | kind << 4 | place));
	use(c, &p, LEVEL_DENSE, 525,
	    by_distance(c->known->near_template[kind][row], NUMBER_REACH,
			(int64_t)(base - (template >> shift))));
	return base | code_symbol(c, &p, LANES, word >> shift & 15);
}

INLINE uint64_t code_number(struct coding *c, enum operation operation,
			    uint64_t word, uint64_t template)
{
	uint64_t neighbour = c->at.last_number, higher = 0;
	int bits = REGION_BITS;

	switch (operation) {
	case AS_8_BITS:
		bits = 8;
		neighbour = template;
		break;
	case AS_IN_TEMPLATES_REGION:
		higher = template >> bits;
		break;
	case AS_IN_LAST_REGION:
		higher = c->at.last_number >> bits;
		break;
	case AS_IN_TEMPLATES_AREA:
		bits = AREA_BITS;
		higher = template >> bits;
		break;
	case AS_IN_KNOWN_AREA:
		bits = AREA_BITS;
		higher = code_area(c, word);
		break;
	case AS_IN_NEW_AREA:
		bits = POINTER_BITS;
		break;
	default:
		break;
	}
	for (int place = bits / 4 - 1; place >= 0; place--) {
		if (place == REGION_BITS / 4 - 1)
			neighbour =
				word_at(&c->at.guesser,
					c->known->in_region[hash(
						higher, REGION_TABLE_BITS)]);
		higher = code_digit(c, operation, word, higher, place, template,
				    neighbour);
	}
	if (operation == AS_IN_NEW_AREA)
		c->known->areas[c->at.areas_seen++ % LANES] =
			higher >> AREA_BITS;
	if (operation > AS_16_BITS)
		c->at.last_number = higher;
	return higher;
}

/* Only the encoder chooses, so this may change without a new format. */
INLINE enum operation choose_operation(const struct coding *c, uint64_t word,
				       const uint64_t guesses[GUESSES])
{
	/* Where Linux maps things, with 39 bits of address or with more. */
	bool is_pointer =
		!(word >> POINTER_BITS) &&
		(word >> 44 || word >> 32 == 0x7f || word >> 32 == 0x55);
	uint64_t from_template = word ^ guesses[GUESS_TEMPLATE];

#pragma GCC unroll 16
	for (enum operation guess = 0; guess < GUESSES; guess++)
		if (word == guesses[guess])
			return guess;
	if (!(word >> 16))
		return word >> 8 ? AS_16_BITS : AS_8_BITS;
	if (!(from_template >> REGION_BITS))
		return AS_IN_TEMPLATES_REGION;
	if (!((word ^ c->at.last_number) >> REGION_BITS))
		return AS_IN_LAST_REGION;
	if (!(from_template >> AREA_BITS) &&
	    (is_pointer || (word % WORD_BYTES == 0 && word >> AREA_BITS &&
			    !(word >> POINTER_BITS))))
		return AS_IN_TEMPLATES_AREA;
	if (!is_pointer)
		return AS_BYTES;
	return find_area(c, word) < LANES ? AS_IN_KNOWN_AREA : AS_IN_NEW_AREA;
}

/* Which of the guesses are equal. The first of those is the one chosen. */
INLINE uint64_t agreement(const uint64_t guesses[GUESSES])
{
	uint64_t template = guesses[GUESS_TEMPLATE];
	uint64_t successor = guesses[GUESS_SUCCESSOR],
		 match = guesses[AS_MATCH];

	return (guesses[GUESS_STRIDE] == template) +
	       2 * (successor == template) + 4 * (match == template) +
	       8 * (match == successor) + 16 * !template + 32 * !successor +
	       64 * !match;
}

INLINE enum operation code_operation(struct coding *c, uint64_t word,
				     const uint64_t guesses[GUESSES])
{
	const struct position *at = &c->at;
	const struct word_record *like = template_record(c);
	uint64_t agreed = agreement(guesses) << 4, before = like->operation;
	struct predictors p = { .count = 0 };

	use(c, &p, LEVEL_QUICK, 400, slot(c, BY_GUESSES, agreed | before));
	use(c, &p, LEVEL_QUICK, 700,
	    slot(c, BY_TEMPLATE, guesses[GUESS_TEMPLATE]));
	use(c, &p, LEVEL_QUICK, 700,
	    slot(c, BY_OPERATIONS, (at->operations & 0xfff) << 4 | before));
	use(c, &p, LEVEL_MIDDLE, 700, slot(c, BY_SHAPES, at->guesser.shapes));
	use(c, &p, LEVEL_MIDDLE, 400,
	    slot(c, BY_MATCH_LENGTH, agreed | MIN(at->match_length / 4, 4)));
	use(c, &p, LEVEL_DENSE, 400,
	    slot(c, BY_TEMPLATES_OPERATIONS,
		 (at->operations & 15) << 12 | like->operation_before << 8 |
			 at->guesser.records[like->template].operation << 4 |
			 before));
	return code_symbol(c, &p, OPERATIONS,
			   c->is_decoding ? 0 :
					    choose_operation(c, word, guesses));
}

INLINE void make_guesses(struct coding *c, uint64_t guesses[GUESSES])
{
	struct position *at = &c->at;
	uint32_t offset = at->guesser.word * WORD_BYTES;

	guess_word(&at->guesser, guesses);
	find_match(c, offset, bytes_at(c, offset - WORD_BYTES));
	guesses[AS_MATCH] = at->match + WORD_BYTES <= offset ?
				    bytes_at(c, at->match) :
				    guesses[GUESS_TEMPLATE];
}

INLINE void remember(struct coding *c, uint64_t word, enum operation operation)
{
	struct position *at = &c->at;
	struct word_record *record = &at->guesser.records[at->guesser.word];

	if (has_region(word))
		c->known->in_region[hash(word >> REGION_BITS,
					 REGION_TABLE_BITS)] = at->guesser.word;
	record->operation = operation;
	record->operation_before = at->operations & 15;
	at->operations = at->operations << 4 | operation;
	pass_word(&at->guesser, shape_of(word));
}

INLINE void code_word(struct coding *c)
{
	struct position *at = &c->at;
	uint64_t word =
		c->is_decoding ? 0 : word_at(&c->at.guesser, at->guesser.word);
	uint64_t guesses[GUESSES];
	enum operation operation;

	make_guesses(c, guesses);
	operation = code_operation(c, word, guesses);
	if (operation >= AS_BYTES) {
		word = code_bytes(c, word, guesses[GUESS_TEMPLATE]);
	} else {
		if (operation >= GUESSES)
			word = code_number(c, operation, word,
					   guesses[GUESS_TEMPLATE]);
		else if (c->is_decoding)
			word = guesses[operation];
		at->match_length = word == guesses[AS_MATCH] ?
					   at->match_length + WORD_BYTES :
					   0;
		at->match += at->match_length ? WORD_BYTES : 0;
	}
	if (c->is_decoding)
		put_le(c->decoded + (size_t)at->guesser.word * WORD_BYTES,
		       WORD_BYTES, word);
	remember(c, word, operation);
}

/* The model learns fastest in the first blocks, when it knows least. */
INLINE void code_block(struct word_model *model, struct coding c,
		       enum level level)
{
	uint32_t block = model->position.guesser.word / BLOCK_WORDS;

	c.at = model->position;
	c.known = &model->knowledge;
	c.gain = lanes_of(18700 + 28000 / (2 * block + 3));
	c.level = level;
	do
		code_word(&c);
	while (c.at.guesser.word % BLOCK_WORDS);
	model->position = c.at;
}

/* Each level is compiled by itself, with only its own predictors. */
INLINE void code_block_at_level(struct word_model *model, struct coding c)
{
	if (model->level == LEVEL_QUICK)
		code_block(model, c, LEVEL_QUICK);
	else if (model->level == LEVEL_MIDDLE)
		code_block(model, c, LEVEL_MIDDLE);
	else
		code_block(model, c, LEVEL_DENSE);
}

static void encode_block(struct word_model *model)
{
	code_block_at_level(model, (struct coding){ .is_decoding = false });
}

static void decode_block(struct word_model *model, char *plain)
{
	code_block_at_level(model, (struct coding){ .decoded = plain,
						    .is_decoding = true });
}

#ifdef WITH_VECTORS
const struct word_coder word_coder_with_vectors = { encode_block,
						    decode_block };
#else
const struct word_coder word_coder_plain = { encode_block, decode_block };
#endif
