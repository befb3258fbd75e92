// SPDX-License-Identifier: MIT
/*
 * Rewriting a loosely written config file into libconfig's strict syntax,
 * keeping its line numbers. Every bare value is quoted, so that 4G and yes
 * parse, and so that libconfig cannot truncate an integer to 32 bits.
 */
#include <stdlib.h>
#include <string.h>

#include "internal.h"

struct scanner {
	const char *start, *at;
	char *out;
	bool wants_value;
	unsigned int values;
};

static int fail_at_line(const struct scanner *scanner, const char *why,
			struct error *error)
{
	int line = 1;

	for (const char *at = scanner->start; at < scanner->at; at++)
		line += *at == '\n';
	return fail(error, EINVAL, "line %d: %s", line, why);
}

static void copy(struct scanner *scanner, size_t size)
{
	scanner->out = mempcpy(scanner->out, scanner->at, size);
	scanner->at += size;
}

static size_t blank_length(const char *at)
{
	if (has_prefix(at, NO_BREAK_SPACE))
		return strlen(NO_BREAK_SPACE);
	return *at == ' ' || *at == '\t';
}

static bool is_line_comment(const char *at)
{
	return *at == '#' || has_prefix(at, "//");
}

/* A bare value ends with its line, a separator, or a comment after a blank. */
static size_t bare_length(const char *start)
{
	const char *at = start, *end = start;
	bool is_function = starts_size_function(start);
	int open = 0;

	while (!strchr(";\n", *at) &&
	       !(*at == ',' && !open && strchr(" \t\n", at[1])) &&
	       !has_prefix(at, "/*") && !(at > end && is_line_comment(at))) {
		open += is_function ? (*at == '(') - (*at == ')') : 0;
		if (blank_length(at))
			at += blank_length(at);
		else
			end = ++at;
	}
	return end - start;
}

static void quote(struct scanner *scanner, const char *value, size_t length)
{
	size_t digits = strspn(value, "0123456789");

	if (digits && digits + strspn(value + digits, "L") == length)
		length = digits;
	*scanner->out++ = '"';
	for (size_t i = 0; i < length; i++) {
		if (value[i] == '"' || value[i] == '\\')
			*scanner->out++ = '\\';
		*scanner->out++ = value[i];
	}
	*scanner->out++ = '"';
}

/* A string's length, with both its quotes; 0 if the line ends first. */
static size_t string_length(const char *start)
{
	const char *at = start + 1;

	for (; *at != *start; at++) {
		at += *at == '\\' && *start == '"';
		if (*at == '\n')
			return 0;
	}
	return at + 1 - start;
}

/* Returns NULL, or what is wrong. */
static const char *scan_value(struct scanner *scanner)
{
	const char *at = scanner->at;
	bool quoted = *at == '"' || *at == '\'';
	size_t length = quoted ? string_length(at) : bare_length(at);

	scanner->values += scanner->wants_value;
	scanner->wants_value = false;
	if (!length)
		return quoted ? "a quote is not closed" :
				"the value is missing";
	/* In another encoding, a path would silently name another file. */
	for (size_t i = 0; i < length; i += utf8_length(at + i))
		if (!utf8_length(at + i))
			return "the value is not in UTF-8; save the file as UTF-8";
	if (has_prefix(at, "\xe2\x80"))
		return "typographic quotes; use plain ones, as in \"value\"";
	if (*at == '"') {
		copy(scanner, length);
		return NULL;
	}
	quote(scanner, at + quoted, quoted ? length - 2 : length);
	scanner->at += length;
	return NULL;
}

static const char *scan(struct scanner *scanner)
{
	const char *at = scanner->at, *end;

	if (blank_length(at)) {
		scanner->at += blank_length(at);
		*scanner->out++ = ' ';
	} else if (is_line_comment(at)) {
		scanner->at = strchr(at, '\n');
	} else if (has_prefix(at, "/*")) {
		end = strstr(at + 2, "*/");
		if (!end)
			return "a comment is not closed";
		copy(scanner, end + 2 - at);
	} else if (strchr("{[(", *at)) {
		return "each setting takes one value; there are no sections, groups or lists";
	} else if (*at == '@') {
		return "@include is not supported";
	} else if (*at == '\n' && at[1 + strspn(at + 1, " \t")] == '"') {
		copy(scanner, 1);
	} else if (scanner->wants_value || *at == '"') {
		return scan_value(scanner);
	} else {
		scanner->wants_value = *at == '=' || *at == ':';
		copy(scanner, 1);
	}
	return NULL;
}

int normalize_config(const char *text, char **normalized, struct error *error)
{
	struct scanner scanner = { text, text };
	const char *wrong = NULL;

	/* At worst a byte gains an escape and two quotes. */
	*normalized = scanner.out = calloc(strlen(text) + 1, 4);
	if (!*normalized)
		return fail(error, ENOMEM, "no memory to read it");
	/*
	 * libconfig's time grows with the square of the names. No setting may
	 * come twice, so this many values are sure to include the first
	 * mistake.
	 */
	while (!wrong && *scanner.at && scanner.values <= MAX_SETTINGS)
		wrong = scan(&scanner);
	return wrong ? fail_at_line(&scanner, wrong, error) : 0;
}
