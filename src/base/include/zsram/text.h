/* SPDX-License-Identifier: MIT */
/* Building text in a fixed buffer, escaping it, and matching names. */
#ifndef ZSRAM_TEXT_H
#define ZSRAM_TEXT_H

#include <string.h>

#include "zsram/util.h"

/* A string buffer. It is always NUL-terminated, and truncates on overflow. */
struct text {
	char *bytes;
	size_t size, length;
};

static inline struct text text_in(char *bytes, size_t size)
{
	bytes[0] = '\0';
	return (struct text){ bytes, size, 0 };
}

#define TEXT(array) text_in(array, sizeof(array))

void text_add(struct text *text, const char *format, ...) PRINTF_LIKE(2, 3);

/* Control characters, backslashes and those in `also` become \xNN. */
void text_add_escaped(struct text *text, const char *word, const char *also);

/* Decode \xNN in place. False if a backslash starts anything else. */
bool unescape(char *word);

/* The length of the UTF-8 character that starts `text`; 0 if it is invalid. */
int utf8_length(const char *text);

static inline bool has_prefix(const char *text, const char *prefix)
{
	return !strncmp(text, prefix, strlen(prefix));
}

/* Compare two names, ignoring case and treating '_' as '-'. */
bool names_match(const char *a, const char *b);

/*
 * The name most like `word` in a table of `count` records, which are `stride`
 * bytes apart and each begin with a pointer to their name.
 */
const char *nearest_name(const char *word, const void *table, size_t count,
			 size_t stride);

/* Other words that a user might type for `name`, each followed by a space. */
struct synonym {
	const char *name, *words;
};

/* The table ends with a null name. Returns NULL if it lacks the word. */
const char *name_for_synonym(const char *word, const struct synonym *table);

#endif
