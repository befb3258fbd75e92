// SPDX-License-Identifier: MIT
/*
 * A config file as people save it, rewritten line for line into strict syntax.
 * Every bare value gains quotes, so that 4G and yes are no syntax errors and
 * libconfig, which cuts integers to 32 bits, never sees a number.
 */
#include <stdlib.h>
#include <string.h>

#include "internal.h"

#define BYTE_ORDER_MARK "\xef\xbb\xbf"
#define NO_BREAK_SPACE "\xc2\xa0"

struct scanner {
	const char *start, *at;
	char *out;
	bool wants_value;
};

static bool starts_with(const char *text, const char *prefix)
{
	return !strncmp(text, prefix, strlen(prefix));
}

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
	if (starts_with(at, NO_BREAK_SPACE))
		return strlen(NO_BREAK_SPACE);
	return *at == ' ' || *at == '\t';
}

static bool is_line_comment(const char *at)
{
	return *at == '#' || starts_with(at, "//");
}

/* A bare value ends with its line, a separator, or a comment after a blank. */
static size_t bare_length(const char *start)
{
	const char *at = start, *end = start;

	while (!strchr(";\n", *at) && !(*at == ',' && strchr(" \t\n", at[1])) &&
	       !starts_with(at, "/*") && !(at > end && is_line_comment(at))) {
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

	scanner->wants_value = false;
	if (!length)
		return quoted ? "a quote is not closed" :
				"the value is missing";
	/* In another encoding, a path would silently name another file. */
	for (size_t i = 0; i < length; i += utf8_length(at + i))
		if (!utf8_length(at + i))
			return "the value is not in UTF-8; save the file as UTF-8";
	if (starts_with(at, "\xe2\x80"))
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
	} else if (starts_with(at, "/*")) {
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

/* Every line ends in one '\n', the last too. */
static char *with_plain_newlines(const char *bytes, size_t size)
{
	char *text = malloc(size + 2), *to = text;

	if (!text)
		return NULL;
	for (size_t i = 0; i < size; i++)
		if (bytes[i] != '\r')
			*to++ = bytes[i];
		else if (i + 1 == size || bytes[i + 1] != '\n')
			*to++ = '\n';
	memcpy(to, "\n", 2);
	return text;
}

int normalize_config(const char *bytes, size_t size, char **normalized,
		     struct error *error)
{
	struct scanner scanner = { 0 };
	const char *wrong = NULL;
	char *text;
	int err = 0;

	if (size >= 2 &&
	    (!memcmp(bytes, "\xff\xfe", 2) || !memcmp(bytes, "\xfe\xff", 2) ||
	     !bytes[0] != !bytes[1]))
		return fail(error, EILSEQ,
			    "it is in UTF-16 or UTF-32; save it as UTF-8");
	if (memchr(bytes, 0, size))
		return fail(error, EILSEQ, "it is not text: it has a NUL byte");

	/* At worst a byte gains an escape and two quotes. */
	text = with_plain_newlines(bytes, size);
	*normalized = scanner.out = calloc(size + 2, 4);
	if (!text || !*normalized) {
		free(text);
		return fail(error, ENOMEM, "no memory to read it");
	}
	scanner.start = scanner.at = text;
	while (starts_with(scanner.at, BYTE_ORDER_MARK))
		scanner.at += strlen(BYTE_ORDER_MARK);
	while (!wrong && *scanner.at)
		wrong = scan(&scanner);
	if (wrong)
		err = fail_at_line(&scanner, wrong, error);
	free(text);
	return err;
}
