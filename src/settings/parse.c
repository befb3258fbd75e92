// SPDX-License-Identifier: MIT
/* Numbers, sizes, times and codecs as people type them, in any locale. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "internal.h"

#define FRACTION_LIMIT 1000000000
#define MAX_NESTING 4

struct unit {
	const char *names; /* each followed by a space */
	uint64_t value;
};

struct quantity {
	uint64_t whole, fraction, denominator;
	const char *unit;
};

static bool is_digit(char c)
{
	return c >= '0' && c <= '9';
}

static bool read_quantity(const char *at, struct quantity *q)
{
	*q = (struct quantity){ .denominator = 1 };
	if (!is_digit(at[*at == '.']))
		return false;
	for (; is_digit(*at); at++)
		if (__builtin_mul_overflow(q->whole, 10, &q->whole) ||
		    __builtin_add_overflow(q->whole, *at - '0', &q->whole))
			return false;
	if (*at == '.' && is_digit(at[1])) {
		for (at++; is_digit(*at); at++) {
			if (q->denominator == FRACTION_LIMIT)
				continue;
			q->fraction = q->fraction * 10 + (*at - '0');
			q->denominator *= 10;
		}
	}
	q->unit = at + strspn(at, " ");
	return true;
}

/*
 * Refuses "1.024" with no unit, where the dot is probably a thousands
 * separator.
 */
static bool scale(const struct quantity *q, uint64_t unit, uint64_t *out)
{
	uint64_t part = unit / q->denominator * q->fraction +
			unit % q->denominator * q->fraction / q->denominator;
	uint64_t sum;

	if ((unit == 1 && q->denominator > 10) || (q->fraction && !part) ||
	    __builtin_mul_overflow(q->whole, unit, &sum) ||
	    __builtin_add_overflow(sum, part, &sum))
		return false;
	*out = sum;
	return true;
}

static bool parse_in_units(const char *text, const struct unit *units,
			   uint64_t *out)
{
	struct quantity q;
	size_t length;

	if (!read_quantity(text, &q))
		return false;
	length = strlen(q.unit);
	if (!length)
		return scale(&q, 1, out);
	for (; units->names; units++)
		for (const char *at = units->names; *at;
		     at = strchr(at, ' ') + 1)
			if (strcspn(at, " ") == length &&
			    !strncasecmp(at, q.unit, length))
				return scale(&q, units->value, out);
	return false;
}

bool parse_number(const char *text, uint64_t *number)
{
	return parse_in_units(text, &(struct unit){ 0 }, number);
}

static bool parse_plain_size(const char *text, uint64_t *bytes)
{
	const struct unit units[] = {
		{ "b ", 1 },
		{ "k kb ki kib ", KIB },
		{ "m mb mi mib ", MIB },
		{ "g gb gi gib ", GIB },
		{ "t tb ti tib ", TIB },
		{ 0 },
	};
	const struct unit percent[] = { { "% ", machine_ram() }, { 0 } };

	if (!strchr(text, '%'))
		return parse_in_units(text, units, bytes);
	if (!parse_in_units(text, percent, bytes))
		return false;
	*bytes /= 100;
	return true;
}

bool starts_size_function(const char *text)
{
	return (!strncasecmp(text, "min", 3) || !strncasecmp(text, "max", 3)) &&
	       text[3 + strspn(text + 3, " ")] == '(';
}

/* Returns what follows the size, or NULL. */
static const char *read_size(const char *at, int depth, uint64_t *bytes)
{
	size_t length = strcspn(at, ",)"), count = 0;
	bool is_min = !strncasecmp(at, "min", 3);
	char plain[128];

	if (!starts_size_function(at)) {
		snprintf(plain, sizeof(plain), "%.*s", (int)length, at);
		for (size_t end = strlen(plain); end && plain[end - 1] == ' ';)
			plain[--end] = '\0';
		return length < sizeof(plain) &&
				       parse_plain_size(plain, bytes) ?
			       at + length :
			       NULL;
	}
	for (at = strchr(at, '('); depth && (!count++ || *at == ',');) {
		uint64_t next;

		at = read_size(at + 1 + strspn(at + 1, " "), depth - 1, &next);
		if (!at)
			return NULL;
		if (count == 1 || is_min == (next < *bytes))
			*bytes = next;
	}
	return *at == ')' ? at + 1 + strspn(at + 1, " ") : NULL;
}

/* "min(1,5G)" would be one byte, where a decimal comma was meant. */
static bool has_decimal_comma(const char *text)
{
	for (const char *at = text; (at = strchr(at, ',')); at++)
		if (at > text && is_digit(at[-1]) && is_digit(at[1]))
			return true;
	return false;
}

bool parse_size(const char *text, uint64_t *bytes)
{
	const char *end = read_size(text, MAX_NESTING, bytes);

	return end && !*end && !has_decimal_comma(text);
}

uint32_t number_without_unit(const char *size)
{
	for (const char *at = size; *at; at += strcspn(at, "(,")) {
		char *end;
		uint64_t number;

		at += strspn(at, "(, ");
		number = strtoull(at, &end, 10);
		if (*end == '.')
			end += 1 + strspn(end + 1, "0123456789");
		if (number && number < MIB &&
		    strchr(",)", end[strspn(end, " ")]))
			return number;
	}
	return 0;
}

static bool parse_plain_time(const char *text, uint64_t *seconds)
{
	static const struct unit units[] = {
		{ "s sec secs second seconds ", 1 },
		{ "m min mins minute minutes ", 60 },
		{ "h hr hour hours ", 3600 },
		{ "d day days ", 86400 },
		{ "w week weeks ", 604800 },
		{ 0 },
	};

	return parse_in_units(text, units, seconds);
}

/* A sum such as 1h30m. A part with no unit is refused: 1h30 could be either. */
bool parse_time(const char *text, uint64_t *seconds)
{
	uint64_t sum = 0, part;
	char plain[64];

	if (parse_plain_time(text, seconds))
		return true;
	do {
		size_t number = strspn(text, "0123456789. ");
		size_t unit = strcspn(text + number, "0123456789. ");

		snprintf(plain, sizeof(plain), "%.*s", (int)(number + unit),
			 text);
		if (!unit || number + unit >= sizeof(plain) ||
		    !parse_plain_time(plain, &part) ||
		    __builtin_add_overflow(sum, part, &sum))
			return false;
		text += number + unit;
		text += strspn(text, " ");
	} while (*text);
	*seconds = sum;
	return true;
}

bool parse_codec(const char *text, struct codec_choice *choice)
{
	size_t length = strcspn(text, ":");

	for (int codec = CODEC_LZ4; codec < CODEC_COUNT; codec++) {
		const struct codec_info *info = &codecs[codec];
		int level = info->usual;

		if (strlen(info->name) != length ||
		    strncasecmp(text, info->name, length) != 0)
			continue;
		if (text[length]) {
			bool negative = text[length + 1] == '-';
			uint64_t number;

			if (!parse_number(text + length + 1 + negative,
					  &number) ||
			    number > INT16_MAX)
				return false;
			level = negative ? -(int)number : (int)number;
		}
		if ((codec == CODEC_ZSTD && !level) || level < info->lowest ||
		    level > info->highest)
			return false;
		*choice =
			(struct codec_choice){ (int16_t)codec, (int16_t)level };
		return true;
	}
	return false;
}

void show_codec(struct codec_choice choice, struct text *text)
{
	text_add(text, "%s", codecs[choice.codec].name);
	if (choice.level != codecs[choice.codec].usual)
		text_add(text, ":%d", choice.level);
}
