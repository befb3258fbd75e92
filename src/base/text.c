// SPDX-License-Identifier: MIT
#include "zsram/text.h"

#include <ctype.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define LONGEST_NAME 32

void text_add(struct text *text, const char *format, ...)
{
	size_t room = text->size - text->length;
	va_list args;
	int length;

	va_start(args, format);
	length = vsnprintf(text->bytes + text->length, room, format, args);
	va_end(args);
	text->length += MIN((size_t)MAX(length, 0), room - 1);
}

void text_add_escaped(struct text *text, const char *word, const char *also)
{
	for (; *word; word++) {
		unsigned char c = *word;

		if (c < ' ' || c == 0x7f || c == '\\' || strchr(also, c))
			text_add(text, "\\x%02x", c);
		else
			text_add(text, "%c", c);
	}
}

bool unescape(char *word)
{
	char *to = word;

	for (; *word; to++) {
		if (*word != '\\') {
			*to = *word++;
			continue;
		}
		if (word[1] != 'x' || !isxdigit((unsigned char)word[2]) ||
		    !isxdigit((unsigned char)word[3]))
			return false;
		*to = (char)strtoul((char[]){ word[2], word[3], 0 }, NULL, 16);
		if (!*to)
			return false;
		word += 4;
	}
	*to = '\0';
	return true;
}

int utf8_length(const char *text)
{
	const unsigned char *at = (const unsigned char *)text;
	static const uint32_t least[] = { 0, 0, 0x80, 0x800, 0x10000 };
	int length = __builtin_clz(~((uint32_t)*at << 24));
	uint32_t code = *at & 0x7f >> length;

	if (length < 2 || length > 4)
		return length == 0;
	for (int i = 1; i < length; i++) {
		if ((at[i] & 0xc0) != 0x80)
			return 0;
		code = code << 6 | (at[i] & 0x3f);
	}
	return code < least[length] || code > 0x10ffff ||
			       code >> 11 == 0xd800 >> 11 ?
		       0 :
		       length;
}

static int fold(char c)
{
	return c == '_' ? '-' : tolower((unsigned char)c);
}

bool names_match(const char *a, const char *b)
{
	for (; fold(*a) == fold(*b); a++, b++)
		if (!*a)
			return true;
	return false;
}

/*
 * Edit distance: an insertion or a deletion costs 2, and a substitution 3. It
 * is quartered if `name` contains `word`.
 */
static size_t distance(const char *word, const char *name)
{
	size_t length = strnlen(name, LONGEST_NAME), row[LONGEST_NAME + 1];

	for (size_t j = 0; j <= length; j++)
		row[j] = 2 * j;
	for (size_t i = 0; word[i] && i < LONGEST_NAME; i++) {
		size_t diagonal = row[0];

		row[0] += 2;
		for (size_t j = 1; j <= length; j++) {
			size_t swap =
				diagonal +
				(fold(word[i]) == fold(name[j - 1]) ? 0 : 3);

			diagonal = row[j];
			row[j] = MIN(swap, MIN(row[j], row[j - 1]) + 2);
		}
	}
	return strcasestr(name, word) ? row[length] / 4 : row[length];
}

const char *nearest_name(const char *word, const void *table, size_t count,
			 size_t stride)
{
	const char *best = "";
	size_t least = SIZE_MAX;

	for (size_t i = 0; i < count; i++) {
		const char *name = *(const char *const *)((const char *)table +
							  i * stride);
		size_t edits = distance(word, name);

		if (edits < least) {
			least = edits;
			best = name;
		}
	}
	return best;
}

const char *name_for_synonym(const char *word, const struct synonym *table)
{
	for (; table->name; table++) {
		for (const char *at = table->words; *at;
		     at = strchr(at, ' ') + 1) {
			char one[LONGEST_NAME];

			snprintf(one, sizeof(one), "%.*s",
				 (int)strcspn(at, " "), at);
			if (names_match(word, one))
				return table->name;
		}
	}
	return NULL;
}
